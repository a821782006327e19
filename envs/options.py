"""What the three faces share: their arguments, their spaces and their seeding."""

import secrets
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from swarmframe.base.errors import InputError
from swarmframe.controllers.observation import OBSERVATION_BOUND, OBSERVATION_SIZE
from swarmframe.envs.mission import STATE_SIZE
from swarmframe.envs.scenario import Scenario, load_scenario
from swarmframe.estimators import Estimator


def configure(
    scenario: str | Path | Scenario,
    task: str | None,
    num_drones: int | None,
    estimator: str | Estimator | None,
    settings: Mapping[str, Any] | None,
) -> tuple[Scenario, Estimator | None]:
    """The scenario with the arguments laid over it, and the estimator if an instance was given."""
    instance = estimator if isinstance(estimator, Estimator) else None
    named = {"swarm.count": num_drones, "estimator.name": None if instance else estimator}
    loaded = load_scenario(
        scenario, {key: value for key, value in named.items() if value is not None} | {**(settings or {})}
    )
    if task is not None and "name" not in loaded.task.model_fields_set:
        loaded = load_scenario(loaded, {"task.name": task})
    return loaded, instance


def observation_space(*drones: int) -> Box:
    return Box(-OBSERVATION_BOUND, OBSERVATION_BOUND, (*drones, OBSERVATION_SIZE), np.float32)


def action_space(*drones: int) -> Box:
    return Box(-1.0, 1.0, (*drones, 4), np.float32)


def state_space(count: int) -> Box:
    return Box(-np.inf, np.inf, (count * STATE_SIZE,), np.float32)


class EpisodeSeeds:
    """The seed of each episode in one world. Until it is given one it keeps no stream, so that clones share none."""

    def __init__(self) -> None:
        self._random: np.random.Generator | None = None

    def next(self, seed: int | None = None) -> int:
        if seed is None:
            return secrets.randbits(63) if self._random is None else int(self._random.integers(2**63))
        if not isinstance(seed, int | np.integer) or not 0 <= seed < 2**64:
            raise InputError(f"a seed must be a whole number from 0 to 2**64 - 1, got {seed!r}")
        self._random = np.random.default_rng(seed)
        return int(seed)

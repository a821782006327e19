"""The environments' ids."""

from typing import Any

import gymnasium

from swarmframe.base.errors import unknown
from swarmframe.envs.parallel import SwarmParallelEnv
from swarmframe.envs.single import SwarmEnv
from swarmframe.envs.tasks import TASKS

ENVIRONMENTS = {f"swarmframe/{task.capitalize()}-v0": task for task in TASKS}


def register_all() -> None:
    for env_id, task in ENVIRONMENTS.items():
        gymnasium.register(
            env_id,
            entry_point="swarmframe.envs:SwarmEnv",
            vector_entry_point="swarmframe.envs:SwarmVectorEnv",
            kwargs={"scenario": task, "task": task},
        )


def arguments_of(env_id: str) -> dict[str, Any]:
    """Those of an id that is registered with Gymnasium, by us or by a user."""
    if env_id not in gymnasium.registry:
        raise unknown("environment", env_id, ENVIRONMENTS)
    return dict(gymnasium.spec(env_id).kwargs)


def parallel_env(env_id: str = "swarmframe/Formation-v0", **arguments: Any) -> SwarmParallelEnv:
    """A PettingZoo environment with one agent for each drone. The arguments are those of `SwarmEnv`."""
    return SwarmParallelEnv(SwarmEnv(**(arguments_of(env_id) | arguments)))

"""What one drone observes: a flat float32 vector in which every index has a name, a unit and a frame."""

from typing import Any, NamedTuple

import numpy as np

from swarmframe.base.arrays import Floats
from swarmframe.base.errors import InputError

NEIGHBOURS = 4
OBSTACLES = 2
OBSERVATION_BOUND = 1e6


class Channel(NamedTuple):
    """One index of an observation or an action."""

    name: str
    unit: str
    frame: str


# Name, shape, unit, frame. docs/environments.md says what each means.
FIELDS: tuple[tuple[str, tuple[int, ...], str, str], ...] = (
    ("id", (), "1", "none"),
    ("position", (3,), "m", "common"),
    ("R_common_body", (3, 3), "1", "common"),
    ("joined", (), "0 or 1", "none"),
    ("position_sigma", (), "m", "common"),
    ("heading_sigma", (), "rad", "common"),
    ("linear_velocity", (3,), "m/s", "body"),
    ("angular_velocity", (3,), "rad/s", "body"),
    ("up", (3,), "1", "body"),
    ("goal", (3,), "m", "common"),
    ("goal_offset", (3,), "m", "level"),
    ("goal_velocity", (3,), "m/s", "level"),
    ("neighbour_mask", (NEIGHBOURS,), "0 or 1", "none"),
    ("neighbour_id", (NEIGHBOURS,), "1", "none"),
    ("neighbour_offset", (NEIGHBOURS, 3), "m", "level"),
    ("neighbour_goal_offset", (NEIGHBOURS, 3), "m", "level"),
    ("obstacle_mask", (OBSTACLES,), "0 or 1", "none"),
    ("obstacle_offset", (OBSTACLES, 3), "m", "level"),
)
OBSERVATION = np.dtype([(name, np.float32, shape) for name, shape, _, _ in FIELDS])
OBSERVATION_SIZE = OBSERVATION.itemsize // 4


def observation_channels() -> list[Channel]:
    """One for each index of a drone's observation."""
    return [
        Channel(name + "".join(f"[{k}]" for k in index), unit, frame)
        for name, shape, unit, frame in FIELDS
        for index in np.ndindex(shape)
    ]


def read_observation(observation: Floats) -> Any:
    """Observations (..., size) by name: `read_observation(obs)["goal_offset"]` is (..., 3)."""
    flat = np.ascontiguousarray(observation, np.float32)
    if flat.shape[-1:] != (OBSERVATION_SIZE,):
        raise InputError(f"an observation has shape (..., {OBSERVATION_SIZE}), got {flat.shape}")
    return flat.view(OBSERVATION)[..., 0]

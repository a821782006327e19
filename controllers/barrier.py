"""Collision avoidance by control barrier functions, on what a drone itself senses.

For each sensed thing at distance d in direction n, the barrier h = d - clearance must obey ḣ ≥ -γh. With the
velocity v as input, that is the half-space n·(v - u) ≤ γh. The thing's own velocity u is zero for an obstacle, and
a neighbour is taken to move with the goals.
"""

from typing import Any

import numpy as np

from swarmframe.base.arrays import Floats
from swarmframe.base.kernel import inline
from swarmframe.controllers.observation import NEIGHBOURS, OBSTACLES
from swarmframe.geometry.algebra import UP, ZERO, Vec, cross, dot, levelling, norm

_APPROACH_RATE = 2.0  # γ, in 1/s
_ESCAPE_RATE = 3.0  # γ inside the clearance
_LAG = 0.4  # s by which a drone follows its command; what it closes in that time is taken off h
_SIDESTEP = 0.7  # the share of a blocked velocity that is turned aside, so that nothing deadlocks
_TALL = 1.6  # neighbours are kept this much further away vertically, clear of each other's downwash
_SWEEPS = 4


@inline
def as_vec(values: Floats) -> Vec:
    return Vec(np.float64(values[0]), np.float64(values[1]), np.float64(values[2]))


@inline
def safe_velocity(wanted: Vec, seen: Any, neighbour_clearance: float, obstacle_clearance: float) -> Vec:
    """`wanted`, in the level frame, projected into the barriers' half-spaces one after another."""
    velocity, carried = wanted, as_vec(seen.goal_velocity)
    actual = levelling(as_vec(seen.up)) @ as_vec(seen.linear_velocity)
    for sweep in range(_SWEEPS):
        sidestep = _SIDESTEP if sweep == 0 else 0.0
        for k in range(NEIGHBOURS):
            if seen.neighbour_mask[k]:
                offset = as_vec(seen.neighbour_offset[k])
                offset = Vec(offset.x, offset.y, offset.z / _TALL)
                # Both drones give way to the right, so they agree without a word.
                velocity = _keep_clear(velocity, actual, offset, carried, neighbour_clearance, sidestep)
        for k in range(OBSTACLES):
            if seen.obstacle_mask[k]:
                offset = as_vec(seen.obstacle_offset[k])
                shorter_way = 1 if dot(cross(offset, UP), wanted) >= 0 else -1
                velocity = _keep_clear(velocity, actual, offset, ZERO, obstacle_clearance, shorter_way * sidestep)
    return velocity


@inline
def _keep_clear(velocity: Vec, actual: Vec, offset: Vec, theirs: Vec, clearance: float, sidestep: float) -> Vec:
    distance = norm(offset) + 1e-9
    towards = offset * (1 / distance)
    margin = distance - clearance - _LAG * max(dot(towards, actual - theirs), 0.0)
    excess = dot(towards, velocity - theirs) - margin * (_APPROACH_RATE if margin > 0 else _ESCAPE_RATE)
    return velocity + (cross(towards, UP) * sidestep - towards) * max(excess, 0.0)

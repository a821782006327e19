"""Collision avoidance by control barrier functions, on what a drone itself senses.

For each sensed thing at distance d in direction n, the barrier h = d - clearance must obey ḣ ≥ -γh. With the
velocity v as input, that is the half-space n·v ≤ γh.
"""

from typing import Any

import numpy as np

from swarmframe.base.arrays import Floats
from swarmframe.base.kernel import inline
from swarmframe.controllers.observation import NEIGHBOURS, OBSTACLES
from swarmframe.geometry.algebra import UP, Vec, cross, dot, norm

_APPROACH_RATE = 1.0  # γ, in 1/s. Two drones close at twice this, which their velocity loops can still follow
_ESCAPE_RATE = 3.0  # γ inside the clearance
_SIDESTEP = 0.7  # the share of a blocked velocity that is turned to the right, so that no two drones deadlock
_TALL = 1.6  # neighbours are kept this much further away vertically, clear of each other's downwash
_SWEEPS = 4


@inline
def as_vec(values: Floats) -> Vec:
    return Vec(np.float64(values[0]), np.float64(values[1]), np.float64(values[2]))


@inline
def safe_velocity(wanted: Vec, seen: Any, neighbour_clearance: float, obstacle_clearance: float) -> Vec:
    """`wanted`, in the level frame, projected into the barriers' half-spaces one after another."""
    velocity = wanted
    for sweep in range(_SWEEPS):
        for k in range(NEIGHBOURS + OBSTACLES):
            if k < NEIGHBOURS:
                present, offset = seen.neighbour_mask[k], as_vec(seen.neighbour_offset[k])
                offset, clearance = Vec(offset.x, offset.y, offset.z / _TALL), neighbour_clearance
            else:
                present, offset = (seen.obstacle_mask[k - NEIGHBOURS], as_vec(seen.obstacle_offset[k - NEIGHBOURS]))
                clearance = obstacle_clearance
            if not present:
                continue
            distance = norm(offset) + 1e-9
            towards, margin = offset * (1 / distance), distance - clearance
            excess = dot(towards, velocity) - margin * (_APPROACH_RATE if margin > 0 else _ESCAPE_RATE)
            if excess > 0:
                velocity -= towards * excess
                if sweep == 0:
                    velocity += cross(towards, UP) * (_SIDESTEP * excess)
    return velocity

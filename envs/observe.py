"""Making observations. Only estimates, sensor readings and goals come in; the truth does not."""

import math
from typing import Any

import numpy as np

from swarmframe.base.arrays import Bools, Floats
from swarmframe.base.errors import InputError
from swarmframe.base.kernel import inline, kernel
from swarmframe.controllers.observation import NEIGHBOURS, OBSERVATION, OBSERVATION_BOUND, OBSERVATION_SIZE, OBSTACLES
from swarmframe.geometry.algebra import dot, levelling, pose, put_mat, put_vec, transpose, vec
from swarmframe.sim import Swarm

_NO_COVARIANCE = np.empty((0, 6, 6))


def observe(swarm: Swarm, goals: Floats, goal_velocity: Floats) -> Floats:
    """A fresh array (worlds, n, size), from goals (worlds, n, 3) in the common frame."""
    rows, covariance = len(swarm.joined), swarm.estimator.covariance
    if covariance is not None and np.shape(covariance) != (rows, 6, 6):
        name = type(swarm.estimator).__name__
        raise InputError(f"{name}: covariance has shape {np.shape(covariance)}, expected {(rows, 6, 6)}")
    flat = np.zeros((rows, OBSERVATION_SIZE), np.float32)
    _observe(
        swarm.T_common_body,
        swarm.joined,
        _NO_COVARIANCE if covariance is None else np.ascontiguousarray(covariance, float),
        swarm.motion.twist,
        swarm.motion.up,
        swarm.relative.neighbours,
        swarm.proximity.obstacles,
        goals,
        goal_velocity,
        flat.view(OBSERVATION),
        flat.ravel(),
    )
    return flat.reshape(*goals.shape[:2], OBSERVATION_SIZE)


@inline
def _next_nearest(sighted: Floats, after: tuple[float, int]) -> tuple[float, int]:
    """The squared range and slot of the nearest sighting beyond `after`; the slot is -1 if there is none."""
    best = (math.inf, -1)
    for slot in range(len(sighted)):
        if sighted[slot, 0] >= 0:
            squared = dot(vec(sighted[slot], 1), vec(sighted[slot], 1))
            if squared < best[0] and (squared > after[0] or (squared == after[0] and slot > after[1])):
                best = (squared, slot)
    return best


@kernel
def _observe(
    T_common_body: Floats,
    joined: Bools,
    covariance: Floats,
    twist: Floats,
    up: Floats,
    neighbours: Floats,
    obstacles: Floats,
    goals: Floats,
    goal_velocity: Floats,
    records: Any,
    numbers: Floats,
) -> None:
    count = goals.shape[1]
    for i in range(len(records)):
        seen, (world, drone) = records[i, 0], divmod(i, count)
        T, goal = pose(T_common_body[i]), vec(goals[world, drone], 0)
        R_level_body = levelling(vec(up[i], 0))
        R_level_common = R_level_body @ transpose(T.R)
        seen.id, seen.joined, seen.position_sigma, seen.heading_sigma = drone, joined[i], -1, -1
        put_vec(seen.position, 0, T.p)
        put_mat(seen.R_common_body, T.R)
        if len(covariance):
            P = covariance[i]
            seen.position_sigma, seen.heading_sigma = (math.sqrt((P[0, 0] + P[1, 1] + P[2, 2]) / 3), math.sqrt(P[5, 5]))
        put_vec(seen.linear_velocity, 0, vec(twist[i], 0))
        put_vec(seen.angular_velocity, 0, vec(twist[i], 3))
        put_vec(seen.up, 0, vec(up[i], 0))
        put_vec(seen.goal, 0, goal)
        put_vec(seen.goal_offset, 0, R_level_common @ (goal - T.p))
        put_vec(seen.goal_velocity, 0, R_level_common @ vec(goal_velocity[world, drone], 0))

        nearest = (-1.0, -1)
        for k in range(NEIGHBOURS):
            nearest = _next_nearest(neighbours[i], nearest)
            if nearest[1] < 0:
                break
            sighting = neighbours[i, nearest[1]]
            their_goal = vec(goals[world, int(sighting[0])], 0)
            seen.neighbour_mask[k], seen.neighbour_id[k] = 1, sighting[0]
            put_vec(seen.neighbour_offset[k], 0, R_level_body @ vec(sighting, 1))
            put_vec(seen.neighbour_goal_offset[k], 0, R_level_common @ (their_goal - goal))
        for k in range(OBSTACLES):
            if obstacles[i, k, 0]:
                seen.obstacle_mask[k] = 1
                put_vec(seen.obstacle_offset[k], 0, R_level_body @ vec(obstacles[i, k], 1))

    bound = np.float32(OBSERVATION_BOUND)
    for k in range(len(numbers)):
        numbers[k] = max(numbers[k], -bound) if numbers[k] < bound else bound  # NaN becomes the bound

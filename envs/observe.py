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
    numbers, neighbours = np.zeros(rows * OBSERVATION_SIZE, np.float32), swarm.relative.neighbours
    records = np.frombuffer(numbers, OBSERVATION)
    _observe(
        swarm.T_common_body,
        swarm.joined,
        _NO_COVARIANCE if covariance is None else np.ascontiguousarray(covariance, float),
        swarm.motion.twist,
        swarm.motion.up,
        neighbours,
        swarm.proximity.obstacles,
        goals,
        goal_velocity,
        records,
        numbers,
        np.empty(neighbours.shape[1]),
    )
    return numbers.reshape(*goals.shape[:2], OBSERVATION_SIZE)


@inline
def _rank(ranges: Floats, slot: int) -> int:
    """How many come before this slot, nearest first. Counting takes no branches, which a sort would mispredict."""
    before = 0
    for other in range(len(ranges)):
        before += (ranges[other] < ranges[slot]) | ((ranges[other] == ranges[slot]) & (other < slot))
    return before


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
    ranges: Floats,
) -> None:
    count = goals.shape[1]
    for i in range(len(records)):
        seen, (world, drone) = records[i], divmod(i, count)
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

        for slot in range(len(ranges)):
            offset = vec(neighbours[i, slot], 1)
            ranges[slot] = dot(offset, offset) if neighbours[i, slot, 0] >= 0 else math.inf
        for slot in range(len(ranges)):
            sighting, k = neighbours[i, slot], _rank(ranges, slot) if ranges[slot] < math.inf else NEIGHBOURS
            if k >= NEIGHBOURS:
                continue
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

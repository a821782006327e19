"""Scripted formation control. Each drone acts on its own observation alone."""

from typing import Any, ClassVar, NamedTuple

import numpy as np

from swarmframe.base.arrays import Floats
from swarmframe.base.errors import InputError
from swarmframe.base.kernel import inline, kernel
from swarmframe.controllers.barrier import as_vec, safe_velocity
from swarmframe.controllers.interface import Controller, ControllerSetup
from swarmframe.controllers.observation import NEIGHBOURS, read_observation
from swarmframe.geometry.algebra import UP, ZERO, Vec, clip, limit, put_vec

_DISAGREEMENT_LIMIT = 0.3  # m: the most that one neighbour, or one wild sighting, can pull
_SEARCH_HEIGHT = 0.5  # m
_FLOOR = 0.3  # m in the common frame, which is below every goal


class _Tuning(NamedTuple):
    gain: float
    coupling: float
    max_speed: float
    neighbour_clearance: float
    obstacle_clearance: float
    follow_leader: bool


class _Displacement(Controller):
    _follow_leader: ClassVar[bool]

    def __init__(self, gain: float = 1.2, coupling: float = 0.4) -> None:
        """`gain` (1/s) pulls towards the drone's goal; `coupling` (1/s) towards its place among its neighbours."""
        if not (gain > 0 and coupling >= 0):
            raise InputError(f"controller.options: need gain > 0 and coupling ≥ 0, got {gain} and {coupling}")
        self._gain, self._coupling = float(gain), float(coupling)

    def reset(self, setup: ControllerSetup) -> None:
        setup.require_velocity_actions(self)
        clearance, radius = setup.airframe.clearance, setup.airframe.radius
        speed = setup.action.max_speed
        self._tuning = _Tuning(self._gain, self._coupling, speed, clearance, clearance - radius, self._follow_leader)

    def act(self, observation: Floats) -> Floats:
        seen = read_observation(observation)
        action = np.zeros((*seen.shape, 4), np.float32)
        _act(seen.reshape(-1), self._tuning, action.reshape(-1, 4))
        return action


class Consensus(_Displacement):
    """Displacement consensus: each drone heads for its goal and for its place among those it sees."""

    _follow_leader = False


class LeaderFollower(_Displacement):
    """Near its goal, each drone keeps station on the lowest id that it sees; with none below its own, it leads."""

    _follow_leader = True


@inline
def _displacement_error(seen: Any, k: int) -> Vec:
    return as_vec(seen.neighbour_offset[k]) - as_vec(seen.neighbour_goal_offset[k])


@inline
def _consensus(seen: Any, tuning: _Tuning) -> Vec:
    pull, count = ZERO, 0
    for k in range(NEIGHBOURS):
        if seen.neighbour_mask[k]:
            pull, count = pull + limit(_displacement_error(seen, k), _DISAGREEMENT_LIMIT), count + 1
    return as_vec(seen.goal_offset) * tuning.gain + pull * (tuning.coupling / max(count, 1))


@inline
def _follow(seen: Any, tuning: _Tuning) -> Vec:
    to_goal, leader = as_vec(seen.goal_offset), -1
    for k in range(NEIGHBOURS):
        if seen.neighbour_mask[k] and seen.neighbour_id[k] < (seen.id if leader < 0 else seen.neighbour_id[leader]):
            leader = k
    if leader < 0:
        return to_goal * tuning.gain
    return (to_goal + limit(_displacement_error(seen, leader) - to_goal, _DISAGREEMENT_LIMIT)) * tuning.gain


@kernel
def _act(observations: Any, tuning: _Tuning, action: Floats) -> None:
    for i in range(len(observations)):
        seen = observations[i]
        height = float(seen.position[2])
        if seen.joined:
            pull = _follow(seen, tuning) if tuning.follow_leader else _consensus(seen, tuning)
            # Climbing comes first, or a far goal would drag the drone along the floor.
            sideways = limit(Vec(pull.x, pull.y, 0.0), 0.8 * tuning.max_speed)
            wanted = sideways + UP * clip(pull.z, -0.5, 0.8) + as_vec(seen.goal_velocity)
        else:
            # Wait, a little off the floor. A drone that sees no one turns to look for its team.
            wanted = UP * clip(_SEARCH_HEIGHT - height, 0.0, 0.5)
            action[i, 3] = 0.0 if seen.neighbour_mask[0] else 0.5
        velocity = safe_velocity(wanted, seen, tuning.neighbour_clearance, tuning.obstacle_clearance)
        if height < _FLOOR:
            velocity = Vec(velocity.x, velocity.y, max(velocity.z, min(wanted.z, 0.0)))
        put_vec(action[i], 0, limit(velocity, tuning.max_speed) * (1 / tuning.max_speed))

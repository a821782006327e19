"""Each index of an action does what its channel says."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from swarmframe.base.settings import nest
from swarmframe.controllers.actions import ActionSettings, action_channels
from swarmframe.sim import SimSettings, Swarm

LEVELS = ["position", "velocity", "rates", "rotors"]
HEADING = 2.0
R_START = Rotation.from_euler("z", HEADING).as_matrix()


@pytest.fixture(params=["crazyflie", "quad-1500"])
def fly(request):
    def fly(level, actions, seconds, keys=None):
        """One drone for each action, which is given once. Returns the swarm, and how far each has moved."""
        count = len(actions)
        team = {"airframe": request.param, "count": count, "height": 50, "spacing": 30, "headings": [HEADING] * count}
        plain = {"swarm": team, "action.level": level, "sensors.preset": "ideal", "estimator.name": "oracle"}
        with Swarm(SimSettings.parse(nest(plain | {"aero.wind": False} | (keys or {})))) as swarm:
            swarm.reset(0)
            start = swarm.T_world_body[:, :3, 3].copy()
            for step in range(round(50 * seconds)):
                swarm.step(None if step else actions)
        return swarm, swarm.T_world_body[:, :3, 3] - start

    return fly


@pytest.mark.parametrize("level", LEVELS)
def test_zero_hovers(fly, level):
    assert np.abs(fly(level, np.zeros((1, 4)), 2)[1]).max() < 1e-6


@pytest.mark.parametrize("level", LEVELS)
def test_actions_are_clipped(fly, level):
    action = np.array([[1, -1, 0.5, 1]])
    assert np.array_equal(fly(level, action * [7, 1e300, 1, 2], 0.3)[1], fly(level, action, 0.3)[1])


@pytest.mark.parametrize("estimator", ["oracle", "dead-reckoning"])
def test_position_moves_along_the_axes_of_the_estimate(fly, estimator):
    swarm, moved = fly("position", -0.5 * np.eye(4), 8, {"estimator.name": estimator})
    R_world_common = np.eye(3) if estimator == "oracle" else R_START
    assert moved == pytest.approx(-np.eye(4, 3) @ R_world_common.T, abs=0.01)
    assert swarm.T_world_body[3, 0, 0] == pytest.approx(math.cos(HEADING - math.pi / 2), abs=0.01)


def test_velocity_is_level_and_turns_with_the_drone(fly):
    swarm, _ = fly("velocity", 0.5 * np.eye(4), 5, {"action": {"max_speed": 3, "max_yaw_rate": 2}})
    assert swarm.velocity[:, :3] == pytest.approx(1.5 * np.eye(4, 3) @ R_START.T, abs=0.02)
    assert swarm.velocity[:, 5] == pytest.approx([0, 0, 0, 1], abs=0.01)


def test_rates_are_about_the_bodys_axes(fly):
    swarm, _ = fly("rates", -0.25 * np.eye(4), 1)
    assert swarm.motion.twist[:, 3:] == pytest.approx(np.diag([0, -1, -1, -0.375])[:, 1:], abs=0.01)


@pytest.mark.parametrize("level", ["rates", "rotors"])
def test_thrust_runs_from_none_to_full(fly, level):
    actions = np.outer([-1, 1], [1, 0, 0, 0] if level == "rates" else [1, 1, 1, 1])
    (early, _), (late, _) = fly(level, actions, 1), fly(level, actions, 1.2)
    full = 4 * late.airframe.thrust_coefficient * late.airframe.max_rotor_speed**2 / late.airframe.mass
    assert (late.velocity - early.velocity)[:, 2] / 0.2 == pytest.approx([-9.81, full - 9.81], abs=0.01)


def test_each_rotor_lifts_the_corner_that_it_is_named_for(fly):
    swarm, _ = fly("rotors", 0.2 * np.eye(4), 0.1)
    for channel, up in zip(action_channels(swarm.settings.action), swarm.motion.up, strict=True):
        assert (up[0] > 0, up[1] > 0) == ("front" in channel.name, "left" in channel.name)


@pytest.mark.parametrize("level", LEVELS)
def test_each_index_has_its_own_name(level):
    assert len({channel.name for channel in action_channels(ActionSettings(level=level))}) == 4

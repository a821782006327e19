import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.spatial.distance import pdist

from swarmframe.base import InputError
from swarmframe.controllers import make_controller, read_observation
from swarmframe.envs import Task
from swarmframe.geometry import so3


def fly(env, controller="consensus", seed=0, until=np.inf):
    """The last observation and info. From `until` on, the team holds still."""
    act = make_controller(controller, env.controller_setup).act
    observation, info = env.reset(seed=seed)
    terminated = truncated = False
    while not (terminated or truncated):
        observation, _, terminated, truncated, info = env.step(act(observation) * (info["time"] < until))
    return read_observation(observation), info


@pytest.mark.parametrize("task", ["Formation", "Track", "Switch", "Obstacles"])
def test_the_scripted_controller_solves_it(make, task):
    assert fly(make(task))[1]["success"]


@pytest.mark.parametrize("count", [2, 3, 8, 32])
def test_every_drone_of_any_team_ends_on_a_level_circle(make, count):
    positions = fly(make(num_drones=count))[1]["T_world_body"][:, :3, 3]
    radii = np.linalg.norm(positions[:, :2] - positions[:, :2].mean(0), axis=1)
    assert radii == pytest.approx(0.4 / np.sin(np.pi / count), abs=0.06)
    assert positions[:, 2] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("estimator", "controller", "airframe", "success"),
    [
        ("finite-time", "consensus", "crazyflie", True),
        ("filter", "leader-follower", "crazyflie", True),
        ("filter", "consensus", "quad-1500", True),
        ("filter", "policy", "crazyflie", True),
        ("dead-reckoning", "consensus", "crazyflie", False),
        ("filter", "zero", "crazyflie", False),
    ],
)
def test_formation_needs_a_common_frame_and_a_controller(make, estimator, controller, airframe, success):
    env = make(estimator=estimator, settings={"swarm.airframe": airframe})
    assert fly(env, controller)[1]["success"] == success


@pytest.mark.parametrize("task", ["Track", "Obstacles"])
def test_holding_the_shape_in_place_is_no_success(make, task):
    env = make(task, num_drones=3, backend="fast", settings={"task.speed": 3})
    _, info = fly(env, until=11)
    assert info["formation_error"] < 0.2
    assert not info["success"]


def test_the_formation_error_allows_one_heading_and_one_shift(make):
    seen, info = fly(make(settings={"duration": 2}))
    true, goals = (points - points.mean(0) for points in (info["T_world_body"][:, :3, 3], seen["goal"].astype(float)))

    def error(yaw):
        return np.sqrt(np.mean(np.sum((true - goals @ so3.exp([0, 0, yaw]).T) ** 2, axis=1)))

    least = min(minimize_scalar(error, bounds=(a, a + np.pi)).fun for a in (0, np.pi))
    assert info["formation_error"] == pytest.approx(least, abs=1e-6)


def test_a_failed_drone_is_not_held_against_the_team(make):
    _, info = fly(make(settings={"events": [{"kind": "fail", "time": 12, "drones": [0]}]}))
    assert info["T_world_body"][0, 2, 3] < 0.2
    assert info["success"]


def test_goals_never_cross_while_shapes_switch(make):
    task = make("Switch", num_drones=13)._mission.task
    assert min(pdist(goals).min() for goals in task.goals(np.linspace(0, task.duration, 400))) > 0.8 / np.sqrt(2) - 1e-6


def test_the_reward_is_the_mean_of_its_weighted_terms(make):
    env = make(settings={"task.weights.effort": 2.0})
    env.reset(seed=0)
    _, reward, _, _, info = env.step(np.full((8, 4), 0.5))
    assert info["rewards"]["effort"] == pytest.approx(-2.0)
    assert reward == pytest.approx(sum(info["rewards"].values()).mean())
    with pytest.raises(InputError, match="Did you mean 'effort'"):
        make(settings={"task.weights.efort": 1})


class Rise(Task):
    duration = 12.0

    def __init__(self, speed):
        self.speed = speed

    def goals(self, time):
        return self.setup.slots("line") + np.multiply.outer(time, [0, 0, self.speed])[:, None]

    def rewards(self, state):
        return {"height": state.T_world_body[..., 2, 3]}


def test_a_users_task_plugs_in(make):
    _, info = fly(make(num_drones=3, settings={"task.name": f"{__name__}:Rise", "task.options.speed": 0.1}))
    assert info["success"]
    assert info["rewards"]["height"] == pytest.approx(2.2, abs=0.1)

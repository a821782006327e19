import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test

from swarmframe.base import InputError
from swarmframe.envs import parallel_env


@pytest.mark.parametrize("task", ["Formation", "Track", "Switch", "Obstacles"])
def test_pettingzoo_accepts_it(task):
    def make():
        return parallel_env(f"swarmframe/{task}-v0", num_drones=3, settings={"duration": 1})

    parallel_api_test(make(), num_cycles=60)
    parallel_seed_test(make, num_cycles=60)


def test_agents_are_the_rows_of_the_gymnasium_face(make):
    team, env = parallel_env("swarmframe/Formation-v0", num_drones=3), make(num_drones=3)
    team.reset(seed=4)
    env.reset(seed=4)
    action = np.random.default_rng(0).uniform(-1, 1, (3, 4))
    observations, rewards, _, _, infos = team.step(dict(zip(team.agents[::-1], action[::-1], strict=True)))
    observation, reward, _, _, info = env.step(action)
    assert np.array_equal([observations[f"drone_{i}"] for i in range(3)], observation)
    assert np.mean([*rewards.values()]) == pytest.approx(reward)
    assert np.array_equal(infos["drone_2"]["T_world_body"], info["T_world_body"][2])
    assert team.state() in team.state_space


def test_every_agent_must_act():
    team = parallel_env(num_drones=2)
    team.reset(seed=0)
    with pytest.raises(InputError, match="no action for 'drone_1'"):
        team.step({"drone_0": np.zeros(4)})

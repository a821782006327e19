import contextlib
import copy

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

import swarmframe.envs  # noqa: F401

ARGUMENTS = {"num_drones": 3, "settings": {"duration": 3, "action.rate": 5, "swarm.height": 0.4}}


def vector(worlds, mode=None, task="Formation", **arguments):
    return contextlib.closing(gymnasium.make_vec(f"swarmframe/{task}-v0", worlds, mode, **(ARGUMENTS | arguments)))


def roll_out(envs, steps=40):
    """World k dives to the floor at step 2 + k and every 7 after, so episodes end at different times."""
    rows = [envs.reset(seed=10)[0].reshape(envs.num_envs, -1)]
    for step in range(steps):
        actions = np.zeros(envs.action_space.shape, np.float32)
        actions[..., 2] = np.where((step - np.arange(envs.num_envs)) % 9 > 4, -1, 0.1)[:, None]
        observation, *others, _ = envs.step(actions)
        rows.append(np.column_stack([observation.reshape(envs.num_envs, -1), *others]))
    return np.hstack(rows), np.array([row[:, -2] for row in rows[1:]])


@pytest.mark.parametrize("backend", ["fast", "pybullet"])
@pytest.mark.parametrize("autoreset", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_the_native_one_equals_gymnasiums_own(backend, autoreset):
    with (
        vector(3, task="Track", backend=backend, autoreset_mode=autoreset) as native,
        vector(3, "sync", "Track", backend=backend, vector_kwargs={"autoreset_mode": autoreset}) as reference,
    ):
        assert native.metadata["autoreset_mode"] == autoreset
        (ours, terminated), (theirs, _) = roll_out(native), roll_out(reference)
    assert (terminated.any(1) & ~terminated.all(1)).any()
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-12)


def test_async_equals_sync():
    with vector(2, "async", vector_kwargs={"context": "spawn"}) as processes, vector(2, "sync") as reference:
        assert np.array_equal(roll_out(processes, 12)[0], roll_out(reference, 12)[0])


def test_threads_and_batch_size_change_nothing():
    with vector(1400, backend="fast", threads=2) as threaded, vector(720, backend="fast", threads=1) as plain:
        assert len(threaded.unwrapped._missions) == 2
        assert np.array_equal(roll_out(threaded, 12)[0][:720], roll_out(plain, 12)[0])
        with contextlib.closing(copy.deepcopy(threaded)) as twin:
            actions = np.zeros(twin.action_space.shape)
            assert np.array_equal(twin.step(actions)[0], threaded.step(actions)[0])


def test_gymnasiums_wrappers_read_its_infos():
    with vector(2, backend="fast") as envs:
        wrapped = gymnasium.wrappers.vector.DictInfoToList(gymnasium.wrappers.vector.RecordEpisodeStatistics(envs))
        wrapped.reset(seed=0)
        infos = [wrapped.step(np.zeros((2, 3, 4)))[-1] for _ in range(15)][-1]
        assert [info["episode"]["l"] for info in infos] == [15, 15]
        assert infos[1]["T_world_body"].shape == (3, 4, 4)
        assert envs.unwrapped.state()[0] in envs.unwrapped.single_state_space


@pytest.mark.extras
def test_stable_baselines_sees_each_drone_as_an_environment():
    from stable_baselines3 import PPO

    from swarmframe.envs.sb3 import SharedPolicyVecEnv

    env = SharedPolicyVecEnv("swarmframe/Formation-v0", 2, backend="fast", **ARGUMENTS)
    env.seed(0)
    first = env.reset()
    *_, (observations, rewards, dones, infos) = (env.step(np.zeros((6, 4))) for _ in range(15))
    assert (first.shape, rewards.shape, dones.all()) == ((6, 74), (6,), True)
    assert infos[4]["TimeLimit.truncated"]
    assert infos[4]["terminal_observation"][0] == observations[4][0] == 1
    assert PPO("MlpPolicy", env, n_steps=16, batch_size=48, n_epochs=1, seed=0).learn(192).num_timesteps == 192

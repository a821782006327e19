"""What holds for a whole swarm: seeds, copies, batches and the choice of world frame."""

import copy
import pickle

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from swarmframe.base.errors import InputError
from swarmframe.estimators.registry import ESTIMATORS

PILLAR = {"kind": "pillar", "position": (0.3, 0.2), "size": (0.2, 0.2, 3)}
ROUGH = {
    "swarm": {"count": 5, "randomise": {"mass": 0.1, "inertia": 0.1, "motors": 0.1}},
    "estimator.name": "filter",
    "sensors.preset": "markers",
    "sensors.velocity": {"delay": 0.02, "dropout": 0.1},
    "sensors.gravity": {"rate": 10, "delay": 0.04},
    "sensors.relative": {"rate": 25, "delay": 0.06, "dropout": 0.1, "outliers": 0.05, "range_noise": 0.02},
    "sensors.obstacles": {"rate": 20, "delay": 0.04},
    "radio": {"latency": 0.06, "jitter": 0.04, "loss": 0.1, "burst_loss": 0.1},
    "obstacles": [PILLAR],
    "events": [
        {"kind": "join", "time": 0.2, "drones": [1]},
        {"kind": "fail", "time": 0.5, "drones": [2]},
        {"kind": "cut", "time": 0.1, "until": 0.4, "drones": [0, 3]},
        {"kind": "split", "time": 0.3, "until": 0.6, "drones": [3, 4]},
    ],
}
ACTION = np.random.default_rng(0).uniform([-1, -1, 0.2, -1], 1, (5, 4))
both_backends = pytest.mark.parametrize("backend", ["pybullet", "fast"])


def crash(swarm, record):
    """Leave drones tumbled, and touching the floor and each other."""
    for _ in range(12):
        T = swarm.T_world_body
        inwards = np.einsum("nji,nj->ni", T[:, :3, :3], [0, 0, 0.3] - T[:, :3, 3])
        record(swarm, 10, lambda s: s.time, action=np.column_stack([5 * inwards, np.ones(len(T))]))
    assert swarm.collisions > 0


@both_backends
def test_a_seed_gives_the_same_bits_in_a_new_swarm_and_after_a_crash(make, record, everything, backend):
    used = make(ROUGH, seed=1, backend=backend)
    crash(used, record)
    used.reset(7)
    new, other = make(ROUGH, seed=7, backend=backend), make(ROUGH, seed=8, backend=backend)
    runs = [record(swarm, 40, everything, action=ACTION) for swarm in (used, new, other)]
    assert np.array_equal(runs[0], runs[1])
    assert not np.allclose(runs[0], runs[2])
    crash(used, record)
    crash(new, record)
    assert np.array_equal(everything(used), everything(new))


@both_backends
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda swarm: pickle.loads(pickle.dumps(swarm))])
@pytest.mark.parametrize("moment", ["start", "flight", "crash"])
def test_a_copy_goes_on_identically_and_independently(make, record, everything, backend, clone, moment):
    swarm = make(ROUGH, backend=backend)
    if moment == "flight":
        record(swarm, 15, everything, action=ACTION)
    elif moment == "crash":
        crash(swarm, record)
    with clone(swarm) as twin:
        ahead = record(swarm, 40, everything, action=ACTION)
        swarm.reset(3)
        anew = record(swarm, 10, everything, action=ACTION)
        swarm.close()
        assert np.array_equal(record(twin, 40, everything, action=ACTION), ahead)
        twin.reset(3)
        assert np.array_equal(record(twin, 10, everything, action=ACTION), anew)


@pytest.mark.parametrize("closes_first", [0, 1])
def test_two_swarms_do_not_disturb_each_other(make, record, everything, closes_first):
    alone = record(make(ROUGH), 20, everything, action=ACTION)
    swarms = [make(ROUGH), make(ROUGH)]
    other, swarm = swarms.pop(closes_first), swarms.pop()
    for expected in alone[:10]:
        other.step(-ACTION)
        swarm.step(ACTION)
        assert np.array_equal(everything(swarm), expected)
    other.close()
    assert np.array_equal(record(swarm, 10, everything), alone[10:])


@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.parametrize("level", ["position", "velocity"])
def test_a_world_is_the_same_alone_in_a_batch_and_after_a_restart(make, record, everything, name, level):
    keys = ROUGH | {"estimator.name": name, "action.level": level}
    batch, actions = make(keys, seed=[1, 2, 3], backend="fast"), np.tile(ACTION, (3, 1))
    before = record(batch, 37, everything, action=actions)
    batch.restart(np.array([2, 0]), np.array([4, 5], np.uint64))
    after = record(batch, 37, everything, action=actions)
    for seed, world, legs in [(1, 0, [before]), (2, 1, [before, after]), (4, 2, [after]), (5, 0, [after])]:
        alone = make(keys, seed=seed, backend="fast")
        for leg in legs:
            assert np.array_equal(record(alone, 37, everything, action=ACTION), leg[:, 5 * world : 5 * world + 5])


def test_restarting_all_worlds_or_none(make, everything):
    swarm = make(seed=[1, 2], backend="fast")
    swarm.restart(np.array([1, 0]), np.array([3, 4], np.uint64))
    swarm.restart(np.array([], int), np.array([], np.uint64))
    assert np.array_equal(everything(swarm), everything(make(seed=[4, 3], backend="fast")))


@pytest.mark.parametrize(("worlds", "seeds"), [([0, 0], [1, 2]), ([2], [1]), ([-1], [1]), ([0], [1, 2])])
def test_a_restart_of_the_wrong_worlds_is_refused(make, worlds, seeds):
    with pytest.raises(InputError, match="restart takes"):
        make(seed=[1, 2], backend="fast").restart(np.array(worlds), np.array(seeds, np.uint64))


@pytest.mark.parametrize("seed", [-1, 1.5, [], 2**64, "one", [[1]]])
def test_a_bad_seed_is_refused(make, seed):
    with pytest.raises(InputError, match="seed"):
        make(seed=seed)


def test_pybullet_holds_one_world(make):
    with pytest.raises(InputError, match="'fast'"):
        make(seed=[1, 2])


def readings(swarm):
    sightings, obstacles = swarm.relative.sightings, swarm.proximity.obstacles
    parts = [swarm.motion.twist, swarm.motion.up, swarm.relative.targets, obstacles * obstacles[..., :1]]
    parts += [part * sightings.seen[..., None, None] for part in (sightings.T_body_target, sightings.covariance)]
    return np.concatenate([np.ravel(part) for part in parts])


def test_changing_the_estimator_leaves_the_noise_as_it_was(make, record):
    runs = [record(make(ROUGH, {"estimator.name": name}), 30, readings, action=ACTION) for name in ESTIMATORS]
    assert all(np.array_equal(runs[0], run) for run in runs[1:])


@both_backends
@pytest.mark.parametrize("level", ["position", "velocity", "rates", "rotors"])
@pytest.mark.parametrize("airframe", ["crazyflie", "quad-1500"])
def test_turning_and_shifting_the_world_changes_no_reading(make, record, backend, level, airframe):
    # The first four are a square, so that neighbours tie for nearest. The last starts in the wake of the first.
    places = np.array([[2, 0, 9], [0, 2, 9], [-2, 0, 9], [0, -2, 9], [2, 0.02, 7.5]])

    def run(yaw, shift):
        turn = Rotation.from_euler("z", yaw)
        box = {"kind": "box", "position": (turn.apply([0.3, 0.1, 0]) + shift)[:2], "size": (0.5, 0.2, 12), "yaw": yaw}
        keys = {"swarm.positions": (turn.apply(places) + shift).tolist(), "swarm.headings": np.arange(5) + yaw}
        keys |= {"obstacles": [box], "aero.wind_velocity": turn.apply([1, 0.5, 0]), "graph.neighbours": 1}
        keys |= {"action.level": level, "swarm.airframe": airframe, "sensors.relative.kind": "position-yaw"}
        swarm = make(ROUGH, keys, {"events": []}, backend=backend)
        first = readings(swarm)
        later, estimates = record(swarm, 25, readings, lambda s: s.T_common_body, action=0.2 * ACTION)
        return np.concatenate([first, later.ravel(), estimates.ravel()])

    assert np.abs(run(0.0, [0, 0, 0]) - run(2.1, [130, -70, 0])).max() < 1e-7


@pytest.mark.parametrize("name", ["asymptotic", "finite-time", "filter"])
def test_with_one_anchor_the_estimates_are_world_poses(make, name):
    keys = {"estimator": {"name": name, "gain": 5}, "swarm": {"count": 5, "anchors": [3]}, "graph.kind": "ring"}
    swarm = make(keys)
    for _ in range(750):
        swarm.step(0.2 * ACTION)
    assert swarm.T_world_body[:, 2, 3].min() > 0.5
    assert np.abs(swarm.T_common_body - swarm.T_world_body).max() < 1e-6


def test_only_anchors_are_told_their_pose(make):
    swarm = make({"swarm.anchors": [2]})
    swarm.step()
    assert np.array_equal(swarm.motion.T_world_anchor[2], swarm.T_world_body[2])
    assert (np.delete(swarm.motion.T_world_anchor, 2, axis=0) == np.eye(4)).all()


@pytest.mark.parametrize(("preset", "given"), [("camera", "position and yaw only"), ("uwb", "position only")])
def test_an_estimator_that_needs_a_full_pose_says_so(make, preset, given):
    with pytest.raises(InputError, match=f"needs the full pose.*{given}"):
        make({"estimator.name": "asymptotic", "sensors.preset": preset})

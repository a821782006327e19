"""Sightings of other drones, and of obstacles."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

MOVING = {
    "motion": {"kind": "twist", "twists": [[0.3, 0, 0.1, 0.1, 0.2, 0.3]]},
    "swarm": {"count": 30, "tilted": True, "spacing": 2},
}


def truth(swarm):
    return np.linalg.inv(swarm.T_world_body)[:, None] @ swarm.T_world_body[swarm.relative.targets]


def sighted(swarm):
    return swarm.relative.sightings.T_body_target


def seen(swarm):
    return swarm.relative.sightings.seen


def covariance(swarm):
    return swarm.relative.sightings.covariance


@pytest.fixture
def watch(make, record):
    return lambda sensor, *reads: record(make(MOVING, {"sensors.relative": sensor}), 100, *reads)


def turns(true, measured):
    return Rotation.from_matrix((true[..., :3, :3].swapaxes(-1, -2) @ measured[..., :3, :3]).reshape(-1, 3, 3))


def test_ideal_sightings_are_the_relative_poses(watch):
    true, measured, filled = watch({}, truth, sighted, seen)
    assert filled.all()
    assert np.abs(true - measured).max() < 1e-12


def test_noise_matches_its_settings_and_its_covariance(watch):
    true, measured, stated = watch({"position_noise": 0.05, "rotation_noise": 0.03}, truth, sighted, covariance)
    errors = np.hstack([(measured - true)[..., :3, 3].reshape(-1, 3) / 0.05, turns(true, measured).as_rotvec() / 0.03])
    assert np.cov(errors.T) == pytest.approx(np.eye(6), abs=0.05)
    assert np.abs(errors.mean(0)).max() < 0.04
    assert np.allclose(stated, 0.05**2 * np.eye(3))


def test_range_noise_acts_along_the_line_of_sight(watch):
    true, measured, stated = watch({"position_noise": 0.02, "range_noise": 0.04}, truth, sighted, covariance)
    ray, reading = true[..., :3, 3].reshape(-1, 3), measured[..., :3, 3].reshape(-1, 3)
    distance, error = np.linalg.norm(ray, axis=1), reading - ray
    along = (error * ray).sum(1) / distance
    assert (along / (0.02 + 0.04 * distance)).std() == pytest.approx(1, abs=0.03)
    assert np.sqrt(((error**2).sum(1) - along**2).mean() / 2) == pytest.approx(0.02, rel=0.03)
    stated = stated.reshape(-1, 3, 3)
    assert np.einsum("ni,nij,nj->n", error, np.linalg.inv(stated), error).mean() == pytest.approx(3, rel=0.04)
    # Its long axis is the reading's, so it tells nothing of the truth.
    assert np.abs(np.cross(np.einsum("nij,nj->ni", stated, reading), reading)).max() < 1e-12


def test_outliers_are_wild_and_unmarked(watch):
    true, measured, stated = watch({"outliers": 0.1, "position_noise": 0.001}, truth, sighted, covariance)
    wild = np.linalg.norm((measured - true)[..., :3, 3], axis=-1) > 0.02
    assert wild.mean() == pytest.approx(0.1, abs=0.01)
    assert measured[wild][:, :3, 3].std(0) == pytest.approx([10 / np.sqrt(12)] * 3, rel=0.06)
    assert turns(true[wild], measured[wild]).magnitude().mean() > 1.5
    assert np.allclose(stated, 1e-6 * np.eye(3))


def test_a_position_sighting_tells_nothing_of_the_rotation(watch):
    true, measured, kind = watch({"kind": "position"}, truth, sighted, lambda s: s.relative.sightings.kind)
    assert (kind == 1).all()
    assert (measured[..., :3, :3] == np.eye(3)).all()
    assert np.allclose(measured[..., :3, 3], true[..., :3, 3])


@pytest.mark.parametrize("noise", [0, 0.05])
def test_a_yaw_sighting_tells_the_targets_heading_and_not_its_tilt(watch, noise):
    reads = sighted, lambda s: s.T_world_body, lambda s: s.T_world_body[s.relative.targets]
    measured, observer, target = watch({"kind": "position-yaw", "rotation_noise": noise}, *reads)
    implied = (observer[:, :, None] @ measured)[..., :3, :3].reshape(-1, 3, 3)
    assert np.allclose(implied[:, 2], [0, 0, 1])
    _, _, z, w = Rotation.from_matrix(target[..., :3, :3].reshape(-1, 3, 3)).as_quat().T
    errors = np.angle((implied[:, 0, 0] + 1j * implied[:, 1, 0]) / (w + 1j * z) ** 2)
    assert np.sqrt((errors**2).mean()) == pytest.approx(noise, rel=0.03, abs=1e-6)


def test_rate_and_dropout(watch):
    assert np.array_equal(watch({"rate": 10}, seen).mean((1, 2)), np.arange(1, 101) % 5 == 0)
    counts = watch({"dropout": 0.3}, seen).sum(-1)
    assert (counts.mean(), counts.var()) == pytest.approx((4 * 0.7, 4 * 0.7 * 0.3), abs=0.06)


def test_delay_holds_back_what_the_controller_and_the_estimator_get(make, record, watch, listener):
    late, prompt = (watch({"delay": delay}, lambda s: s.relative.neighbours) for delay in (0.1, 0))
    assert np.array_equal(late[5:], prompt[:-5])
    swarm = make(MOVING, {"sensors.relative.delay": 0.1}, estimator=listener)
    filled, age = record(swarm, 20, lambda s: s.estimator.sightings.seen, lambda s: s.estimator.inbox.age)
    assert not filled[:4].any()
    assert filled[4:].all()
    assert np.allclose(age[4:], 0.1)


class TestObstacleSensor:
    PILLARS = np.array([[20.0, 0], [0, 21], [-22, 0], [0, -23]])

    @pytest.fixture
    def feel(self, make, record):
        obstacles = [{"kind": "pillar", "position": xy, "size": (2, 2, 50)} for xy in self.PILLARS]

        def feel(sensor):
            swarm = make(MOVING, {"obstacles": obstacles, "swarm.height": 9, "sensors.obstacles": sensor})
            return record(swarm, 100, lambda s: s.proximity.obstacles, lambda s: s.T_world_body)

        return feel

    def test_it_gives_the_nearest_points_within_range(self, feel):
        felt, T = (values[-1] for values in feel({"range": 19}))
        for row, pose in zip(felt, T, strict=True):
            rays = sorted(self.PILLARS - pose[:2, 3], key=np.linalg.norm)
            near = [[*(ray - ray / np.linalg.norm(ray)), 0] for ray in rays if np.linalg.norm(ray) < 20][: len(row)]
            assert row[:, 0].sum() == len(near)
            assert np.allclose(row[: len(near), 1:] @ pose[:3, :3].T, np.reshape(near, (-1, 3)))
        assert 0 < felt[..., 0].mean() < 1

    def test_noise_rate_delay_and_dropout(self, feel):
        ideal = feel({})[0]
        assert (feel({"noise": 0.05})[0] - ideal)[..., 1:].std() == pytest.approx(0.05, rel=0.03)
        assert np.array_equal(feel({"delay": 0.1})[0][5:], ideal[:-5])
        assert np.array_equal(feel({"rate": 10})[0][4:-1], ideal[4:-1:5].repeat(5, axis=0))
        assert np.diff(feel({"dropout": 0.3})[0], axis=0).any((2, 3)).mean() == pytest.approx(0.7, abs=0.03)


def test_presets_share_the_drones_own_sensors_and_give_way_to_keys(make):
    def sensors(preset, **more):
        return make({"sensors": {"preset": preset, **more}}, backend="fast").settings.sensors

    markers, uwb = sensors("markers"), sensors("uwb", relative={"range": 7})
    assert uwb.velocity == markers.velocity != sensors("ideal").velocity
    assert (uwb.relative.kind, uwb.relative.range, uwb.relative.rotation_noise) == ("position", 7, 0)

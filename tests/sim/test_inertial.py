"""The velocity and gravity sensors, against ideal ones on the same motion."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

TWIST = [1.0, -2.0, 0.5, 0.3, -0.2, 0.4]
SCREWING = {"motion": {"kind": "twist", "twists": [TWIST]}, "swarm": {"count": 200, "tilted": True}}
TUMBLING = {"swarm": {"count": 40, "height": 100}, "action.level": "rotors"}


def twist(swarm):
    return swarm.motion.twist


def up(swarm):
    return swarm.motion.up


@pytest.fixture
def tumble(make, record):
    """Open-loop flight, which no sensor can change, and in which no two readings are alike."""
    action = np.tile([0.02, 0.01, -0.01, 0.0], (40, 1))
    return lambda keys, *reads: record(make(TUMBLING, keys, backend="fast"), 100, *reads, action=action)


def test_ideal_readings_integrate_to_the_true_pose(tumble):
    T, twists, ups = (values[:, 0] for values in tumble({}, lambda s: s.T_world_body, twist, up))
    for before, after, (*v, x, y, z) in zip(T[:-1], T[1:], twists[1:], strict=True):
        generator = np.array([[0, -z, y, v[0]], [z, 0, -x, v[1]], [-y, x, 0, v[2]], [0, 0, 0, 0]])
        assert before @ expm(generator / 50) == pytest.approx(after, abs=1e-9)
    assert Rotation.from_matrix(T[:, :3, :3]).inv().apply([0, 0, 1]) == pytest.approx(ups)


@pytest.mark.parametrize(("rate", "sensor_rate"), [(50, 50), (200, 200), (50, 10)])
def test_white_noise_has_its_density_at_any_rate(make, record, rate, sensor_rate):
    sensor = {"linear_noise": 0.02, "angular_noise": 0.003, "rate": sensor_rate}
    every = rate // sensor_rate
    twists = record(make(SCREWING, {"rate": rate, "sensors.velocity": sensor}), 60 * every, twist)
    scaled = (twists[every - 1 :: every] - TWIST) / np.repeat([0.02, 0.003], 3) / np.sqrt(sensor_rate)
    assert np.cov(scaled.reshape(-1, 6).T) == pytest.approx(np.eye(6), abs=0.05)
    assert abs(scaled.mean()) < 0.02
    assert abs((scaled[1:] * scaled[:-1]).mean()) < 0.02
    assert abs((scaled[:, 1:] * scaled[:, :-1]).mean()) < 0.02


@pytest.mark.parametrize("bias_time", [300, 0.5])
def test_the_bias_is_a_gauss_markov_walk(make, record, bias_time):
    sensor = {"linear_bias_walk": 0.01, "angular_bias_walk": 0.002, "bias_time": bias_time}
    errors = record(make(SCREWING, {"sensors.velocity": sensor}), 200, twist) - TWIST
    for time in (0.2, 4.0):
        spread = np.sqrt(bias_time / 2 * -np.expm1(-2 * time / bias_time))
        assert (errors[round(50 * time) - 1] / np.repeat([0.01, 0.002], 3)).std() == pytest.approx(spread, rel=0.07)


def test_the_scale_error_is_drawn_once_for_each_episode(make, record):
    swarm = make(SCREWING, {"sensors.velocity.scale_error": 0.05})
    gains = record(swarm, 10, twist) / TWIST
    assert np.ptp(gains, axis=0).max() < 1e-9
    assert (gains.mean(), gains.std()) == pytest.approx((1, 0.05), abs=0.004)
    swarm.reset(1)
    assert abs(np.corrcoef(record(swarm, 1, twist).ravel() / np.tile(TWIST, 200), gains[0].ravel())[0, 1]) < 0.1


def test_gravity_noise_is_per_axis(make, record):
    T, ups = record(make(SCREWING, {"sensors.gravity.noise": 0.02}), 30, lambda s: s.T_world_body, up)
    in_world = np.einsum("tnij,tnj->tni", T[..., :3, :3], ups).reshape(-1, 3)
    assert in_world[:, :2].std(0) == pytest.approx([0.02, 0.02], rel=0.04)
    assert np.linalg.norm(ups, axis=-1) == pytest.approx(1)


@pytest.mark.parametrize(("sensor", "read"), [("velocity", twist), ("gravity", up)])
class TestTiming:
    @pytest.mark.parametrize(("delay", "steps"), [(0.1, 5), (0.03, 2), (0.06, 3)])
    def test_delay(self, tumble, sensor, read, delay, steps):
        assert np.array_equal(tumble({f"sensors.{sensor}.delay": delay}, read)[steps:], tumble({}, read)[:-steps])

    @pytest.mark.parametrize("rate", [5, 20, 500])
    def test_rate(self, tumble, sensor, read, rate):
        changes = np.diff(tumble({f"sensors.{sensor}.rate": rate}, read)[49:, 0], axis=0).any(-1)
        assert changes.sum() == min(rate, 50)

    def test_a_dropped_reading_leaves_the_last(self, tumble, sensor, read):
        values, ideal = tumble({f"sensors.{sensor}.dropout": 0.3}, read), tumble({}, read)
        held = ~np.diff(values, axis=0).any(-1)
        assert held.mean() == pytest.approx(0.3, abs=0.025)
        assert np.array_equal(values[1:][~held], ideal[1:][~held])


def test_a_held_gravity_reading_is_marked_as_old(tumble):
    ups, noise = tumble(
        {"sensors.gravity": {"rate": 10, "dropout": 0.2, "noise": 0.01}}, up, lambda s: s.motion.up_noise
    )
    assert np.array_equal(noise[1:], np.where(np.diff(ups, axis=0).any(-1), 0.01, np.inf))


def test_the_flight_controller_suffers_the_sensors_errors(make, record):
    keys = {"swarm": {"count": 30, "height": 5}, "sensors.velocity.scale_error": 0.1, "aero.wind": False}
    swarm = make(keys, {"swarm.spacing": 20}, backend="fast")
    sensed = record(swarm, 250, twist, action=np.tile([0, 0, 0.5, 0], (30, 1)))[-1]
    assert sensed[:, 2] == pytest.approx(0.75, abs=0.01)
    assert swarm.velocity[:, 2].std() > 0.05

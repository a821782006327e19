from xml.etree import ElementTree

import numpy as np
import pytest

from swarmframe.assets import load_airframe
from swarmframe.assets.lookup import FOLDER
from swarmframe.base.errors import InputError
from swarmframe.sim import SimSettings, Swarm

RACER = {
    "mass": 0.6,
    "inertia": [0.0025, 0.0021, 0.0043],
    "arm": 0.11,
    "thrust_coefficient": 1.5e-6,
    "torque_ratio": 0.012,
    "max_rotor_speed": 2800,
    "motor_lag": 0.03,
}


@pytest.fixture
def save(tmp_path):
    def save(values, encoding="utf-8"):
        path = tmp_path / "my drone.toml"
        path.write_text("".join(f"{k} = {v}\r\n" for k, v in values.items() if v is not None), encoding)
        return path

    return save


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"motor_lag": 0.001},
        {"motor_lag": 0.25, "drag": 0.3},
        {"mass": 25, "inertia": [3, 4, 6], "arm": 0.8, "thrust_coefficient": 1e-3, "max_rotor_speed": 350},
    ],
)
def test_a_users_airframe_takes_off_and_follows_a_velocity_without_tuning(save, changes):
    team = {"airframe": str(save(RACER | changes)), "count": 1, "headings": [0]}
    with Swarm(SimSettings.parse({"swarm": team, "estimator": {"name": "dead-reckoning"}})) as swarm:
        swarm.reset()
        for step in range(500):
            swarm.step([[0.4 * (step > 100), 0, 0.4, 0]])
        assert swarm.velocity[0, :3] == pytest.approx([0.6, 0, 0.6], abs=0.08)
        assert swarm.collisions == 0


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_from_windows_load(save, encoding):
    assert load_airframe(save(RACER, encoding)).inertia == (0.0025, 0.0021, 0.0043)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mass": None}, "mass is missing"),
        ({"mass": -1}, "mass: should be greater"),
        ({"mass": "nan"}, "mass: should be a finite"),
        ({"mass": "0,6"}, "not valid TOML.*line 1"),
        ({"mass": 60}, "max_rotor_speed is too low"),
        ({"mas": 1}, "Did you mean 'mass'"),
        ({"arm": 110}, "arm: should be less"),
        ({"inertia": [0.002, 0.002]}, r"inertia\[2\] is missing"),
        ({"inertia": [2.5, 2.1, 4.3]}, "inertia must be from"),
        ({"inertia": [1e-9, 1e-9, 1e-9]}, "inertia must be from"),
        ({"max_rotor_speed": 26_700}, "rpm"),
        ({"thrust_coefficient": 1e308}, "thrust_coefficient"),
        ({"torque_ratio": 12}, "torque_ratio must be less"),
        ({"motor_lag": 30}, "motor_lag"),
        ({"drag": 100}, "drag must be at most"),
    ],
)
def test_bad_values_name_the_file_and_the_key(save, changes, message):
    with pytest.raises(InputError, match=rf"my drone\.toml: .*{message}"):
        load_airframe(save(RACER | changes))


@pytest.mark.parametrize(("name", "message"), [("crazyfly", "Did you mean 'crazyflie'"), ("no.toml", "no such")])
def test_an_unknown_airframe_is_refused(name, message):
    with pytest.raises(InputError, match=message):
        load_airframe(name)


def test_the_urdf_is_the_crazyflie():
    link, airframe = ElementTree.parse(FOLDER / "quadrotor.urdf").find("link"), load_airframe("crazyflie")
    disc = link.find("collision/geometry/cylinder").attrib
    assert (float(disc["radius"]), float(disc["length"])) == pytest.approx((airframe.radius, 2 * airframe.half_height))
    rotors = [part for part in link.iter("visual") if part.find("material").get("name") in ("front", "rear")]
    hubs = np.array([part.find("origin").get("xyz").split() for part in rotors], float)
    assert np.hypot(hubs[:, 0], hubs[:, 1]) == pytest.approx([airframe.arm] * 4, abs=1e-4)

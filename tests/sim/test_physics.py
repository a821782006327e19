"""Rigid bodies and contacts, on both back ends."""

import copy
import gc
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from swarmframe.base.errors import InputError

STILL = {"aero.drag": False, "aero.wind": False, "aero.downwash": False, "aero.ground_effect": False}
COASTING = STILL | {"action.level": "rotors"}
AIRFRAMES = ["crazyflie", "quad-1500"]
RADIUS, HALF_HEIGHT = 0.07, 0.015
both_backends = pytest.mark.parametrize("backend", ["pybullet", "fast"])


def at(*positions):
    return {"swarm.count": len(positions), "swarm.positions": positions, "swarm.headings": [0.0] * len(positions)}


def throw(swarm, velocity, spin=0.0):
    drones = swarm._flight.drones
    drones.bodies["velocity"], drones.bodies["spin"] = velocity, spin
    swarm._engine.place(drones)
    return swarm


def pose(swarm):
    return swarm.T_world_body


@both_backends
def test_a_coasting_drone_keeps_its_speed(make, record, backend):
    swarm = throw(make(COASTING, at((0, 0, 5)), backend=backend), [3, 4, 0], [0, 0, 2])
    record(swarm, 50, pose)
    assert swarm.velocity[0] == pytest.approx([3, 4, 0, 0, 0, 2], abs=1e-9)
    assert swarm.T_world_body[0, :3, 3] == pytest.approx([3, 4, 5], abs=1e-9)


@both_backends
def test_a_step_moves_by_the_velocities_from_after_it(make, record, backend):
    swarm = make(COASTING, at((0, 0, 50)), {"rate": 250, "swarm.tilted": True}, backend=backend)
    T, velocity = record(swarm, 100, pose, lambda s: s.velocity, action=[[0.5, -0.2, 0.1, 0.3]])
    T, velocity = T[:, 0], velocity[1:, 0]
    assert np.diff(T[:, :3, 3], axis=0) == pytest.approx(velocity[:, :3] / 250)
    assert Rotation.from_rotvec(velocity[:, 3:] / 250).as_matrix() @ T[:-1, :3, :3] == pytest.approx(T[1:, :3, :3])


def test_velocities_are_pybullets_own_in_the_world_frame(make, record):
    swarm = make(COASTING, at((0, 0, 50)), {"swarm.tilted": True})
    record(swarm, 20, pose, action=[[0.5, -0.2, 0.1, 0.3]])
    assert swarm.velocity[0] == pytest.approx(np.ravel(swarm._engine._client.getBaseVelocity(0)), abs=1e-8)


def test_readings_are_smooth_through_whole_turns(make, record):
    swarm = throw(make(COASTING, at((0, 0, 5))), 0, [0, 0, 10])
    twists = record(swarm, 100, lambda s: s.motion.twist[0])
    assert np.abs(twists - [0, 0, 0, 0, 0, 10]).max() < 1e-8


@both_backends
def test_a_free_top_precesses_at_eulers_rate(make, record, backend):
    swarm = throw(make(COASTING, at((0, 0, 50)), {"motion.physics_rate": 2000}, backend=backend), 0, [1, 0, 4])
    record(swarm, 25, pose)
    (side, _, axial), rates = swarm.airframe.inertia, swarm.velocity[0, 3:] @ swarm.T_world_body[0, :3, :3]
    angle = (axial - side) / side * 4 * 0.5
    assert rates == pytest.approx([math.cos(angle), math.sin(angle), 4], abs=3e-3)


@both_backends
def test_forces_act_at_the_body_and_the_floor_has_no_edge(make, record, backend):
    hovering = make(COASTING, at((5000, -3000, 5)), backend=backend)
    resting = make(COASTING, at((5000, -3000, 0)), backend=backend)
    start = hovering.T_world_body.copy()
    assert record(hovering, 50, pose)[-1] == pytest.approx(start, abs=1e-6)
    assert record(resting, 50, pose, action=-np.ones((1, 4)))[-1, 0, 2, 3] == pytest.approx(HALF_HEIGHT, abs=1e-3)
    assert resting.collisions == 0


@pytest.mark.parametrize("airframe", AIRFRAMES)
def test_pybullet_has_each_episodes_mass_and_inertia(make, airframe):
    swarm = make({"swarm.airframe": airframe, "swarm.randomise": {"mass": 0.3, "inertia": 0.3}})
    for seed in (1, 2):
        swarm.reset(seed)
        for index, body in enumerate(swarm._flight.drones.bodies):
            mass, _, inertia, *_ = swarm._engine._client.getDynamicsInfo(index, -1)
            assert [mass, *inertia] == pytest.approx([body["mass"], *body["inertia"]])


@pytest.mark.parametrize("airframe", AIRFRAMES)
@pytest.mark.parametrize("level", ["position", "velocity", "rates", "rotors"])
def test_the_back_ends_agree_in_free_flight(make, record, airframe, level):
    keys = {"swarm.airframe": airframe, "action.level": level, "swarm.count": 3, "swarm.height": 300}
    keys |= {"swarm.spacing": 100, "sensors.preset": "markers", "estimator.name": "asymptotic"}
    keys |= {"swarm.randomise": {"mass": 0.1, "inertia": 0.1, "motors": 0.1}}
    actions = np.random.default_rng(0).uniform(-1, 1, (25, 3, 4))
    bullet, fast = (
        np.concatenate([record(swarm, 10, pose, action=action) for action in actions])[..., :3, 3]
        for swarm in (make(keys), make(keys, backend="fast"))
    )
    print(f"{airframe} {level}: {np.abs(bullet - fast).max():.1e} m")
    assert np.ptp(bullet, axis=0).max() > 0.5
    assert np.abs(bullet - fast).max() < 1e-6


@both_backends
@pytest.mark.parametrize(("gap", "touches"), [(0.002, False), (-0.002, True)])
@pytest.mark.parametrize("phase", np.arange(5) * 0.016)
class TestNearMisses:
    """At 4 m/s a graze is over within a step of the swarm. `phase` moves it through that step."""

    def test_side_by_side(self, make, record, backend, gap, touches, phase):
        swarm = make(COASTING, at((0, 0, 5), (0.4 + phase, 2 * RADIUS + gap, 5)), backend=backend)
        colliding = record(throw(swarm, [[4, 0, 0], [0, 0, 0]]), 10, lambda s: s.colliding)
        assert colliding.any(0).tolist() == [touches, touches]
        assert swarm.collisions == touches

    def test_one_over_the_other(self, make, record, backend, gap, touches, phase):
        swarm = make(COASTING, at((0, 0, 5), (0.4 + phase, 0, 5 + 2 * HALF_HEIGHT + gap)), backend=backend)
        assert record(throw(swarm, [[4, 0, 0], [0, 0, 0]]), 10, lambda s: s.colliding).any() == touches

    def test_past_a_pillar(self, make, record, backend, gap, touches, phase):
        pillar = {"kind": "pillar", "position": (0.4 + phase, RADIUS + 0.05 + gap), "size": (0.1, 0.1, 9)}
        swarm = make(COASTING, at((0, 0, 5)), {"obstacles": [pillar]}, backend=backend)
        assert record(throw(swarm, [4, 0, 0]), 10, lambda s: s.colliding).any() == touches

    def test_over_a_box(self, make, record, backend, gap, touches, phase):
        box = {"kind": "box", "position": (0.4 + phase, 0), "size": (0.2, 1, 5 - HALF_HEIGHT - gap), "yaw": 0.3}
        swarm = make(COASTING, at((0, 0, 5)), {"obstacles": [box]}, backend=backend)
        assert record(throw(swarm, [4, 0, 0]), 10, lambda s: s.colliding).any() == touches


def test_a_wall_stops_a_drone(make, record):
    wall = {"kind": "box", "position": (1, 0), "size": (0.1, 50, 9)}
    swarm = make(at((0, 0, 2)), {"obstacles": [wall]})
    assert record(swarm, 100, pose, action=[[1, 0, 0, 0]])[:, 0, 0, 3].max() < 0.95
    assert swarm.collisions > 0


@both_backends
@pytest.mark.parametrize("airframe", AIRFRAMES)
def test_a_landing_is_no_collision_and_a_fall_is(make, record, backend, airframe):
    landing = make(at((0, 0, 1)), {"swarm.airframe": airframe}, backend=backend)
    falling = make(at((0, 0, 1)), {"swarm.airframe": airframe, "action.level": "rotors"}, backend=backend)
    record(landing, 200, pose, action=[[0, 0, -0.3, 0]])
    record(falling, 100, pose, action=-np.ones((1, 4)))
    assert landing.T_world_body[0, 2, 3] == pytest.approx(landing.airframe.half_height, abs=2e-3)
    assert (landing.collisions, falling.collisions) == (0, 1)
    assert record(landing, 200, pose, action=[[0, 0, 0.3, 0]])[-1, 0, 2, 3] > 0.5


@both_backends
@pytest.mark.parametrize("airframe", AIRFRAMES)
@pytest.mark.parametrize("level", ["position", "velocity", "rates", "rotors"])
def test_wild_legal_actions_give_no_nan(make, record, everything, backend, airframe, level):
    limits = {"level": level, "max_speed": 20, "max_yaw_rate": 10, "max_body_rate": 20, "reach": 1000, "max_tilt": 1.2}
    keys = {"swarm.airframe": airframe, "action": limits, "swarm.count": 4, "swarm.tilted": True, "swarm.height": 2}
    swarm = make(keys, {"sensors.preset": "markers", "estimator.name": "filter"}, backend=backend)
    for action in np.random.default_rng(0).choice([-1e300, -1, 0, 1, 1e300], (10, 4, 4)):
        assert np.isfinite(record(swarm, 30, everything, action=action)).all()


@pytest.mark.parametrize("bad", [np.full((8, 4), np.nan), np.full((8, 4), np.inf), np.zeros((8, 3)), "up", [[1], []]])
def test_a_bad_action_is_refused_before_anything_changes(make, record, everything, bad):
    swarm, twin = make(), make()
    with pytest.raises(InputError, match="an action must"):
        swarm.step(bad)
    assert np.array_equal(record(swarm, 3, everything), record(twin, 3, everything))


def test_resets_build_no_bodies(make):
    swarm = make({"obstacles": [{"kind": "box", "position": (9, 9), "size": (1, 1, 1)}]})
    for seed in range(5):
        swarm.reset(seed)
    assert swarm._engine._client.getNumBodies() == 8 + 1 + 1


def test_closing_twice_or_collecting_a_copy_leaves_the_heir_of_the_connection_alone(make):
    first = make()
    clone = copy.deepcopy(first)
    freed = {first._engine._client.id, clone._engine._client.id}
    first.close()
    clone.close()
    heirs = make(), make()
    assert {heir._engine._client.id for heir in heirs} & freed
    first.close()
    del clone
    gc.collect()
    for heir in heirs:
        heir.step()
    with pytest.raises(RuntimeError, match="closed"):
        first.step()


def test_nothing_is_printed():
    script = """
import pickle
from swarmframe.sim import SimSettings, Swarm
box = {"kind": "box", "position": (9, 9), "size": (1, 1, 1)}
with Swarm(SimSettings.parse({"obstacles": [box], "estimator": {"name": "dead-reckoning"}})) as swarm:
    swarm.reset()
    swarm.step()
    pickle.loads(pickle.dumps(swarm)).step()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, cwd=Path(__file__).parent, check=False)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")

"""Where drones start, and how they differ."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from swarmframe.base.errors import InputError

PILLAR = {"kind": "pillar", "position": (0.4, 0.1), "size": (1, 1, 2)}


@pytest.mark.parametrize("airframe", ["crazyflie", "quad-1500"])
@pytest.mark.parametrize("count", [2, 3, 8, 32])
def test_no_seed_starts_drones_in_each_other_or_an_obstacle(make, airframe, count):
    swarm = make(
        {"swarm": {"count": count, "airframe": airframe}, "obstacles": [PILLAR]}, seed=range(300), backend="fast"
    )
    places = swarm.T_world_body[:, :2, 3]
    assert min(pdist(team).min() for team in places.reshape(300, count, 2)) > swarm.airframe.clearance
    assert np.linalg.norm(places - PILLAR["position"], axis=1).min() > 0.5 + swarm.airframe.radius
    assert len(np.unique(places, axis=0)) == len(places)
    assert np.abs(swarm.T_world_body[:, :2, 0].mean(0)).max() < 0.1


@pytest.mark.parametrize("layout", ["scatter", "line", "circle", "vee", "grid", "cube", "sphere"])
def test_pybullet_finds_no_contact_at_the_start(make, layout):
    swarm = make({"swarm": {"count": 12, "layout": layout, "tilted": True, "spacing": 0.2}})
    swarm._engine._client.performCollisionDetection()
    assert min((contact[8] for contact in swarm._engine._client.getContactPoints()), default=0) >= 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"swarm.spacing": 0.1}, "inside each other"),
        ({"swarm": {"count": 2, "positions": [[0, 0, 1], [0, 0, 1.05]], "tilted": True}}, "inside each other"),
        ({"swarm": {"count": 1, "positions": [[0.95, 0.1, 1]]}, "obstacles": [PILLAR]}, "inside an obstacle"),
        ({"obstacles": [{"kind": "box", "position": (0, 0), "size": (99, 99, 1)}]}, "no room"),
    ],
)
def test_an_overlapping_start_is_refused(make, keys, message):
    with pytest.raises(InputError, match=message):
        make(keys)


@pytest.mark.parametrize("key", ["mass", "inertia", "motors"])
def test_each_randomisation_changes_its_own_part_of_the_motion(make, key):
    def first_step(keys, seed=0):
        still = {"aero": {"drag": False, "wind": False, "downwash": False}, "action.level": "rotors", "rate": 250}
        swarm = make(still, {"swarm": {"count": 300, "height": 9}}, keys, seed=seed, backend="fast")
        swarm.step(np.tile([0.1, -0.1, 0.1, -0.1], (300, 1)))
        return swarm.velocity[:, 2] * 250 + 9.81, swarm.velocity[:, 5]

    varied = {f"swarm.randomise.{key}": 0.2}
    lift, spin = np.divide(first_step(varied), first_step({}))
    factor = {"mass": 1 / lift, "inertia": 1 / spin, "motors": lift}[key]
    assert (factor.min(), factor.mean(), factor.max()) == pytest.approx((0.8, 1, 1.2), abs=0.02)
    untouched = {"mass": spin, "inertia": lift}.get(key)
    assert (spin / lift).std() > 0.08 if untouched is None else np.allclose(untouched, 1)
    assert not np.allclose(first_step(varied), first_step(varied, seed=1))

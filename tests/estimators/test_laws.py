"""The two laws against the paper's differential equations and theorems."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from swarmframe.base.errors import InputError
from swarmframe.estimators import predicted_frame, settling_bound
from swarmframe.geometry import Graph, se3, team_errors

LAWS = [("paper-asymptotic", 0.0), ("paper-finite-time", 0.5)]


def integrate(swarm, alpha, duration):
    """Each P at the end, by the paper's equation as it is printed."""
    twists, T_start = np.array(swarm.settings.motion.twists), swarm.T_world_body.copy()
    hats = np.zeros((4, 4, 4))
    hats[:, :3, :3], hats[:, :3, 3] = np.cross(np.eye(3), twists[:, None, 3:]), twists[:, :3]
    edges = swarm.settings.graph.fixed(4).edges

    def slope(t, state):
        P, T = state.reshape(4, 4, 4), T_start @ expm(hats * t)
        change = -hats @ P
        for i, j in edges:
            gap = np.linalg.inv(T[i]) @ T[j] @ P[j] - P[i]
            change[i] += gap / np.linalg.norm(gap) ** alpha
        return change.ravel()

    return solve_ivp(slope, (0, duration), swarm.estimator.P.ravel(), rtol=1e-9, atol=1e-9).y[:, -1].reshape(4, 4, 4)


@pytest.mark.parametrize(("scenario", "alpha"), LAWS)
def test_the_gap_to_the_differential_equation_shrinks_with_the_step(start, scenario, alpha):
    gaps = []
    for rate in (50, 200, 800):
        swarm = start(scenario, {"rate": rate})
        expected = integrate(swarm, alpha, duration=1)
        for _ in range(rate):
            swarm.step()
        gaps.append(np.abs(swarm.estimator.P - expected).max())
    assert gaps[0] < 0.05
    assert_allclose(np.divide(gaps[:-1], gaps[1:]), 4, rtol=0.1)


@pytest.mark.parametrize("how", ["random", "level"])
@pytest.mark.parametrize("scenario", ["paper-asymptotic", "paper-finite-time"])
def test_the_team_ends_in_the_predicted_frame(start, scenario, how):
    swarm = start(scenario, {"rate": 10, "estimator.start": how}, seeds=3)
    T_world_common = predicted_frame(swarm.settings.graph.fixed(4), swarm.T_world_body, swarm.estimator.P)
    for _ in range(1200):
        swarm.step()
    assert_allclose(T_world_common @ swarm.T_common_body, swarm.T_world_body, atol=1e-7)
    if how == "level":
        assert_allclose(T_world_common[2, :3], [0, 0, 1], atol=1e-12)


def test_the_error_decays_at_the_slowest_mode(fly):
    assert fly("paper-asymptotic").metrics["decay_rate"] == pytest.approx(0.245, rel=0.05)


def test_no_theory_is_claimed_for_a_capped_step(fly):
    edges = [[0, 1], [1, 0], [1, 2], [2, 3], [3, 0], [1, 3]]
    metrics = fly("paper-asymptotic", {"estimator.gain": 20, "graph.edges": edges}, duration=10).metrics
    assert metrics["theory_rate"] is None
    assert metrics["paper_position_error"] < 1e-9


def test_the_finite_time_law_does_not_chatter(fly):
    errors = fly("paper-finite-time").errors
    assert errors["team_position_error"][errors["t"] >= 4].max() < 1e-12


def test_settling_keeps_the_proofs_bound_and_breaks_the_theorems(start):
    swarm = start("paper-finite-time", {}, seeds=list(range(100)))
    truth, P = swarm.T_world_body.reshape(100, 4, 4, 4), swarm.estimator.P.reshape(100, 4, 4, 4)
    bounds = np.array([settling_bound(Graph.ring(4), *world, alpha=0.5) for world in zip(truth, P, strict=True)])
    settling = np.zeros(100)
    for _ in range(250):
        swarm.step()
        error = team_errors(swarm.T_world_body.reshape(truth.shape), swarm.T_common_body.reshape(truth.shape))[0]
        settling[error >= 1e-7] = swarm.time[0] + 0.02
    assert (settling < np.minimum(bounds, 4)).all()
    assert (settling > bounds / 2).all()


@pytest.mark.parametrize("name", ["asymptotic", "finite-time"])
def test_a_q_that_shrinks_to_nothing_leaves_valid_poses(start, name):
    noisy = {"sensors.relative.rotation_noise": 1.5, "estimator.gain": 50, "estimator.name": name}
    swarm = start("ring", noisy)
    for _ in range(3000):
        swarm.step()
    R = swarm.estimator.poses[:, :3, :3]
    assert np.abs(swarm.estimator.P[:, :3, :3]).max() < 1e-200
    assert np.isfinite(swarm.estimator.poses).all()
    assert_allclose(R @ R.mT, np.tile(np.eye(3), (8, 1, 1)), atol=1e-9)


@pytest.mark.parametrize(
    ("name", "edges", "anchors", "reason"),
    [
        ("asymptotic", [[1, 0], [1, 2], [3, 2]], [], "no spanning tree"),
        ("riemannian", [[1, 0], [1, 2], [3, 2]], [], "no spanning tree"),
        ("asymptotic", [[1, 0], [2, 1], [3, 2]], [3], "rooted in the anchors"),
        ("finite-time", [[1, 0], [2, 1], [3, 2]], [], r"not undirected: edge \[1, 0\]"),
        ("finite-time", [[0, 1], [1, 0], [2, 3], [3, 2]], [], "not connected: it has 2 parts"),
        ("filter", [[0, 1], [2, 3]], [], "not connected"),
    ],
)
def test_a_broken_assumption_is_named(start, name, edges, anchors, reason):
    keys = {"estimator.name": name, "graph.edges": edges, "swarm.anchors": anchors}
    with pytest.raises(InputError, match=reason):
        start("paper-asymptotic", keys)
    assert np.isfinite(start("paper-asymptotic", keys | {"estimator.check_graph": False}).T_common_body).all()


def test_a_law_refuses_sightings_without_rotation(start):
    with pytest.raises(InputError, match="needs the full pose"):
        start("ring", {"estimator.name": "asymptotic", "sensors.preset": "uwb"})


def test_a_directed_graph_has_no_settling_bound():
    poses = se3.exp(np.eye(2, 6))
    with pytest.raises(InputError, match="not undirected"):
        settling_bound(Graph.from_edges(2, [(0, 1)]), poses, poses, 0.5)


def test_real_flights_agree_exactly(fly, data):
    tracks = sorted((data / "tracks").glob("euroc_V1_0*_truth.*"))
    keys = {"motion.tracks": tracks, "sensors.preset": "ideal", "estimator.name": "asymptotic"}
    assert fly("recorded", keys, duration=20).metrics["team_position_error"] < 1e-6

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from swarmframe.geometry import align_team, se3, team_errors

T_WORLD_COMMON = se3.exp([1, -2, 3, 0.5, 2, -1])


def team(seed, count=5):
    return se3.exp(np.random.default_rng(seed).normal(size=(count, 6)))


@pytest.mark.parametrize("seed", range(4))
def test_no_numerical_minimiser_does_better(seed):
    truth, estimate = team(seed), team(seed + 10)

    def cost(T):
        gap = T @ estimate - truth
        return np.sum(gap[:, :3, 3] ** 2) + 0.1 * np.sum(gap[:, :3, :3] ** 2)

    best = min(minimize(lambda x: cost(se3.exp(x)), start).fun for start in se3.log(team(seed + 20, 3)))
    found = align_team(truth, estimate)
    assert np.linalg.det(found) == pytest.approx(1)
    assert cost(found) == pytest.approx(best, rel=1e-7)


def test_drones_in_a_line_still_fix_the_frame():
    truth = se3.from_parts(np.eye(3), np.outer(range(4), [1, 0, 0]))
    assert_allclose(align_team(truth, se3.inverse(T_WORLD_COMMON) @ truth), T_WORLD_COMMON, atol=1e-12)


def test_one_transform_cannot_hide_disagreement():
    truth = se3.from_parts(np.eye(3), [[-1, 0, 0], [1, 0, 0]])
    stretched = se3.from_parts(np.eye(3), [[-1.3, 0, 0], [1.3, 0, 0]])
    assert team_errors(truth, T_WORLD_COMMON @ stretched) == pytest.approx((0.3, 0), abs=1e-12)


def test_drones_that_do_not_count_change_nothing():
    truth, estimate = np.stack([team(0), team(1)]), np.stack([team(2), team(3)])
    counted = np.array([[1, 1, 1, 0, 0], [1, 1, 1, 1, 1]], bool)
    expected = [team_errors(truth[0, :3], estimate[0, :3]), team_errors(truth[1], estimate[1])]
    assert_allclose(np.transpose(team_errors(truth, estimate, counted)), expected)

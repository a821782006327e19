import numpy as np
from scipy import stats

from swarmframe.base.random import normals, stream, uniforms

SEEDS = np.arange(200, dtype=np.uint64)


def test_draws_follow_their_distributions():
    keys = stream(SEEDS, "test")
    assert stats.kstest(uniforms(keys, 1000).ravel(), "uniform", args=(-1, 2)).pvalue > 0.01
    assert stats.kstest(normals(keys, 1000).ravel(), "norm").pvalue > 0.01


def test_the_normal_keeps_its_tails():
    draws = np.abs(normals(stream(SEEDS, "tails"), 20_000))
    for sigmas in (3, 4):
        expected = 2 * stats.norm.sf(sigmas) * draws.size
        assert abs((draws > sigmas).sum() - expected) < 4 * np.sqrt(expected)


def test_streams_seeds_and_members_are_unrelated():
    rows = np.vstack([normals(stream(SEEDS[:3], name, 3), 10_000) for name in ("a", "b")])
    assert np.abs(np.corrcoef(rows) - np.eye(len(rows))).max() < 0.05


def test_a_seed_gives_the_same_draws_in_any_batch():
    assert np.array_equal(stream(SEEDS, "a", 4)[28:32], stream(SEEDS[7:8], "a", 4))

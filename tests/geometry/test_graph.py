import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from swarmframe.base.errors import InputError
from swarmframe.geometry import Graph


@pytest.mark.parametrize("n", [3, 8, 32])
def test_lambda2_has_its_closed_forms(n):
    one_way_ring = Graph.from_edges(n, [(i, (i + 1) % n) for i in range(n)])
    assert one_way_ring.lambda2() == pytest.approx(1 - math.cos(math.tau / n))
    assert Graph.ring(n).lambda2() == pytest.approx(2 - 2 * math.cos(math.tau / n))
    assert Graph.line(n).lambda2() == pytest.approx(2 - 2 * math.cos(math.pi / n))
    assert Graph.star(n).lambda2() == pytest.approx(1)
    assert Graph.complete(n).lambda2() == pytest.approx(n)


def test_the_papers_directed_graph():
    graph = Graph.from_edges(4, [(1, 0), (2, 1), (3, 2), (1, 3)])
    assert graph.roots().tolist() == [0]
    assert_allclose(graph.w1(), [1, 0, 0, 0], atol=1e-12)
    # The followers' block of the Laplacian has the characteristic polynomial (2 - s)(1 - s)² - 1.
    assert graph.lambda2() == pytest.approx(np.roots([-1, 4, -5, 1]).real.min())
    assert graph.neighbours().tolist() == [[-1, -1], [0, 3], [1, -1], [2, -1]]
    assert len(graph.one_way_edges()) == 4


def test_w1_counts_the_spanning_trees_rooted_in_each_drone():
    assert_allclose(Graph.from_edges(3, [(0, 1), (1, 2), (2, 0), (0, 2)]).w1(), [1 / 4, 1 / 4, 1 / 2])
    assert_allclose(Graph.star(5).w1(), 0.2)


def test_two_sources_are_connected_but_have_no_spanning_tree():
    graph = Graph.from_edges(3, [(1, 0), (1, 2)])
    assert (graph.groups(), graph.has_spanning_tree()) == (1, False)
    assert graph.lambda2() == pytest.approx(0, abs=1e-12)
    with pytest.raises(InputError, match="no spanning tree"):
        graph.w1()


def test_nearest_matches_brute_force():
    points = np.random.default_rng(0).uniform(0, 4, (30, 3))
    distance = np.linalg.norm(points[:, None] - points, axis=-1)
    expected = [[i, j] for i in range(30) for j in sorted(distance[i].argsort()[1:4]) if distance[i, j] < 1.2]
    assert Graph.nearest(points, 3, within=1.2).edges.tolist() == expected


@pytest.mark.parametrize("make", [Graph.ring, Graph.line, Graph.star, Graph.complete])
def test_the_smallest_teams(make):
    assert (len(make(1).edges), make(1).has_spanning_tree(), make(1).lambda2()) == (0, True, 0)
    assert make(2).edges.tolist() == [[0, 1], [1, 0]]


@pytest.mark.parametrize("edge", [(0, 0), (0, 3), (-1, 1)])
def test_a_bad_edge_is_named(edge):
    with pytest.raises(InputError, match=rf"edge \[{edge[0]}, {edge[1]}\]"):
        Graph.from_edges(3, [edge])

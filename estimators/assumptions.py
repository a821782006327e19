"""What consensus asks of a fixed graph, in words for the user."""

from swarmframe.base.arrays import Ints
from swarmframe.geometry import Graph


def without_spanning_tree(graph: Graph, anchors: Ints) -> str | None:
    if not len(anchors):
        return None if graph.has_spanning_tree() else "the graph has no spanning tree: no drone is heard by all"
    # Anchors listen to no one but the world, which joins the graph as one more drone.
    edges = [(i, j) for i, j in graph.edges if i not in anchors] + [(i, graph.count) for i in anchors]
    if Graph.from_edges(graph.count + 1, edges).has_spanning_tree():
        return None
    return "the graph has no spanning tree rooted in the anchors: some drone never hears of them"


def not_connected(graph: Graph) -> str | None:
    return f"the graph is not connected: it has {graph.groups()} parts" if graph.groups() > 1 else None


def not_undirected(graph: Graph) -> str | None:
    one_way = graph.one_way_edges()
    return f"the graph is not undirected: edge {one_way[0].tolist()} has no reverse" if len(one_way) else None

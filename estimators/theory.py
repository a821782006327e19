"""What the theorems of Tran and Ahn predict from the starting state."""

import numpy as np

from swarmframe.base.arrays import Floats
from swarmframe.base.errors import InputError
from swarmframe.estimators.assumptions import not_connected, not_undirected
from swarmframe.geometry import Graph, se3, so3


def predicted_frame(graph: Graph, T_world_body: Floats, P: Floats) -> Floats:
    """`T_world_common` (4, 4), in which either law ends, from the poses and matrices (n, 4, 4) at the start."""
    S = np.einsum("i,ijk->jk", graph.w1(), T_world_body @ P)
    return se3.from_parts(so3.gram_schmidt(S[:3, :3]), S[:3, 3])


def settling_bound(graph: Graph, T_world_body: Floats, P: Floats, alpha: float, gain: float = 1.0) -> float:
    """Seconds within which the finite-time law settles: 2·V(0)^(α/2) / (κα), divided by the gain.

    The factor 2 is in the paper's proof, and missing from its theorem.
    """
    if reason := not_undirected(graph) or not_connected(graph):
        raise InputError(f"there is no settling bound: {reason}")
    S = T_world_body @ P
    V = np.sum((S - S.mean(0)) ** 2) / 2
    kappa = (2 * graph.lambda2()) ** (1 - alpha / 2)
    return float(2 * V ** (alpha / 2) / (gain * kappa * alpha))

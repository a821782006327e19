"""The two laws of Tran and Ahn, in discrete time (docs/method.md). They differ only in an edge's weight."""

import math

import numpy as np

from swarmframe.base.arrays import Bools, Floats, Ints, identities
from swarmframe.base.kernel import inline, kernel
from swarmframe.estimators.assumptions import not_connected, not_undirected, without_spanning_tree
from swarmframe.estimators.baselines import level_poses
from swarmframe.estimators.interface import Estimator
from swarmframe.estimators.readings import Inbox, Motion, Setup, SightingKind, Sightings
from swarmframe.geometry import Graph
from swarmframe.geometry.algebra import (
    IDENTITY,
    ZERO,
    Mat,
    Pose,
    dot,
    gram_schmidt,
    inverse,
    pose,
    put_pose,
    put_vec,
    transpose,
    vec,
)

# A row of state is also the message: Q by rows, q, and the number of neighbours in the last round.
_DEGREE = 12


class _Law(Estimator):
    needs = SightingKind.POSE

    @property
    def P(self) -> Floats:
        """(n, 4, 4): a copy of the paper's auxiliary matrices."""
        P = identities(len(self._state))
        P[:, :3, :3], P[:, :3, 3] = self._state[:, :9].reshape(-1, 3, 3), self._state[:, 9:_DEGREE]
        return P

    def reset(self, setup: Setup) -> None:
        count = len(setup.ids)
        self._state = np.zeros((count, _DEGREE + 1))
        if self.settings.start == "random":
            self._state[:, :_DEGREE] = setup.random(_DEGREE)
        else:
            # Scales of unlike size keep evenly spread headings from averaging to a singular Q.
            scale = np.exp(2 * setup.random(1) - 1)
            self._state[:, :9] = scale * level_poses(setup.up)[:, :3, :3].mT.reshape(count, 9)
        self._waited = np.zeros(count)
        self._anchored = np.zeros(count, bool)
        self.poses = identities(count)
        self.predict(Motion.still(count))

    def predict(self, motion: Motion) -> None:
        _undo_motion(motion, self._state, self._waited, self._anchored, self.poses)

    def message(self) -> Floats:
        return self._state

    def _correct(self, sightings: Sightings, inbox: Inbox, alpha: float) -> None:
        gain = self.settings.gain
        _consensus(sightings, inbox.message, gain, alpha, self._anchored, self._state, self._waited, self.poses)


class Asymptotic(_Law):
    """The paper's first law: exponential agreement on any graph with a spanning tree."""

    def correct(self, sightings: Sightings, inbox: Inbox) -> None:
        self._correct(sightings, inbox, alpha=0.0)

    def broken_assumption(self, graph: Graph, anchors: Ints) -> str | None:
        return without_spanning_tree(graph, anchors)


class FiniteTime(_Law):
    """The paper's second law: agreement in finite time on a connected, undirected graph."""

    def correct(self, sightings: Sightings, inbox: Inbox) -> None:
        self._correct(sightings, inbox, self.settings.alpha)

    def broken_assumption(self, graph: Graph, anchors: Ints) -> str | None:
        return not_undirected(graph) or not_connected(graph)


@inline
def _load(row: Floats) -> Pose:
    return Pose(Mat(vec(row, 0), vec(row, 3), vec(row, 6)), vec(row, 9))


@inline
def _store(P: Pose, row: Floats, T_common_body: Floats) -> None:
    put_vec(row, 0, P.R.x)
    put_vec(row, 3, P.R.y)
    put_vec(row, 6, P.R.z)
    put_vec(row, 9, P.p)
    columns = transpose(P.R)
    R = gram_schmidt(columns.x, columns.y)
    put_pose(T_common_body, Pose(R, ZERO - R @ P.p))


@inline
def _power(base: float, alpha: float) -> float:
    return math.sqrt(base) if alpha == 0.5 else math.pow(base, alpha)  # a root is several times quicker


@kernel
def _undo_motion(motion: Motion, state: Floats, waited: Floats, anchored: Bools, poses: Floats) -> None:
    for i in range(len(state)):
        anchored[i] = motion.anchored[i]
        waited[i] += motion.dt[i]
        if anchored[i]:
            P = inverse(pose(motion.T_world_anchor[i]))
        else:
            P = inverse(pose(motion.T_before_now[i])) @ _load(state[i])
        _store(P, state[i], poses[i])


@kernel
def _consensus(
    sightings: Sightings,
    messages: Floats,
    gain: float,
    alpha: float,
    anchored: Bools,
    state: Floats,
    waited: Floats,
    poses: Floats,
) -> None:
    for i in range(len(state)):
        degree = 0
        for kind in sightings.kind[i]:
            degree += kind == SightingKind.POSE
        if degree == 0 or anchored[i]:
            continue
        P = _load(state[i])
        step_Q, step_q = IDENTITY * 0.0, ZERO
        for k in range(messages.shape[1]):
            if sightings.kind[i, k] != SightingKind.POSE:
                continue
            theirs = pose(sightings.T_body_target[i, k]) @ _load(messages[i, k])
            dQ, dq = theirs.R - P.R, theirs.p - P.p
            weight = gain * waited[i]
            if alpha > 0:
                squared = dot(dQ.x, dQ.x) + dot(dQ.y, dQ.y) + dot(dQ.z, dQ.z) + dot(dq, dq)
                weight /= _power(math.sqrt(squared + 1e-300), alpha)
            # The cap is the same at both ends of the edge, so it stops chatter and keeps the average.
            weight = min(weight, 1 / (1 + max(float(degree), messages[i, k, _DEGREE])))
            step_Q, step_q = step_Q + dQ * weight, step_q + dq * weight
        _store(Pose(P.R + step_Q, P.p + step_q), state[i], poses[i])
        state[i, _DEGREE] = degree
        waited[i] = 0

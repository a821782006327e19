"""The distributed filter: its state, and the order of its steps. docs/filter.md derives it."""

import cmath
import math
from typing import Any

import numpy as np

from swarmframe.base.arrays import Bools, Floats, Ints, identities
from swarmframe.base.kernel import inline, kernel
from swarmframe.estimators.assumptions import not_connected
from swarmframe.estimators.baselines import level_poses
from swarmframe.estimators.belief import (
    BELIEF,
    NO_MATRIX,
    VARIANCE_FLOOR,
    Blocks,
    Evidence,
    Record,
    add_evidence,
    covariance_of,
    gravity_evidence,
    move,
    no_evidence,
    restart_covariance,
    set_covariance,
    update,
)
from swarmframe.estimators.frame_fit import CONTACT, add_sample
from swarmframe.estimators.innovation import as_evidence, as_sample, innovation_of
from swarmframe.estimators.interface import Estimator
from swarmframe.estimators.membership import WORLD, found, greet, is_alone, leave, outranks, same_frame, seek_frame
from swarmframe.estimators.readings import Inbox, Motion, Setup, SightingKind, Sightings
from swarmframe.geometry import Graph
from swarmframe.geometry.algebra import IDENTITY, ZERO, heading, mat, pose, put_mat, put_pose, transpose, vec

_CONTACTS = 12  # neighbours remembered at once
_CALM_TIME = 0.3  # s without word of a better frame before a drone calls itself joined
_LOST_AFTER = 10  # rounds in which steady sightings all contradict a drone
_SEAM_AFTER = 60  # steady sightings on one link that contradict two drones which others bear out
_FIRST_TILT_VARIANCE = 0.1

_PRIVATE = np.dtype(
    [
        ("id", float),
        ("time", float),
        ("up", float, (3,)),
        ("up_variance", float),
        ("anchored", bool),
        ("calm_since", float),
        ("doubts", np.int64),
    ],
    align=True,
)


class Filter(Estimator):
    """A distributed Kalman filter for real sensors: level, leaderless and robust to outliers. The default."""

    shares_sightings = True
    joined: Bools
    covariance: Floats

    def reset(self, setup: Setup) -> None:
        count = len(setup.ids)
        self.poses = identities(count)
        self.joined = np.zeros(count, bool)
        self.covariance = np.zeros((count, 6, 6))
        self._drift = (setup.linear_noise**2 + VARIANCE_FLOOR, setup.angular_noise**2 + VARIANCE_FLOOR)
        self._beliefs: Any = np.zeros(count, BELIEF)
        self._private: Any = np.zeros(count, _PRIVATE)
        self._contacts: Any = np.zeros((count, _CONTACTS), CONTACT)
        self._private["id"] = setup.ids
        self._contacts["sender"], self._contacts["heard_at"] = -1, -np.inf
        _start(level_poses(setup.up), self._beliefs, self._private)
        self._publish()

    def predict(self, motion: Motion) -> None:
        _predict(motion, *self._drift, self._beliefs, self._private, self.poses)

    def message(self) -> Floats:
        return self._beliefs.view(float).reshape(len(self._beliefs), -1)

    def correct(self, sightings: Sightings, inbox: Inbox) -> None:
        self._correct(sightings, inbox)

    def broken_assumption(self, graph: Graph, anchors: Ints) -> str | None:
        return None if len(anchors) else not_connected(graph)

    def _correct(self, sightings: Sightings, inbox: Inbox) -> Bools:
        """Returns (n, k): which of the drones' own sightings were used."""
        heard = np.ascontiguousarray(inbox.message).view(BELIEF)
        used = np.zeros(inbox.sender.shape, bool)
        _correct(sightings, inbox, heard, *self._drift, self._beliefs, self._private, self._contacts, used)
        self._publish()
        return used

    def _publish(self) -> None:
        _publish(self._beliefs, self._private, self.poses, self.covariance, self.joined)


@kernel
def _start(poses: Floats, beliefs: Any, private: Any) -> None:
    for i in range(len(beliefs)):
        us = beliefs[i]
        put_pose(us.pose, pose(poses[i]))
        set_covariance(us, Blocks(IDENTITY * VARIANCE_FLOOR, NO_MATRIX, IDENTITY * _FIRST_TILT_VARIANCE))
        us.turn = 1
        found(us, math.inf, private[i].id)


@kernel
def _predict(
    motion: Motion, linear_drift: float, angular_drift: float, beliefs: Any, private: Any, poses: Floats
) -> None:
    for i in range(len(beliefs)):
        us, own = beliefs[i], private[i]
        move(us, pose(motion.T_before_now[i]), linear_drift * motion.dt[i], angular_drift * motion.dt[i])
        own.time, own.anchored, own.up_variance = motion.time[i], motion.anchored[i], motion.up_noise[i] ** 2
        for axis in range(3):
            own.up[axis] = motion.up[i, axis]
        if own.anchored:
            T_world_body = pose(motion.T_world_anchor[i])
            us.turn *= cmath.rect(1.0, heading(T_world_body.R @ transpose(mat(us.pose))))
            put_pose(us.pose, T_world_body)
            set_covariance(us, Blocks(IDENTITY * VARIANCE_FLOOR, NO_MATRIX, IDENTITY * VARIANCE_FLOOR))
            found(us, min(us.born, WORLD), WORLD)
        elif is_alone(us):
            # A frame of one's own is right by definition, but for its tilt.
            restart_covariance(us, 0.0, 0.0, ZERO)
        put_pose(poses[i], pose(us.pose))


@kernel
def _correct(
    sightings: Sightings,
    inbox: Inbox,
    heard: Any,
    linear_drift: float,
    angular_drift: float,
    beliefs: Any,
    private: Any,
    contacts: Any,
    used: Bools,
) -> None:
    for i in range(len(beliefs)):
        us, own = beliefs[i], private[i]
        evidence = no_evidence()
        borne_out = contradicted = seam = False
        for k in range(inbox.sender.shape[1]):
            if inbox.sender[i, k] < 0:
                continue
            them = heard[i, k, 0]
            contact = contacts[i, greet(contacts[i], inbox.sender[i, k], them, own.time)]
            if outranks(them, us):
                own.calm_since = own.time
            # A follower's pose only repeats what others told it, so it is no evidence yet.
            peers = same_frame(us, them) and own.time >= max(us.follows_until, them.follows_until)
            for end in range(2):
                by_us = end == 0
                if (sightings.kind[i, k] if by_us else inbox.seen_by.kind[i, k]) == SightingKind.NONE:
                    continue
                seen = innovation_of(us, them, sightings, inbox, i, k, by_us)
                steady = add_sample(contact, as_sample(us, them, seen), own.time, linear_drift, angular_drift)
                if not peers:
                    continue
                passes, news = as_evidence(us, them, seen)
                if passes:
                    evidence, borne_out, contact.conflicts = add_evidence(evidence, news), True, 0
                    used[i, k] |= by_us
                elif steady:
                    contradicted, contact.conflicts = True, contact.conflicts + 1
            if contact.conflicts >= _SEAM_AFTER and own.id < contact.sender:
                seam, contact.conflicts = True, 0
        if not own.anchored:
            _absorb(us, own, evidence, borne_out)
            own.doubts = 0 if borne_out else own.doubts + contradicted
        if own.doubts >= _LOST_AFTER:
            leave(us, own.id, contacts[i])
            own.doubts = 0
        elif seam:
            # Two parts of one frame have drifted apart. A twin that is a little older spreads over both.
            found(us, us.born - 1e-6, WORLD if own.anchored else own.id)
        born, founder = us.born, us.founder
        seek_frame(us, own.id, contacts[i], own.time, linear_drift, angular_drift)
        if us.born != born or us.founder != founder:
            own.calm_since = own.time


@inline
def _absorb(us: Record, own: Record, evidence: Evidence, has_sightings: bool) -> None:
    has_gravity = math.isfinite(own.up_variance)
    if has_gravity:
        evidence = add_evidence(evidence, gravity_evidence(mat(us.pose), vec(own.up, 0), own.up_variance))
        own.up_variance = math.inf
    if has_gravity or has_sightings:
        update(us, evidence)


@kernel
def _publish(beliefs: Any, private: Any, poses: Floats, covariance: Floats, joined: Bools) -> None:
    for i in range(len(beliefs)):
        us, own, P = beliefs[i], private[i], covariance_of(beliefs[i])
        put_pose(poses[i], pose(us.pose))
        put_mat(covariance[i], P.pp)
        put_mat(covariance[i, :, 3:], P.pr)
        put_mat(covariance[i, 3:], transpose(P.pr))
        put_mat(covariance[i, 3:, 3:], P.rr)
        joined[i] = own.anchored or (not is_alone(us) and own.time - own.calm_since >= _CALM_TIME)

"""Which common frame a drone of the filter belongs to, and how it enters and leaves one (docs/filter.md)."""

import cmath
import math
from typing import Any

from swarmframe.base.kernel import inline
from swarmframe.estimators.belief import Record, covariance_of, nudge, restart_covariance, turned
from swarmframe.estimators.frame_fit import MEMORY, TRUSTED, direction, fit_to_their_common_frame, no_fit, pool
from swarmframe.geometry.algebra import UP, position, put_vec, vec

WORLD = -1.0  # the founder of the anchors' frame, and the time of its birth
FOLLOW_TIME = 1.0  # s for which a newcomer is placed by its fits, while they average the noise down
HEADING_TO_ADOPT = 0.15  # rad: the largest standard deviation of a fitted yaw that is acted on


@inline
def is_alone(member: Record) -> bool:
    return math.isinf(member.born)


@inline
def same_frame(a: Record, b: Record) -> bool:
    return a.born == b.born and a.founder == b.founder


@inline
def outranks(a: Record, b: Record) -> bool:
    """The older frame wins, so that a newcomer never moves a team; the founder's id breaks ties."""
    return a.born < b.born or (a.born == b.born and a.founder < b.founder)


@inline
def found(us: Record, born: float, founder: float) -> None:
    us.born, us.founder, us.depth, us.follows_until = born, founder, 0.0, -math.inf


@inline
def leave(us: Record, own_id: float, contacts: Any) -> None:
    found(us, math.inf, own_id)
    for contact in contacts:
        contact.agreed = 0


@inline
def greet(contacts: Any, sender: int, them: Record, time: float) -> int:
    """Note a message in the sender's contact, or in the stalest one. Returns its index."""
    index = 0
    for c in range(len(contacts)):
        if contacts[c].sender == sender:
            index = c
            break
        if contacts[c].heard_at < contacts[index].heard_at:
            index = c
    contact = contacts[index]
    if contact.sender != sender:
        contact.sender, contact.agreed, contact.conflicts = sender, 0, 0
    contact.heard_at, contact.turn = time, them.turn
    contact.born, contact.founder, contact.depth = them.born, them.founder, them.depth
    put_vec(contact.origin, 0, position(them.pose) - turned(them.turn, vec(them.odometry, 0)))
    P = covariance_of(them)
    contact.position_variance, contact.heading_variance = (P.pp.x.x + P.pp.y.y) / 2, P.rr.z.z
    return index


@inline
def seek_frame(
    us: Record, own_id: float, contacts: Any, time: float, linear_drift: float, angular_drift: float
) -> None:
    """Adopt the best frame on offer, found one, or go on following the one just adopted."""
    best = -1
    for c in range(len(contacts)):
        if contacts[c].agreed >= TRUSTED and time - contacts[c].heard_at < MEMORY:
            best = c if best < 0 or outranks(contacts[c], contacts[best]) else best
    if best < 0:
        return
    offer = contacts[best]
    if is_alone(offer):
        if is_alone(us):
            found(us, time, own_id)
    elif us.founder == WORLD and us.depth == 0:
        # An anchor never moves: it answers a renewed frame with a renewed world.
        us.born = min(us.born, offer.born)
    elif outranks(offer, us) or (same_frame(offer, us) and time < us.follows_until):
        _place(us, offer, contacts, time, linear_drift, angular_drift)


@inline
def _place(us: Record, offer: Record, contacts: Any, time: float, linear_drift: float, angular_drift: float) -> None:
    """Take the pose that the fits to all members of the offered frame, nearer its founder than us, imply."""
    adopting = not same_frame(offer, us)
    fit, depth, position_variance, heading_variance = no_fit(), math.inf, math.inf, math.inf
    for contact in contacts:
        if contact.agreed >= TRUSTED and same_frame(contact, offer) and (adopting or contact.depth < us.depth):
            fit = pool(fit, fit_to_their_common_frame(contact, time))
            depth = min(depth, contact.depth + 1)
            position_variance = min(position_variance, contact.position_variance)
            heading_variance = min(heading_variance, contact.heading_variance)
    if abs(fit.spin) * HEADING_TO_ADOPT**2 < 1:
        return
    turn = direction(fit.spin).conjugate()
    lever = turned(turn, vec(us.odometry, 0) - fit.ours)
    nudge(us, fit.theirs + lever - position(us.pose), UP * cmath.phase(turn * us.turn.conjugate()))
    position_variance = max(position_variance, 1 / fit.weight + linear_drift * MEMORY / 2)
    restart_covariance(
        us, position_variance, max(heading_variance, 1 / abs(fit.spin) + angular_drift * MEMORY / 2), lever
    )
    if adopting:
        us.born, us.founder, us.depth, us.follows_until = offer.born, offer.founder, depth, time + FOLLOW_TIME

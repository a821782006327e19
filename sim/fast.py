"""The `fast` back end: PyBullet's step for a free body, a floor to rest on, and contacts that are only noticed."""

import math
from typing import Any

from swarmframe.assets.airframe import GRAVITY
from swarmframe.base.arrays import Floats, Ints
from swarmframe.base.kernel import inline, kernel
from swarmframe.geometry.algebra import (
    UP,
    ZERO,
    Pose,
    Vec,
    clip,
    cross,
    dot,
    exp_rotation,
    heading,
    norm,
    pose,
    position,
    put_pose,
    put_vec,
    unrotate,
    vec,
    yaw_rotation,
)
from swarmframe.sim.obstacles import offset_to
from swarmframe.sim.quadrotors import SCENERY, Hull, Quadrotors, exert
from swarmframe.sim.sweep import Sweep

_MOST_SPEED = 100.0  # where PyBullet clamps each component of a velocity


class FastEngine:
    def __init__(self, solids: Any) -> None:
        self._solids = solids

    def place(self, drones: Quadrotors) -> None:
        """There is no state but that in `drones`."""

    def advance(self, drones: Quadrotors, steps: int, sweep: Sweep) -> None:
        before = drones.T_world_body[:, :3, 3].copy()
        _fly(drones, steps)
        _notice_contacts(drones, before, steps, sweep.order, sweep.place, self._solids)

    def close(self) -> None:
        """Nothing is held."""


@inline
def _clamped(a: Vec) -> Vec:
    return Vec(
        clip(a.x, -_MOST_SPEED, _MOST_SPEED), clip(a.y, -_MOST_SPEED, _MOST_SPEED), clip(a.z, -_MOST_SPEED, _MOST_SPEED)
    )


@kernel
def _fly(drones: Quadrotors, steps: int) -> None:
    dt = drones.gains.dt
    for _ in range(steps):
        exert(drones)
        for i in range(len(drones.bodies)):
            body, wrench = drones.bodies[i], drones.wrench[i]
            R, p = pose(drones.T_world_body[i])
            inertia, w = vec(body.inertia, 0), unrotate(R, vec(body.spin, 0))
            torque = unrotate(R, vec(wrench, 3)) - cross(w, Vec(inertia.x * w.x, inertia.y * w.y, inertia.z * w.z))
            spin_up = R @ Vec(torque.x / inertia.x, torque.y / inertia.y, torque.z / inertia.z)
            spin = _clamped(vec(body.spin, 0) + spin_up * dt)
            velocity = _clamped(vec(body.velocity, 0) + (vec(wrench, 0) * (1 / body.mass) - UP * GRAVITY) * dt)
            T = Pose(exp_rotation(spin * dt) @ R, p + velocity * dt)
            if T.p.z < drones.hull.half_height:
                T, velocity, spin = (Pose(yaw_rotation(heading(R)), Vec(p.x, p.y, drones.hull.half_height)), ZERO, ZERO)
            put_pose(drones.T_world_body[i], T)
            put_vec(body.velocity, 0, velocity)
            put_vec(body.spin, 0, spin)


@inline
def _extent(T_world_body: Floats, direction: Vec, hull: Hull) -> float:
    """How far the collision disc reaches from its centre along a unit direction."""
    along = T_world_body[0, 2] * direction.x + T_world_body[1, 2] * direction.y + T_world_body[2, 2] * direction.z
    return hull.half_height * abs(along) + hull.radius * math.sqrt(max(1 - along * along, 0.0))


@inline
def _discs_touch(a: Floats, b: Floats, gap: Vec, hull: Hull) -> bool:
    """Unless one of a few likely axes separates them: exact for level discs, and cautious for tilted ones."""
    for axis in (gap, Vec(gap.x, gap.y, 0.0), Vec(a[0, 2], a[1, 2], a[2, 2]), Vec(b[0, 2], b[1, 2], b[2, 2])):
        direction = axis * (1 / (norm(axis) + 1e-12))
        if abs(dot(gap, direction)) > _extent(a, direction, hull) + _extent(b, direction, hull):
            return False
    return True


@inline
def _touches_solid(T_world_body: Floats, offset: Vec, hull: Hull) -> bool:
    """Likewise, from the offset to the nearest point of an upright solid."""
    for axis in (offset, Vec(offset.x, offset.y, 0.0), UP):
        direction = axis * (1 / (norm(axis) + 1e-12))
        if abs(dot(offset, direction)) > _extent(T_world_body, direction, hull):
            return False
    return True


@kernel
def _notice_contacts(drones: Quadrotors, before: Floats, steps: int, order: Ints, place: Floats, solids: Any) -> None:
    """Paths from `before` count as straight, and are tested at each physics step. The sweep is that from before."""
    T, hull = drones.T_world_body, drones.hull
    worlds, count = order.shape
    bounding = math.hypot(hull.radius, hull.half_height)
    for world in range(worlds):
        first, furthest = world * count, 0.0
        for i in range(first, first + count):
            move = position(T[i]) - vec(before[i], 0)
            furthest = max(furthest, dot(move, move))
            for s in range(len(solids)):
                offset = offset_to(solids[s], position(T[i]))
                if dot(offset, offset) <= 2 * (bounding * bounding + dot(move, move)):
                    for k in range(steps):
                        if _touches_solid(T[i], offset_to(solids[s], position(T[i]) - move * (k / steps)), hull):
                            drones.touched[i] = SCENERY
        for a in range(count):
            for b in range(a + 1, count):
                if place[world, b] - place[world, a] > 2 * (bounding + math.sqrt(furthest)):
                    break
                i, j = first + order[world, a], first + order[world, b]
                start = vec(before[j], 0) - vec(before[i], 0)
                change = position(T[j]) - position(T[i]) - start
                gap = start + change * clip(-dot(start, change) / (dot(change, change) + 1e-24), 0.0, 1.0)
                if dot(gap, gap) <= 4 * bounding * bounding:
                    for k in range(steps + 1):
                        if _discs_touch(T[i], T[j], start + change * (k / steps) if k else gap, hull):
                            drones.touched[i], drones.touched[j] = j - first, i - first

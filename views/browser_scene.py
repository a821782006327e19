"""Scenes drawn with viser."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from swarmframe.base.arrays import Floats, Ints
from swarmframe.geometry import so3
from swarmframe.scene import director
from swarmframe.scene.palette import STONE
from swarmframe.scene.shapes import (
    GHOST_SCALE,
    HUBS,
    HULL,
    HULL_HEIGHT,
    ROTOR_RADIUS,
    Bodies,
    Lines,
    Scene,
    circle,
    floor_grid,
    obstacle_faces,
    prism,
)
from swarmframe.sim.obstacles import Obstacle

LAYERS = ("drones", "estimates", *director.LAYERS, "obstacles", "floor")


class BrowserScene:
    """`api` is a viser server's `scene`."""

    def __init__(self, api: Any, obstacles: Sequence[Obstacle]) -> None:
        self._api = api
        self._nodes: dict[str, Any] = {}
        self._obstacles = None
        if obstacles:
            mesh = _triangles([face for obstacle in obstacles for face in obstacle_faces(obstacle)])
            self._obstacles = api.add_mesh_simple("/obstacles", *mesh, color=_bytes(STONE), opacity=0.6)
        api.configure_default_lights(cast_shadow=False)
        api.configure_environment_map(environment_intensity=0.35)

    def draw(self, scene: Scene, layers: Collection[str]) -> None:
        self._bodies("drones", scene.drones, scene.radius, None, "drones" in layers)
        self._bodies("estimates", scene.ghosts, GHOST_SCALE * scene.radius, 0.3, "estimates" in layers)
        self._bodies("origins", scene.origins, 0.004 * scene.camera.distance, None, "common frame" in layers)
        for name, lines in (scene.lines | {"floor": floor_grid(scene, pieces=12)}).items():
            self._lines(name, lines, name in layers)
        if self._obstacles is not None:
            self._obstacles.visible = "obstacles" in layers

    def _bodies(self, name: str, bodies: Bodies, scale: float, opacity: float | None, wanted: bool) -> None:
        if not self._show(name, wanted and len(bodies.poses) > 0):
            return
        values = {
            "batched_wxyzs": np.roll(so3.to_quaternion_xyzw(bodies.poses[:, :3, :3]), 1, axis=1).astype(np.float32),
            "batched_positions": bodies.poses[:, :3, 3].astype(np.float32),
            "batched_scales": np.full(len(bodies.poses), scale, np.float32),
            "batched_colors": _linear(bodies.colours),
        }
        if not self._update(name, values):
            mesh = _triangles(prism(circle(12), -1, 1) if name == "origins" else _quadrotor())
            self._nodes[name] = self._api.add_batched_meshes_simple(
                f"/{name}", *mesh, opacity=opacity, lod="off", flat_shading=True, **values
            )

    def _lines(self, name: str, lines: Lines, wanted: bool) -> None:
        if not self._show(name, wanted and len(lines.ends) > 0):
            return
        values = {
            "points": lines.ends.astype(np.float32),
            "colors": np.repeat(_linear(lines.paled)[:, None], 2, axis=1),
        }
        if not self._update(name, values):
            self._nodes[name] = self._api.add_line_segments(
                f"/{name}", thickness=1.3 * lines.width, thickness_units="screen", **values
            )

    def _show(self, name: str, visible: bool) -> bool:
        if name in self._nodes:
            self._nodes[name].visible = visible
        return visible

    def _update(self, name: str, values: dict[str, Any]) -> bool:
        """False if there is no such node yet."""
        for key, value in values.items() if name in self._nodes else ():
            setattr(self._nodes[name], key, value)
        return name in self._nodes


def _quadrotor() -> list[Floats]:
    faces = prism(HULL, -HULL_HEIGHT / 2, HULL_HEIGHT)
    for hub in HUBS:
        foot = hub * [1, 1, 0]
        side = 0.06 * np.array([-hub[1], hub[0], 0])
        faces += prism(np.array([-side, foot - side, foot + side, side, -side]), -0.03, 0.03)
        faces += prism(foot + 0.06 * circle(8), -0.1, hub[2] + 0.06)
        faces += prism(hub + ROTOR_RADIUS * circle(20), 0, 0.02)
    return faces


def _triangles(faces: list[Floats]) -> tuple[Floats, Ints]:
    """Vertices and their indices, from convex faces."""
    corners = np.array([face[[0, k, k + 1]] for face in faces for k in range(1, len(face) - 1)])
    return corners.reshape(-1, 3), np.arange(3 * len(corners)).reshape(-1, 3)


def _bytes(colours: Floats) -> Any:
    return np.rint(255 * colours).astype(np.uint8)


def _linear(colours: Floats) -> Any:
    """viser takes the colours of instances and of vertices as linear light."""
    return _bytes(colours**2.2)

"""The one 3D scene, and the ways to draw it."""

from swarmframe.scene.painter import Painter
from swarmframe.scene.snapshot import Snapshot
from swarmframe.scene.window import Window

__all__ = ["Painter", "Snapshot", "Window"]

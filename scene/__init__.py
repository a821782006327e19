"""The one 3D scene, and the ways to draw it."""

from swarmframe.scene.snapshot import Snapshot

Painter = Window = None

__all__ = ["Snapshot"]

"""Data that ships with the package, and the lookup for it."""

from swarmframe.assets.airframe import Airframe, load_airframe

__all__ = ["Airframe", "load_airframe"]

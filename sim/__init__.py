"""Bodies and rotors, sensors, radio, and the swarm that steps them."""

from swarmframe.sim.settings import SimSettings
from swarmframe.sim.swarm import Swarm

__all__ = ["SimSettings", "Swarm"]

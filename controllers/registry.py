"""Controllers by name."""

from typing import Any

import numpy as np

from swarmframe.base import plugins
from swarmframe.base.arrays import Floats
from swarmframe.controllers.formation import Consensus, LeaderFollower
from swarmframe.controllers.interface import Controller, ControllerSetup
from swarmframe.controllers.policy import Policy


class Zero(Controller):
    """Holds still: the baseline of doing nothing."""

    def act(self, observation: Floats) -> Floats:
        return np.zeros((*observation.shape[:-1], 4), np.float32)


CONTROLLERS: dict[str, type] = {
    "consensus": Consensus,
    "leader-follower": LeaderFollower,
    "policy": Policy,
    "zero": Zero,
}


def make_controller(name: str, setup: ControllerSetup, **options: Any) -> Controller:
    """A controller, ready to act, by built-in name, entry point or `module:Class`."""
    controller = plugins.create("controller", name, CONTROLLERS, Controller, options)
    controller.reset(setup)
    return controller

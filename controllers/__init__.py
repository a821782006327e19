"""Flight control, formation shapes and formation control."""

from swarmframe.controllers.actions import ActionSettings, action_channels
from swarmframe.controllers.formation import Consensus, LeaderFollower
from swarmframe.controllers.interface import Controller, ControllerSettings, ControllerSetup
from swarmframe.controllers.observation import Channel, observation_channels, read_observation
from swarmframe.controllers.policy import Policy, policy_features
from swarmframe.controllers.registry import make_controller
from swarmframe.controllers.shapes import make_shape

__all__ = [
    "ActionSettings",
    "Channel",
    "Consensus",
    "Controller",
    "ControllerSettings",
    "ControllerSetup",
    "LeaderFollower",
    "Policy",
    "action_channels",
    "make_controller",
    "make_shape",
    "observation_channels",
    "policy_features",
    "read_observation",
]

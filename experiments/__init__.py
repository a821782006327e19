"""Runs, replays, log folders, metrics and sweeps."""

from swarmframe.experiments.log import Log, read_log
from swarmframe.experiments.replaying import replay
from swarmframe.experiments.result import Result
from swarmframe.experiments.running import run

__all__ = ["Log", "Result", "read_log", "replay", "run"]

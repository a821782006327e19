"""Runs, replays, log folders, metrics and sweeps."""

from swarmframe.experiments.log import Log, read_log
from swarmframe.experiments.replaying import replay
from swarmframe.experiments.result import Result
from swarmframe.experiments.running import run
from swarmframe.experiments.study import Study
from swarmframe.experiments.sweeping import compare, sweep

__all__ = ["Log", "Result", "Study", "compare", "read_log", "replay", "run", "sweep"]

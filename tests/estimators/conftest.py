import pytest

from swarmframe.envs import load_scenario
from swarmframe.experiments import run
from swarmframe.sim import Swarm


@pytest.fixture
def fly():
    """Runs a scenario with dotted keys laid over it."""

    def fly(scenario, *overrides, estimator=None, **keys):
        for more in overrides:
            keys |= more
        return run(load_scenario(scenario, keys), estimator=estimator, backend="fast")

    return fly


@pytest.fixture
def start():
    """A swarm at time zero, with one world for each seed."""

    def start(scenario, overrides, seeds=0):
        swarm = Swarm(load_scenario(scenario, overrides), backend="fast")
        swarm.reset(seeds)
        return swarm

    return start

import numpy as np
import pytest

from swarmframe.base.settings import nest
from swarmframe.estimators import Estimator
from swarmframe.sim import SimSettings, Swarm

PLAIN = {"sensors.preset": "ideal", "estimator.name": "dead-reckoning"}


@pytest.fixture
def make():
    """Swarms from dotted keys, reset, and closed after the test. Sensors are ideal unless the keys say otherwise."""
    made = []

    def make(*keys, seed=0, **options):
        settings = SimSettings.parse(nest({key: value for more in (PLAIN, *keys) for key, value in more.items()}))
        made.append(Swarm(settings, **options))
        made[-1].reset(seed)
        return made[-1]

    yield make
    for swarm in made:
        swarm.close()


@pytest.fixture
def record():
    """Step a swarm, and stack what each of `reads` gives after every step."""

    def record(swarm, steps, *reads, action=None):
        rows = []
        for _ in range(steps):
            swarm.step(action)
            rows.append([np.array(read(swarm)) for read in reads])
        columns = [np.array(column) for column in zip(*rows, strict=True)]
        return columns[0] if len(reads) == 1 else columns

    return record


@pytest.fixture
def everything():
    """All that a swarm shows, with one row per drone."""

    def everything(swarm):
        shown = [swarm.T_world_body, swarm.T_common_body, swarm.velocity, swarm.joined, swarm.alive, swarm.colliding]
        shown += [swarm.bytes_sent, *swarm.motion[:5], swarm.relative.targets, swarm.proximity.obstacles[..., 0]]
        return np.hstack([np.reshape(part, (len(swarm.alive), -1)) for part in shown])

    return everything


class Listener(Estimator):
    """Broadcasts its id and the time, and keeps what it is given."""

    def reset(self, setup):
        self.poses, self.ids = np.tile(np.eye(4), (len(setup.ids), 1, 1)), setup.ids
        self.time = np.zeros(len(setup.ids))

    def predict(self, motion):
        self.time = motion.time.copy()

    def message(self):
        return np.column_stack([self.ids, self.time])

    def correct(self, sightings, inbox):
        self.sightings, self.inbox = sightings, inbox


class Sharer(Listener):
    shares_sightings = True


@pytest.fixture
def listener():
    return Listener()


@pytest.fixture
def sharer():
    return Sharer()

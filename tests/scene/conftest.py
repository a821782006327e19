import numpy as np
import pytest

from swarmframe.geometry import se3
from swarmframe.scene import Snapshot


@pytest.fixture
def snapshot():
    """Makes a team on a circle whose estimates are right, in a common frame far from the world's."""

    def make(count=4, time=0.0, centre=(0, 0, 1), spread=1.0, **changes):
        angle = 2 * np.pi * np.arange(count) / count
        truth = se3.exp(np.outer(angle, [0, 0, 0, 0, 0, 1]))
        truth[:, :3, 3] = centre + spread * np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])
        fields = {
            "T_world_body": truth,
            "T_common_body": se3.exp([0.3, -0.2, 0.1, 0, 0, 2.0]) @ truth,
            "alive": np.ones(count, bool),
            "links": np.column_stack([np.arange(count), (np.arange(count) + 1) % count]),
            "goals": None,
            "obstacles": (),
            "radius": 0.07,
        }
        return Snapshot(time=time, **fields | changes)

    return make

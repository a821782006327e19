"""Prescribed twists and recorded tracks, and settings that cannot be run."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from swarmframe.base.errors import InputError
from swarmframe.geometry import Track, se3


def test_a_constant_twist_draws_a_circle_that_travels(make, record):
    motion = {"kind": "twist", "twists": [[2, 0, 0, 0, 0, 1]], "travel": (0, 0, 0.5)}
    swarm = make({"motion": motion, "swarm": {"count": 1, "positions": [[0, 0, 0]], "headings": [0]}})
    time, places = record(swarm, 200, lambda s: s.time[0], lambda s: s.T_world_body[0, :3, 3])
    assert places == pytest.approx(np.column_stack([2 * np.sin(time), 2 - 2 * np.cos(time), 0.5 * time]))


def test_tracks_start_at_zero_and_are_interpolated(make, record):
    def spinning(times):
        return se3.from_parts(
            Rotation.from_rotvec(np.outer(times, [0, 0.2, 0.3])).as_matrix(), np.outer(times, [1, 2, 0])
        )

    times = np.array([0, 0.33, 4, 4.01, 9, 13])
    tracks = [Track(times + start, spinning(times)) for start in (1e6, 5)]
    swarm = make({"motion.kind": "recorded", "swarm.count": 2}, tracks=tracks)
    time, poses = record(swarm, 600, lambda s: s.time[0], lambda s: s.T_world_body)
    assert np.abs(poses - spinning(time)[:, None]).max() < 1e-8


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("rate", 60),
        ("action.rate", 7),
        ("aero.wind_velocity", (1e200, 0, 0)),
        ("motion.twists", [[1e200] * 6]),
        ("swarm.positions", [[1e200 * k, 0, 0] for k in range(8)]),
        ("swarm.anchors", [8]),
        ("obstacles", [{"kind": "box", "position": (1e200, 0), "size": (1, 1, 1)}]),
        ("sensors.velocity.rate", 1e200),
        ("radio.graph", {"kind": "edges", "edges": [[0, 8]]}),
    ],
)
def test_what_cannot_be_run_is_refused_by_its_key(make, key, value):
    with pytest.raises(InputError, match=f"^{key}"):
        make({key: value})

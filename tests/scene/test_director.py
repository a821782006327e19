import dataclasses
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from swarmframe.geometry import se3
from swarmframe.scene.director import Director
from swarmframe.scene.painter import SIZE
from swarmframe.scene.shapes import length_text


def test_right_estimates_lie_on_their_drones_and_their_frames_merge(snapshot):
    now = snapshot()
    scene = Director().compose(now)
    assert_allclose(scene.ghosts.poses, now.T_world_body, atol=1e-12)
    assert_allclose(scene.origins.poses, [se3.exp([-0.3, 0.2, -0.1, 0, 0, -2.0])] * 4, atol=1e-12)
    assert scene.error < 1e-12


def test_the_team_is_aligned_as_one_so_a_wrong_shape_shows(snapshot):
    scene = Director().compose(snapshot(T_common_body=snapshot(spread=1.5).T_common_body))
    assert scene.error == pytest.approx(0.5)
    assert_allclose(np.linalg.norm(np.diff(scene.lines["tethers"].ends, axis=1), axis=-1), 0.5)


def test_a_goal_at_the_estimate_is_drawn_around_the_drone(snapshot):
    now = snapshot()
    scene = Director().compose(dataclasses.replace(now, goals=now.T_common_body[:, :3, 3]))
    assert_allclose(scene.lines["goals"].ends.reshape(4, -1, 3).mean(1), now.T_world_body[:, :3, 3], atol=1e-9)


def test_dead_and_diverged_drones_have_no_ghost_and_do_not_move_the_others(snapshot):
    now = snapshot(6, alive=np.arange(6) != 0)
    now.T_common_body[0, :3, 3], now.T_common_body[1] = 50, np.nan
    scene = Director().compose(now)
    assert len(scene.drones.poses) == 6
    assert_allclose(scene.ghosts.poses, now.T_world_body[2:], atol=1e-12)


@pytest.mark.parametrize(("speed", "growth"), [(0, 0), (30, 0), (0, 20), (5, -0.9)])
def test_the_camera_keeps_every_drone_in_view_and_large(snapshot, speed, growth):
    director = Director()
    for time in np.arange(0, 1, 0.04):
        now = snapshot(8, time, centre=(speed * time, 0, 1), spread=2 * (1 + growth * time))
        scene = director.compose(now)
        pixels = scene.camera.project(now.T_world_body[:, :3, 3], SIZE)[0]
        assert ((pixels > 0) & (pixels < SIZE)).all()
        edges = scene.camera.target + np.outer([-1, 1], [0, 0, scene.radius])
        assert np.ptp(scene.camera.project(edges, SIZE)[0][:, 1]) > 25
    said = re.findall(r"([\d.]+)x life size", "".join(scene.remarks)) or [1]
    assert float(said[0]) == pytest.approx(scene.radius / 0.07, rel=0.05)


def test_one_wild_estimate_does_not_shrink_the_team(snapshot):
    wild = snapshot()
    wild.T_common_body[0, 0, 3] = 1e6
    assert Director().compose(wild).camera.distance < 1.5 * Director().compose(snapshot()).camera.distance


def test_trails_are_bounded_and_start_anew_when_time_goes_back(snapshot):
    director = Director()
    for step in range(300):
        director.follow(snapshot(time=step / 10, centre=(step, 0, 1)))
    ends = director.compose(snapshot(time=30, centre=(300, 0, 1))).lines["trails"].ends
    assert 250 < ends[..., 0].min() < 270
    assert np.abs(director.compose(snapshot()).lines["trails"].ends).max() <= 1


@pytest.mark.parametrize(
    ("metres", "text"), [(0, "0.0 mm"), (2e-8, "2e-08 m"), (0.0067, "6.7 mm"), (0.25, "25.0 cm"), (12, "12.00 m")]
)
def test_lengths_read_well(metres, text):
    assert length_text(metres) == text

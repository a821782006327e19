import subprocess
import sys

import numpy as np
import pytest

from swarmframe.scene import Painter
from swarmframe.scene.camera import BACK, Camera
from swarmframe.scene.director import Director
from swarmframe.scene.painter import SIZE
from swarmframe.scene.palette import drone_colours
from swarmframe.sim.obstacles import Obstacle


def test_each_drone_is_painted_in_its_colour_where_the_camera_sees_it(snapshot):
    now = snapshot()
    picture = Painter().paint(now)
    assert (picture.shape, picture.dtype) == ((SIZE[1], SIZE[0], 3), np.uint8)
    centres = Director().compose(now).camera.project(now.T_world_body[:, :3, 3], SIZE)[0]
    for centre, colour in zip(centres, drone_colours(4), strict=True):
        rows, columns = np.nonzero(np.abs(picture[:-45] - 255 * colour).max(-1) < 30)
        assert len(rows) > 100
        assert np.hypot(np.median(columns) - centre[0], np.median(rows) - centre[1]) < 12


def test_the_picture_is_not_mirrored():
    origin, x, y, z = Camera(np.zeros(3), 10.0).project(np.vstack([np.zeros(3), np.eye(3)]), SIZE)[0] * [1, -1]
    assert BACK[2] > 0
    assert z[1] > origin[1]
    assert np.linalg.det([x - origin, y - origin]) > 0  # from above, x turns anticlockwise into y


def test_reset_forgets_the_episode(snapshot):
    painter = Painter()
    first = painter.paint(snapshot(time=1.0))
    painter.paint(snapshot(time=0.5, centre=(1, 0, 2)))
    assert not np.array_equal(painter.paint(snapshot(time=1.0)), first)
    painter.reset()
    assert np.array_equal(painter.paint(snapshot(time=1.0)), first)


@pytest.mark.parametrize(
    "changes",
    [
        {"count": 1},
        {"count": 1000, "spread": 30.0},
        {"spread": 0.0},
        {"centre": (4e5, 5e6, 300)},
        {"alive": np.zeros(4, bool)},
        {"has_truth": np.zeros(4, bool)},
        {"has_estimate": np.zeros(4, bool), "links": np.empty((0, 2), int)},
        {"T_common_body": np.full((4, 4, 4), np.inf), "goals": np.full((4, 3), np.nan)},
    ],
)
def test_odd_teams_are_still_seen(snapshot, changes):
    assert (Painter().paint(snapshot(**changes))[70:-45].min(-1) < 120).sum() > 30


@pytest.mark.parametrize("kind", ["box", "pillar"])
def test_obstacles_are_painted(snapshot, kind):
    obstacle = Obstacle(kind=kind, position=(0, 0), size=(0.4, 0.4, 1.0))
    assert (Painter().paint(snapshot(obstacles=(obstacle,))) != Painter().paint(snapshot())).any(-1).sum() > 5000


def test_importing_the_scene_loads_neither_pybullet_nor_matplotlib():
    code = "import sys, swarmframe.scene; print({'pybullet', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"

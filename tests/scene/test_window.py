import contextlib
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from PIL import ImageGrab

from swarmframe.base.errors import InputError
from swarmframe.scene import Window
from swarmframe.scene.palette import drone_colours
from swarmframe.sim.obstacles import Obstacle

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux names its display in DISPLAY")


@contextlib.contextmanager
def virtual_display(monkeypatch, *options):
    command = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-noreset", "-screen", "0", "1120x640x24", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            monkeypatch.setenv("DISPLAY", f":{int(server.stdout.readline())}")
            yield
        finally:
            server.terminate()


def xdotool(*words):
    subprocess.run(["xdotool", "search", "--name", "Bullet", *words], check=True)


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def test_without_a_display_it_points_to_the_other_ways(monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    with pytest.raises(InputError, match=r"DISPLAY is not set.*--video.*swarmframe view"):
        Window()


@pytest.mark.extras
def test_a_dead_display_is_refused(monkeypatch):
    with virtual_display(monkeypatch):
        pass
    with pytest.raises(InputError, match=r"does not answer.*--video"):
        Window()


@pytest.mark.extras
def test_a_display_without_opengl_is_refused(monkeypatch):
    with virtual_display(monkeypatch, "-extension", "GLX"), pytest.raises(InputError, match=r"OpenGL.*--video"):
        Window()


@pytest.mark.extras
def test_it_draws_keeps_to_real_time_pauses_and_survives_being_closed(monkeypatch, snapshot, tmp_path, capfd):
    shown, done = [], threading.Event()
    pillar = Obstacle(kind="pillar", position=(0, 2), size=(0.3, 0.3, 1.5))

    def fly():
        while not done.is_set():
            window.show(snapshot(time=len(shown) / 50, obstacles=(pillar,)))
            shown.append(time.monotonic())

    def drones_are_drawn():
        picture = ImageGrab.grab()
        picture.save(tmp_path / "window.png")
        pixels = np.array(picture, float).reshape(-1, 3) + 1e-9
        likeness = (
            pixels @ drone_colours(4).T / np.outer(*(np.linalg.norm(c, axis=1) for c in (pixels, drone_colours(4))))
        )
        return ((likeness > 0.998).sum(0) > 100).all()

    def stands_still():
        before = len(shown)
        time.sleep(1)
        return len(shown) == before

    with virtual_display(monkeypatch), contextlib.closing(Window()) as window:
        flight = threading.Thread(target=fly, daemon=True)
        flight.start()
        try:
            eventually(lambda: len(shown) > 60 and drones_are_drawn())
            assert shown[60] - shown[0] > 1.0  # 1.2 s are due; load can only make it longer
            xdotool("windowfocus", "key", "space")
            eventually(stands_still)
            ImageGrab.grab().save(tmp_path / "paused.png")
            xdotool("windowfocus", "key", "space")
            eventually(lambda: not stands_still())
            xdotool("windowfocus", "key", "space")
            eventually(stands_still)
            paused_at = len(shown)
            xdotool("windowkill")
            eventually(lambda: len(shown) > paused_at + 5000)  # 100 s of flight: the pacing has ended too
        finally:
            done.set()
    flight.join()
    assert capfd.readouterr().out == ""

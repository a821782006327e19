import json
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture
def repository(tmp_path):
    """The files that git tracks, as they are now, in a repository of their own."""
    clone = tmp_path / "clone"
    for name in call("git", "ls-files", "-z", cwd=ROOT).stdout.split("\0"):
        if (ROOT / name).is_file():
            (clone / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, clone / name)
    for arguments in (["init"], ["add", "."], ["commit", "-m", "All"]):
        call("git", "-c", "user.name=test", "-c", "user.email=test@localhost", *arguments, cwd=clone)
    return clone


@pytest.mark.extras
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_in_an_empty_folder(repository, tmp_path, source):
    requirement = f"git+{repository.as_uri()}"
    if source == "wheel":
        call(sys.executable, "-m", "build", "--outdir", tmp_path / "dist", repository)
        (requirement,) = (tmp_path / "dist").glob("*.whl")
    site, empty = tmp_path / "site", tmp_path / "empty"
    call(sys.executable, "-m", "pip", "install", "--no-deps", "--target", site, requirement)
    shutil.rmtree(repository)
    empty.mkdir()
    # -S hides the editable install, while the dependencies are still found.
    options = {"cwd": empty, "env": os.environ | {"PYTHONPATH": f"{site}{os.pathsep}{sysconfig.get_path('purelib')}"}}
    command = sys.executable, "-S", site / "bin" / "swarmframe", "run"
    first, second = (call(*command, "formation", "--json", **options) for _ in range(2))
    assert json.loads(first.stdout)["success"]
    assert "Compiling" in first.stderr
    assert "Compiling" not in second.stderr
    call(*command, "recorded", "--no-log", **options)
    call(*command, "formation", "--no-log", "--set", "controller.name=policy", **options)

"""The tracks of a log folder, as read by the tool that most people judge trajectories with."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest


@pytest.mark.extras
@pytest.mark.parametrize(("kind", "relation"), [("estimate", "trans_part"), ("odometry", "full")])
def test_evo_ape_finds_the_errors_that_we_do(paper_run, tmp_path, kind, relation):
    files = [paper_run.folder / folder / f"{paper_run.names[1]}.tum" for folder in ("truth", kind)]
    command = [Path(sys.executable).with_name("evo_ape"), "tum", *files, "--pose_relation", relation]
    command += ["--align_origin"] * (kind == "odometry")
    output = subprocess.check_output(command, env=os.environ | {"HOME": str(tmp_path)}, text=True)
    misses = (paper_run.T_world_body - paper_run.T_common_body)[:, 1, :3, 3]
    expected = np.sqrt((misses**2).sum(1).mean()) if kind == "estimate" else 0.0  # ideal odometry does not drift
    assert float(re.search(r"rmse\s+(\S+)", output)[1]) == pytest.approx(expected, abs=2e-6)

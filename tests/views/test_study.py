import json
import subprocess
import sys

import numpy as np
import pytest
from typer.testing import CliRunner

from swarmframe.cli.app import app
from swarmframe.experiments import sweep
from swarmframe.views.study import write_study_report
from swarmframe.views.study_figures import study_plots

HERE = ["--workers", "1", "--set", "duration=0.5"]


def test_compare_writes_its_table_figures_and_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command = ["compare", "paper-asymptotic", "--estimators", "finite-time,asymptotic,oracle", "--seeds", "2", *HERE]
    refused, law, oracle = json.loads(CliRunner().invoke(app, [*command, "--json"], catch_exceptions=False).stdout)
    assert list(refused["errors"].values()) == [2]
    assert oracle["metrics"]["team_position_error"]["mean"] < 1e-9 < law["metrics"]["team_position_error"]["mean"]
    assert law["metrics"]["settling_time"] == {"mean": None, "low": None, "high": None, "n": 0}
    folder = tmp_path / "runs" / "paper-asymptotic-compare"
    page = (folder / "report.html").read_text(encoding="utf-8")
    for words in ("2 of 6 runs gave no result", "cannot converge", "Difference from asymptotic", "never"):
        assert words in page
    assert page.count('src="data:image/png') == page.count("src=") == 2
    assert (folder / "figures" / "error-over-time.pdf").read_bytes().startswith(b"%PDF")


def test_a_different_sweep_gets_the_next_folder_and_the_same_one_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for loss, folder in ((0, "ring-sweep"), (0.5, "ring-sweep-2"), (0, "ring-sweep")):
        command = ["sweep", "ring", "--seeds", "1", "--set", f"radio.loss={loss}", *HERE]
        assert CliRunner().invoke(app, command, catch_exceptions=False).stdout.endswith(f"{folder}/report.html\n")


def test_values_stay_text_and_keys_stay_in_the_folder(tmp_path):
    values = ["<script>alert(1)</script>", r"$\broken{$"]
    vary = {"controller.options.a/b": values, "radio.loss": [0, 0.5]}
    study = sweep("ring", vary, seeds=1, overrides={"duration": 0.2}, workers=1)
    page = write_study_report(study, tmp_path).read_text(encoding="utf-8")
    assert "<script" not in page
    assert "&lt;script&gt;alert(1)" in page
    assert (tmp_path / "figures" / "by-controller-options-a-b.png").exists()


def test_plots_show_the_runs_numbers():
    gains = [10, 0.1, 1]
    overrides = {"duration": 1, "estimator.name": "asymptotic"}
    study = sweep("ring", {"estimator.gain": gains}, seeds=3, overrides=overrides, workers=1)
    final = np.reshape([row["team_position_error"] for row in study.rows], (3, 3))
    over_time, by_gain = (plot.figure.axes[0] for plot in study_plots(study))
    assert [line.get_ydata()[-1] for line in over_time.lines] == pytest.approx(np.median(final, axis=1), rel=1e-3)
    assert by_gain.lines[-1].get_xdata() == pytest.approx(sorted(gains))
    assert by_gain.lines[-1].get_ydata() == pytest.approx(final.mean(axis=1)[np.argsort(gains)])


def test_help_imports_neither_numba_nor_pybullet():
    program = "from swarmframe.cli import main; main()"
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-c", program, "sweep", "--help"], capture_output=True, text=True
    )
    assert "Run every combination" in done.stdout
    assert not {"numba", "pybullet"} & set(done.stderr.split())

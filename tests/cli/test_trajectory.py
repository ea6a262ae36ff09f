"""nairm trajectory: its run folder, and resuming after every way of being stopped."""

import errno
import os
import signal
from itertools import count
from pathlib import Path

import numpy as np
import pytest
import xarray

from nairm_cli.jobs import trajectory as job
from nairm_cli.storage.steps import CHECKPOINT, Journal
from tests.children import Nairm

OSCILLATOR = """
problem:
  equations: {a: -b, b: a, c: -10*(c - a*b) + a^2 - b^2}
point:
  values: {a: 1, b: 0}
trajectory: {t_end: 1}
"""
STABLE = """
problem:
  equations: {x: -x, y: y + x^2 + cos(t)}
manifold: {kind: stable, about: [0, -0.5]}
point:
  values: [1]
trajectory: {t_end: 1}
"""
FINISHED_FILES = {"config.yaml", "result.h5", "run.log", "summary.json"}


def command(text, *overrides):
    Path("c.yaml").write_text(text)
    return ["trajectory", "c.yaml", *(word for override in overrides for word in ("--set", override))]


def stored(folder):
    return xarray.load_dataset(Path(folder) / "result.h5", engine="h5netcdf")


def at_row(number, act, patch=setattr):
    """Save at every step, and act once this row is in the journal but not yet in a checkpoint."""
    append, rows = Journal.append, count(1)

    def appending(journal, row):
        append(journal, row)
        if next(rows) == number:
            journal._flush()
            act()

    patch(Journal, "append", appending)
    patch(job.Pace, "run", lambda pace, save: save() or True)


def test_the_run_folder_holds_the_steps_on_named_axes(nairm, monkeypatch):
    monkeypatch.setattr("nairm_cli.storage.steps.BLOCK_BYTES", 500)  # so that it is written in pieces
    outcome = nairm(*command(OSCILLATOR, "output.decoupled=true"), "--out", "run", "--json")
    summary, data = outcome.json, stored("run")
    t = data.t.values
    assert (outcome.code, summary["status"], data.attrs["status"]) == (0, "converged", "converged")
    assert {path.name for path in Path("run").iterdir()} == FINISHED_FILES
    assert (summary["t"], summary["p"], summary["steps"]) == (1, 2, len(t) - 1)
    assert summary["u"] == data.u[-1].values.tolist()
    assert [summary["T"], summary["error_estimate"]] == [data["T"][-1], data.error_estimate[-1]]
    assert summary["largest_difference"] == abs(data.difference).max()
    np.testing.assert_allclose(data.u, np.transpose([np.cos(t), np.sin(t), np.sin(2 * t) / 2]), atol=1e-6)
    np.testing.assert_allclose(data.u - data.full, data.difference)
    np.testing.assert_allclose(data.y, (data.Q * data.u).sum("variable"), atol=1e-15)
    np.testing.assert_allclose((data.x**2).sum("fast") + (data.y**2).sum("slow"), (data.u**2).sum("variable"))
    assert data.householder.dims == data.Q.dims == ("t", "variable", "slow")
    np.testing.assert_allclose(data.A[:, 0, 0] + np.einsum("nii->n", data.B), -10)  # the divergence
    assert nairm("show", "run", "--json").json == summary


@pytest.mark.parametrize("method", ["dopri5", "full"])
def test_the_screen_is_shown_again_and_the_residual_is_stored(nairm, method):
    text = "problem: {name: rotating2d, parameters: {sigma: 0}}\npoint: {values: [0.1]}"
    outcome = nairm(*command(text, "trajectory.t_end=1", f"trajectory.method={method}"), "--out", "run")
    assert outcome.code == 0
    assert ("difference from the full system" in outcome.stdout) == (method != "full")
    assert nairm("show", "run").stdout == outcome.stdout
    assert abs(stored("run").residual).max() < 1e-6


def test_too_many_steps_are_refused_before_any_folder_is_made(nairm):
    outcome = nairm(*command(OSCILLATOR.replace("t_end: 1", "t_end: 1e9, method: rk4, dt: 1e-9")))
    assert (outcome.code, outcome.stdout, Path("runs").exists()) == (2, "", False)
    assert "c.yaml:6: trajectory.dt" in outcome.stderr


def test_a_failed_run_keeps_its_steps(nairm):
    outcome = nairm(*command(OSCILLATOR, "trajectory.max_steps=3"), "--out", "run", "--json")
    data = stored("run")
    assert (outcome.code, outcome.json["steps"], data.attrs["status"]) == (1, 3, "failed")
    assert outcome.json["u"] == data.u[-1].values.tolist()
    np.testing.assert_allclose(data.u[:, 0], np.cos(data.t), atol=1e-6)


@pytest.mark.parametrize(
    ("number", "text", "overrides"),
    [
        (signal.SIGINT, OSCILLATOR, ["trajectory.method=ab4", "trajectory.dt=0.1"]),
        (signal.SIGTERM, OSCILLATOR, ["trajectory.every=0.06"]),
        (signal.SIGKILL, OSCILLATOR, []),
        (signal.SIGKILL, OSCILLATOR, ["trajectory.method=full"]),
        (signal.SIGKILL, OSCILLATOR, ["trajectory={restart: true, method: euler, dt: 0.2, t_end: 1}"]),
        (signal.SIGKILL, STABLE, []),
    ],
    ids=["Ctrl-C", "SIGTERM", "kill", "kill-full", "kill-restart", "kill-stable"],
)
def test_a_stopped_run_is_readable_and_resumes_to_the_same_numbers(
    nairm, monkeypatch, number, text, overrides
):
    monkeypatch.setattr("nairm_cli.numerics.flow.LEG_STEPS", 20)  # so that the full system resumes midway
    arguments = [*command(text, *overrides), "--json", "--out"]
    whole = nairm(*arguments, "whole").json

    def prepare():
        at_row(5, lambda: os.kill(os.getpid(), number))

    stopped = Nairm(*arguments, "run", prepare=prepare).outcome()
    assert stopped.code in (-number, 128 + number)
    assert "Traceback" not in stopped.stderr
    shown, part = nairm("show", "run", "--json"), stored("run")
    assert (shown.code, shown.json["status"], part.attrs["status"]) == (1, "failed", "failed")
    assert 0 < part.t[-1] <= shown.json["t"] < 1
    xarray.testing.assert_equal(part, stored("whole").isel(t=slice(len(part.t))))

    resumed = nairm(*arguments, "run", "--resume").json
    assert f"after {shown.json['steps']} steps" in Path("run/run.log").read_text()
    xarray.testing.assert_identical(stored("run"), stored("whole"))
    assert {key for key in whole if whole[key] != resumed[key]} == {"run_dir", "solve_seconds"}
    assert {path.name for path in Path("run").iterdir()} == FINISHED_FILES


def test_a_full_disk_loses_only_the_unsaved_steps(nairm, monkeypatch):
    arguments = [*command(OSCILLATOR), "--json", "--out"]
    nairm(*arguments, "whole")

    def full_disk(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patches:
        at_row(4, lambda: patches.setattr(Journal, "_flush", full_disk), patches.setattr)
        outcome = nairm(*arguments, "run")
    assert (outcome.code, len(stored("run").t)) == (1, 3)
    assert "--resume" in outcome.json["message"]
    assert nairm(*arguments, "run", "--resume").code == 0
    xarray.testing.assert_identical(stored("run"), stored("whole"))


def test_a_damaged_checkpoint_is_named_and_the_saved_steps_are_left(nairm):
    arguments = [*command(OSCILLATOR, "trajectory.max_steps=3"), "--out", "run"]
    nairm(*arguments)
    Path("run", CHECKPOINT).write_bytes(b"PK")
    outcome = nairm(*arguments, "--resume")
    assert f"is damaged: {CHECKPOINT}" in outcome.stdout + outcome.stderr
    assert len(stored("run").t) == 4

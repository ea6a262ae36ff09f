import runpy
from pathlib import Path

import numpy as np
import pytest

from nairm_cli import InputError, load_reduced
from nairm_cli.algorithms.reduce.sampling import Chain

CONFIG = """\
problem:
  equations: {y: -y, x: -rate*(x - y^2 - k*cos(t)) - 2*y^2 - k*sin(t)}
  parameters: {k: 0.5, rate: 40}
reduce:
  over: {y: [0, 1]}
  period: 2*pi
  parameters: {k: [0, 1]}
  tol: 1e-5
  horizon: 2
"""


@pytest.fixture
def config(nairm):
    Path("model.yaml").write_text(CONFIG)
    return "model.yaml"


def test_a_run_is_shown_drawn_loaded_and_followed(nairm, config):
    run = nairm("reduce", config, "--out", "run", "--json", "--plot")
    assert run.code == 0 and run.json["coordinates"] == ["y"]
    assert max(run.json["error_estimate"], run.json["trajectory_error"]) < 2e-5
    assert {path.name for path in Path("run").glob("*.png")} == {
        "manifold.png",
        "errors.png",
        "solutions.png",
    }
    screen = nairm("show", "run").stdout
    assert "than the full system" in screen and max(map(len, screen.splitlines())) <= 80
    for lift in (load_reduced("run").lift, runpy.run_path("run/reduced.py")["lift"]):
        assert lift(50.0, [0.5], k=0.9)[1] == pytest.approx(0.25 + 0.9 * np.cos(50), abs=2e-5)

    settings = [
        "point.values=[0.8]",
        "trajectory.t_end=3",
        "trajectory.model=run",
        "problem.parameters.k=0.2",
    ]
    follow = ["trajectory", config, "--json", *(word for setting in settings for word in ("--set", setting))]
    y = 0.8 * np.exp(-3)
    assert nairm(*follow, "--out", "path", "--plot").json["u"] == pytest.approx(
        [y, y**2 + 0.2 * np.cos(3)], abs=2e-5
    )
    refused = nairm(*follow, "--set", "problem.parameters.rate=30")
    assert refused.code == 2 and "holds only for rate = 40" in refused.stderr
    with pytest.raises(InputError, match="holds no reduced model"):
        load_reduced("path")


def test_workers_and_resuming_give_the_same_model(nairm, config, monkeypatch):
    assert nairm("reduce", config, "--out", "workers", "--jobs", 2).code == 0
    solve, calls = Chain.solve, []

    def interrupted(chain):
        calls.append(chain.key())
        if len(calls) == 4:
            raise KeyboardInterrupt
        return solve(chain)

    monkeypatch.setattr(Chain, "solve", interrupted)
    assert nairm("reduce", config, "--out", "resumed").code == 130
    assert nairm("reduce", config, "--out", "resumed", "--resume").code == 0
    assert len(calls) == len(set(calls)) + 1  # only the chain that was cut short is solved twice
    assert Path("resumed/reduced.c").read_text() == Path("workers/reduced.c").read_text()


def test_along_takes_a_run_and_a_state_by_name(nairm):
    Path("a.yaml").write_text("problem: {equations: {x: -30*(x - y^2) - 2*y^2, y: -y}}\nmanifold: {p: 1}\n")
    assert (
        nairm(
            "trajectory",
            "a.yaml",
            "--set",
            "point.values={y: 2}",
            "--set",
            "trajectory.t_end=0.2",
            "--out",
            "first",
        ).code
        == 0
    )
    run = nairm(
        "reduce", "a.yaml", "--set", "reduce.along=[first, {y: -1, x: 1}]", "--json", "--out", "run", "--plot"
    )
    assert run.json["status"] == "converged" and run.json["coordinates"] == ["y"]
    assert [load_reduced("run").lift(0, [y])[0] for y in (-1, 2)] == pytest.approx([1, 4], abs=4e-4)


def test_a_wrong_period_is_located_and_leaves_no_folder(nairm, config):
    Path(config).write_text(CONFIG.replace("2*pi", "6"))
    run = nairm("reduce", config, "--out", "run")
    assert run.code == 2 and "model.yaml:6" in run.stderr and not Path("run").exists()

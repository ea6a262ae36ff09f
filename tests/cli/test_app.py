"""The commands that compute nothing, and what surrounds all of them."""

import json
import os
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

from nairm_cli.cli import progress, terminal
from nairm_cli.cli.terminal import table
from nairm_cli.cli.threads import VARIABLES
from nairm_cli.commands import COMMANDS
from tests.cli.examples import rotating
from tests.conftest import ROOT


def test_the_version_is_the_packages(nairm):
    assert nairm("--version") == (0, f"nairm {version('nairm')}\n", "")


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help_and_is_documented(nairm, command):
    assert f"\n  {command} " in nairm("--help").stdout
    outcome = nairm(command, "--help")
    assert outcome.code == 0
    assert max(map(len, outcome.stdout.splitlines())) <= 80
    manual = (ROOT / "docs/commands.md").read_text("utf-8")
    assert f"`nairm {command}" in manual
    options = {line.split()[0] for line in outcome.stdout.splitlines() if line.startswith("  --")}
    assert not {option for option in options if f"`{option.rstrip(',')}" not in manual}


@pytest.mark.parametrize(
    "arguments", [["solve"], ["solve-point"], ["solve-point", "absent.yaml"], ["init", "?"]]
)
def test_a_wrong_command_line_exits_2(nairm, arguments):
    code, stdout, stderr = nairm(*arguments)
    assert (code, stdout, bool(stderr)) == (2, "", True)


def test_problems_lists_the_defaults(nairm):
    assert "modes: 15, xi: 0.02991" in nairm("problems").stdout
    assert {"rotating2d", "kse", "lorenz2layer"} <= {
        p["name"] for p in nairm("problems", "--json").json["problems"]
    }


def test_every_example_is_described_and_is_valid_where_init_puts_it(nairm):
    examples = nairm("examples", "--json").json["examples"]
    configs = {
        path.relative_to(ROOT / "configs").with_suffix("").as_posix()
        for path in ROOT.glob("configs/**/*.yaml")
    }
    assert configs <= examples.keys()
    for number, (name, description) in enumerate(examples.items()):
        assert description, name
        assert nairm("init", name, number).code == 0
        if name in configs:
            outcome = nairm("check", f"{number}/{Path(name).name}.yaml")
            assert outcome.code == 0, outcome.stderr


def test_init_never_overwrites(nairm):
    Path("kse.yaml").write_text("mine")
    assert nairm("init", "kse").code == 2
    assert Path("kse.yaml").read_text() == "mine"

    config = next(
        path for path in sorted(ROOT.glob("configs/*.yaml")) if "python:" in path.read_text("utf-8")
    )
    assert nairm("init", config.stem).code == 0
    (model,) = Path().glob("*.py")
    Path(config.name).unlink()
    model.write_text("mine")
    assert nairm("init", config.stem).code == 2
    assert (model.read_text(), Path(config.name).exists()) == ("mine", False)


@pytest.mark.parametrize(
    ("overrides", "commands"),
    [
        ([], ["solve-point"]),
        (["trajectory.t_end=1", "spectrum.count=1"], ["solve-point", "trajectory", "spectrum"]),
        (["sweep.T=[1, 2]"], ["solve-point", "sweep-T"]),
        (
            ["sweep={command: trajectory, over: {trajectory.t_end: [1, 2]}}", "trajectory.compare=false"],
            ["solve-point", "sweep"],
        ),
    ],
)
def test_check_names_the_commands_that_a_config_serves(nairm, tmp_path, overrides, commands):
    outcome = nairm("check", rotating(tmp_path), "--json", *(f"--set={override}" for override in overrides))
    assert outcome.json["commands"] == commands
    assert not Path("runs").exists()


def test_check_reports_the_mistakes_of_every_section(nairm, tmp_path):
    overrides = ["point.values=[1, 2, 3]", "spectrum.start=[1]", "trajectory.t_end=1"]
    outcome = nairm("check", rotating(tmp_path), *(f"--set={override}" for override in overrides))
    assert (outcome.code, outcome.stdout) == (2, "")
    assert ["point.values" in line for line in outcome.stderr.splitlines()] == [True, False]
    assert "spectrum.start" in outcome.stderr


def test_schema_prints_the_schema(nairm):
    assert "solver" in nairm("schema").json["properties"]


def test_a_long_table_keeps_both_ends():
    lines = table(["n", "text"], [(n, None) for n in range(100)], limit=3)
    assert lines == ["n   text", "0   -", "1   -", "... 97 more rows; --json prints them all", "99  -"]


def test_time_left_follows_the_pace_of_this_attempt(monkeypatch, capsys):
    now = 100.0
    monkeypatch.setattr(progress.time, "monotonic", lambda: now)
    with progress.shown_progress() as report:
        report("resumed", 0.5)
        now += 1
        report("too soon to print", 0.51)
        now += 59
        report("t = 6", 0.6)
    assert capsys.readouterr().err == "resumed  (50%)\nt = 6  (60%, 0:04:00 left)\n"


def test_a_terminal_gets_a_bar_and_no_markup(monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    with progress.shown_progress() as report:
        report("[mu] \x07", 0.25)
    assert "25% [mu] \\x07" in capsys.readouterr().err


def test_prose_is_wrapped_between_words_and_only_on_a_terminal(monkeypatch):
    prose = "a long message that names the folder runs/a-very-long-name-that-must-stay-whole\n    ^"
    with open(os.devnull, "w") as stream:
        monkeypatch.setattr(sys, "stdout", stream)
        assert terminal.wrapped("failed: ", prose) == f"failed: {prose}"
        monkeypatch.setattr(os, "get_terminal_size", lambda descriptor: os.terminal_size((40, 24)))
        lines = terminal.wrapped("failed: ", prose).splitlines()
    assert lines == [
        "failed: a long message that names the",
        "        folder",
        "        runs/a-very-long-name-that-must-stay-whole",
        "    ^",
    ]


def test_the_parts_of_numpy_that_are_put_off_still_serve_a_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.py").write_text(
        "import numpy as np\n"
        "from numpy.testing import assert_allclose\n"
        "from nairm_cli import Problem\n"
        "assert assert_allclose is np.testing.assert_allclose\n"
        "assert 'f2py' in np.f2py.get_include()\n"
        "problem = Problem(lambda t, u: [-u[0], 20 * (u[0] ** 2 - u[1])], variables=2)\n"
    )
    Path("model.yaml").write_text("problem: {python: 'model.py:problem'}\npoint: {values: [1]}")
    command = [sys.executable, "-m", "nairm_cli", "solve-point", "model.yaml", "--json"]
    assert json.loads(subprocess.check_output(command))["u"] == pytest.approx([1, 10 / 9], rel=1e-6)


THREADS = """
import json, os
from nairm_cli.cli.threads import default_to_one_thread, threads_for
default_to_one_thread()
import scipy.linalg, threadpoolctl
counts = []
for dimension, load in (15, 0), (1000, 1e6), (1000, 0):
    os.getloadavg = lambda: (load, load, load)
    with threads_for(dimension):
        counts.append(sorted({pool["num_threads"] for pool in threadpoolctl.threadpool_info()}))
print(json.dumps(counts))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="counts cores as Linux does")
@pytest.mark.parametrize("chosen", [{}, {"OMP_NUM_THREADS": "1"}])
def test_blas_has_one_thread_unless_the_problem_is_large_and_cores_are_free(chosen):
    environment = {name: value for name, value in os.environ.items() if name not in VARIABLES} | chosen
    small, busy, large = json.loads(subprocess.check_output([sys.executable, "-c", THREADS], env=environment))
    assert small == busy == [1]
    assert (min(large) > 1) == (not chosen and len(os.sched_getaffinity(0)) > 1)

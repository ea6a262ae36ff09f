"""nairm spectrum."""

from pathlib import Path

import numpy as np
import pytest
import xarray

CONFIG = """\
problem:
  equations: {a: b - a, b: -a - b, c: -9*c + a^2/100}
spectrum: {start: [1, 1, 0], transient: 10, duration: 20}
"""


@pytest.fixture(autouse=True)
def config(nairm):
    Path("c.yaml").write_text(CONFIG)


def test_the_summary_and_the_stored_run(nairm):
    summary = nairm("spectrum", "c.yaml", "--json", "--out", "run", "--set", "spectrum.vectors=true").json
    assert summary["exponents"] == pytest.approx([-1, -1, -9], abs=1e-5)
    assert (summary["status"], summary["suggested_p"], summary["kaplan_yorke"]) == ("converged", 2, 0)
    assert summary["starting_T"] == [None, pytest.approx(np.log(1e6) / 8)]
    with xarray.open_dataset("run/result.h5", engine="h5netcdf") as stored:
        assert stored.gaps.sel(p=2) == pytest.approx(8)
        assert stored.growth_rates.dims == ("t", "exponent")
        assert abs(stored.vectors.sel(variable="c", exponent=3)).values == pytest.approx(1)
    assert nairm("spectrum", "run/config.yaml", "--json").json["exponents"] == summary["exponents"]


def test_the_screen_marks_the_gap_and_the_estimates(nairm):
    shown = nairm("spectrum", "c.yaml", "--out", "run", "--set", "spectrum.bound.K=2").stdout
    (row,) = [line.split() for line in shown.splitlines() if "suggested" in line]
    assert (row[0], *row[-4:-1]) == ("2", "8", "8", "1.7")
    assert "(H3) is met at p = 2, but (H2) fails:\nL grows with the state" in shown
    assert "gives an error below" not in shown
    assert "α ≈ -9, β ≈ -1, K = 2" in shown
    assert nairm("show", "run").stdout == shown
    bounded = nairm("spectrum", "c.yaml", "--set", "problem.equations.c=-9*c + sin(a)^2/100").stdout
    assert "(H3) holds at p = 2.\nTheorem 5.1: T ≥" in bounded


def test_the_bound_is_for_the_manifolds_p(nairm):
    shown = nairm("spectrum", "c.yaml", "--set", "manifold.p=1", "--set", "spectrum.bound.K=2").stdout
    assert "(H3) fails at p = 1" in shown


def test_a_bound_that_fails_is_shown_only_to_those_who_asked(nairm):
    assert "(H3)" not in nairm("spectrum", "c.yaml", "--set", "manifold.p=1", "--out", "run").stdout
    assert nairm("show", "run", "--json").json["bound"]["holds"] is False


def test_long_numbers_fit_the_screen(nairm):
    Path("fast.yaml").write_text("problem: {equations: {a: -13511.34*a, b: -7.835e5*b, c: -9.6e8*c}}")
    shown = nairm("spectrum", "fast.yaml", "--set", "spectrum.start=[0, 0, 0]").stdout
    assert "-13511.3" in shown
    assert max(map(len, shown.split("\n\n")[1].splitlines())) <= 80


def test_a_blow_up_fails(nairm):
    outcome = nairm("spectrum", "c.yaml", "--json", "--set", "problem.equations.c=1 + c^2")
    assert (outcome.code, outcome.json["exponents"], outcome.json["suggested_p"]) == (1, None, None)
    assert "blows up at t = 1.570" in outcome.json["message"]


def test_bad_input_names_its_line(nairm):
    Path("c.yaml").write_text(CONFIG.replace("1, 1, 0", "1, 1"))
    outcome = nairm("spectrum", "c.yaml")
    assert (outcome.code, outcome.stdout, Path("runs").exists()) == (2, "", False)
    assert outcome.stderr.startswith("c.yaml:3: spectrum.start")

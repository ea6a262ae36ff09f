"""sweep-T: errors, the best T and the rate."""

import numpy as np
import pytest
import xarray

from nairm_cli.sweeps.convergence import best_and_rate
from tests.conftest import ROOT
from tests.sweeps.models import on_parabola, parabola


def test_the_rate_ignores_the_floor_and_what_follows_it():
    T = np.arange(1.0, 21)
    errors = 5 * np.exp(-3 * T) + 1e-12 * (1 + (T - 15) ** 2 / 50)
    best, rate = best_and_rate(list(zip(T[::-1], errors[::-1], strict=True)))
    assert best == 15
    assert rate == pytest.approx(3, rel=0.01)


def test_too_few_errors_give_no_rate():
    assert best_and_rate([]) == (None, None)
    assert best_and_rate([(1, 0.1), (2, 0.3)]) == (1, None)
    assert best_and_rate([(1, 0.0), (2, 0.0)]) == (1, None)
    assert best_and_rate([(1, 1.0), (2, np.exp(-2)), (3, 0.0)]) == (3, pytest.approx(2))


def test_errors_that_rise_until_a_lucky_last_one_have_no_rate():
    assert best_and_rate([(1, 0.01), (2, 0.1), (3, 1.0), (4, 0.001)]) == (4, None)


def test_the_windows_of_all_rows_count_towards_the_limit(nairm, tmp_path):
    config = parabola(tmp_path, "point.values.x: {from: 1, to: 2, count: 1000}")
    for windows in (
        "sweep.T={from: 1, to: 2, count: 251}",
        "sweep.over.sweep.T=[{from: 1, to: 2, count: 251}]",
    ):
        outcome = nairm("sweep", config, "--set=sweep.command=sweep-T", f"--set={windows}", "--dry-run")
        assert (outcome.code, "250,000 points" in outcome.stderr) == (2, True)


def test_the_rate_on_a_parabola_is_the_exact_one(nairm, tmp_path):
    # The far end misses x² = e^(2aT)/4 by a fixed share, and the miss then decays like e^(−T).
    config = parabola(tmp_path, "", "solver: {rtol: 1e-11, atol: 1e-12}")
    windows, exact = "--set=sweep.T={from: 4, to: 16, count: 4}", f"--set=sweep.reference={on_parabola(0.5)}"
    found = nairm("sweep-T", config, windows, exact, "--json", "--out", "run").json
    assert (found["measure"], found["best_T"]) == ("error", 16)
    assert found["rate"] == pytest.approx(1 - 2 * 0.1, rel=0.02)
    assert found["estimate_rate"] == pytest.approx(1 - 2 * 0.1, rel=0.2)
    with xarray.open_dataset(tmp_path / "run/result.h5", engine="h5netcdf") as data:
        assert data.error.dims == ("T",)
        np.testing.assert_allclose(data.error, abs(data.u - on_parabola(0.5)).max("variable"))
    assert "error is least at T = 16" in nairm("show", "run").stdout
    assert nairm("sweep-T", config, windows, "--json").json["measure"] == "error_estimate"
    assert "all 2" in nairm("sweep-T", config, windows, "--set=sweep.reference=[1]").stderr


def test_on_the_kse_the_error_falls_exponentially_and_the_estimate_follows(nairm):
    found = nairm("sweep-T", ROOT / "configs/batch/convergence.yaml", "--json").json
    T, error, estimate = np.array(
        [[row["T"], row["error"], row["error_estimate"]] for row in found["rows"]]
    ).T
    assert np.corrcoef(T, np.log(error))[0, 1] < -0.95
    assert error[-1] < 1e-4 * error[0]
    assert (error / 3 <= estimate).all()
    assert np.median(estimate / error) < 30


def test_a_window_with_no_solution_is_a_row_and_the_formula_gives_the_error(nairm, tmp_path):
    # x' = −x³ blows up backwards from x = 1 at T = 1/2.
    (tmp_path / "blow.yaml").write_text(
        "problem: {equations: {x: -x^3, y: x^2 - y}}\npoint: {values: [1]}\n"
        "solver: {far_end: {householder: 0}}\nsweep: {T: [0.1, 2, 0.2]}"
    )
    swept = nairm("sweep-T", "blow.yaml", "--json")
    assert swept.code == 1
    rows = swept.json["rows"]
    assert [(row["T"], row["status"]) for row in rows] == [
        (0.1, "converged"),
        (2, "failed"),
        (0.2, "converged"),
    ]

    for row in nairm("sweep-T", ROOT / "configs/rotating2d.yaml", "--set=sweep.T=[1, 2]", "--json").json[
        "rows"
    ]:
        v, w = row["u"]
        assert row["error"] == pytest.approx(abs(w - v * v - 0.1 / 2))

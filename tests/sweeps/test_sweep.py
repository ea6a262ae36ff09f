"""Rows against exact manifolds and single runs, and the files that hold them."""

import csv

import numpy as np
import pytest
import xarray

from tests.sweeps.models import numbers, on_parabola, parabola

GRID = "problem.parameters.a: [0.1, 0.2], point.values.x: {from: -1, to: 1, count: 3}"


def table(folder):
    with (folder / "rows.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_rows_lie_on_the_manifold_and_equal_the_single_runs(nairm, tmp_path):
    config = parabola(tmp_path, GRID)
    swept = nairm("sweep", config, "--json", "--out", "one")
    assert (swept.code, swept.json["status"]) == (0, "converged")
    exact = [on_parabola(x, a) for a in (0.1, 0.2) for x in (-1, 0, 1)]
    np.testing.assert_allclose([row["u"] for row in swept.json["rows"]], exact, rtol=1e-6, atol=1e-9)
    assert numbers(nairm("sweep", config, "--json", "--jobs", 3).json) == numbers(swept.json)
    assert numbers(nairm("sweep", "one/config.yaml", "--json").json) == numbers(swept.json)

    row = numbers(swept.json)[3]
    assert row.pop("settings") == {"problem.parameters.a": 0.2, "point.values.x": -1}
    single = nairm(
        "solve-point", config, "--json", "--set=problem.parameters.a=0.2", "--set=point.values.x=-1"
    )
    assert row == {key: value for key, value in single.json.items() if key != "solve_seconds"} | {
        "run_dir": None
    }

    with xarray.open_dataset(tmp_path / "one/result.h5", engine="h5netcdf") as data:
        assert data.u.dims == ("problem.parameters.a", "point.values.x", "variable")
        y = data.u.sel({"problem.parameters.a": 0.2, "point.values.x": -1, "variable": "y"})
        assert y == row["u"][1]
        assert (data.status == "converged").all()
    lines = table(tmp_path / "one")
    assert [float(line["u.y"]) for line in lines] == [row["u"][1] for row in swept.json["rows"]]
    assert [line["point.values.x"] for line in lines] == ["-1", "0", "1"] * 2


def test_a_grid_may_hold_words_and_mappings_and_change_the_dimension(nairm, tmp_path):
    (tmp_path / "kse.yaml").write_text(
        "problem: {name: kse}\npoint: {values: [0.01, 0.01, 0.01, 0.01, 0.01, 0.01]}\nsolver: {T: 0.01}\n"
        "sweep: {over: {solver.far_end: [auto, {householder: 0}], problem.parameters.modes: [8, 10]}}"
    )
    swept = nairm("sweep", "kse.yaml", "--json", "--out", "run")
    assert [len(row["u"]) for row in swept.json["rows"]] == [8, 10, 8, 10]
    with xarray.open_dataset(tmp_path / "run/result.h5", engine="h5netcdf") as data:
        assert list(data["solver.far_end"].values) == ["auto", '{"householder": 0}']
        assert np.isnan(data.u.sel(variable="b10").values).tolist() == [[True, False]] * 2
        assert data.u.values[1, 0, :8].tolist() == swept.json["rows"][2]["u"]
    assert [line["u.b10"] == "" for line in table(tmp_path / "run")] == [True, False] * 2


def test_a_grid_may_run_any_command(nairm, tmp_path):
    more = "trajectory: {t_end: 1}\nspectrum: {start: [0.5, 0], transient: 20, duration: 20}"
    config = parabola(tmp_path, "problem.parameters.a: [0.1, 0.2]", more)

    def rows(command, key):
        swept = nairm(
            "sweep", config, "--set", f"sweep.command={command}", "--set=sweep.T=[4, 8]", "--out", key
        )
        assert swept.code == 0, swept.stdout
        with xarray.open_dataset(tmp_path / key / "result.h5", engine="h5netcdf") as data:
            return data[key].values

    exact = [on_parabola(0.5 * np.exp(-a), a) for a in (0.1, 0.2)]
    np.testing.assert_allclose(rows("trajectory", "u"), exact, rtol=1e-5)
    np.testing.assert_allclose(rows("spectrum", "exponents"), [[-0.1, -1], [-0.2, -1]], rtol=1e-2)
    assert rows("sweep-T", "best_T").tolist() == [8, 8]


def test_a_failed_row_is_a_row_and_its_text_is_no_formula(nairm, tmp_path):
    config = parabola(tmp_path, "problem.parameters.act: [none, '=SUM(A1)', '@x']")
    swept = nairm("sweep", config, "--json", "--out", "run")
    assert swept.code == 1
    assert [row["status"] for row in swept.json["rows"]] == ["converged", "failed", "converged"]
    assert "2 converged, 1 failed" in swept.json["message"]
    assert "row 2" in swept.json["message"]
    lines = table(tmp_path / "run")
    assert [line["problem.parameters.act"] for line in lines] == ["none", "'=SUM(A1)", "'@x"]
    assert (lines[1]["u.y"], lines[1]["message"]) == ("", swept.json["rows"][1]["message"])


def test_a_file_that_the_grid_names_may_not_change_before_resuming(nairm, tmp_path):
    config = parabola(tmp_path, "point.values: [one.txt, two.txt]")
    (tmp_path / "one.txt").write_text("1")
    (tmp_path / "two.txt").write_text("2")
    swept = nairm("sweep", config, "--json", "--out", "run")
    assert swept.json["rows"][1]["u"] == pytest.approx(on_parabola(2), rel=1e-6)
    assert nairm("sweep", config, "--out", "run", "--resume").code == 0
    (tmp_path / "two.txt").write_text("3")
    assert nairm("sweep", config, "--out", "run", "--resume").code == 2

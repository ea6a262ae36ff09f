"""Ranges, grid order, shards, and the refusal of grids that are wrong or too large."""

from itertools import product

import numpy as np
import pytest

from nairm_cli import InputError
from nairm_cli.config.sweep import SweepOptions, axis_values
from nairm_cli.sweeps.grid import Grid, Shard
from tests.sweeps.models import parabola


def values(**range_):
    axis = {"from": range_.pop("start"), **range_}
    return axis_values(SweepOptions.checked({"over": {"a.b": axis}}).over["a.b"])


def test_a_range_holds_the_numbers_one_would_type():
    assert values(start=0.02, to=0.1, count=5) == [0.02, 0.04, 0.06, 0.08, 0.1]
    assert values(start=-0.3, to=0.6, count=4) == [-0.3, 0, 0.3, 0.6]
    assert values(start=1e-3, to=1e-9, count=4, scale="Log") == [1e-3, 1e-5, 1e-7, 1e-9]
    assert repr(values(start=8, to=64, count=4, scale="log")) == "[8, 16, 32, 64]"
    assert values(start=2.5, to=2.5, count=1) == [2.5]


@pytest.mark.parametrize("ends", [(1 / 3, 7.1), (-2e-9, -5e4), (1e300, 1.7e308), (1, 1 + 1e-9)])
def test_ranges_agree_with_numpy(ends):
    for scale, peer in [("linear", np.linspace), ("log", np.geomspace)]:
        found = values(start=ends[0], to=ends[1], count=17, scale=scale)
        assert found == pytest.approx(peer(*ends, 17), rel=1e-12, abs=0)
        assert (found[0], found[-1]) == ends


def test_the_last_axis_changes_fastest_and_shards_cover_the_grid_once():
    grid = Grid({"a": [1, 2], "b": ["x", "y", "z"], "c": [None, [0]]})
    assert [tuple(grid.settings(row).values()) for row in range(len(grid))] == [*product(*grid.axes.values())]
    for parts in (1, 5, 13):
        rows = [row for number in range(1, parts + 1) for row in Shard(number, parts).rows(grid)]
        assert sorted(rows) == list(range(12))


@pytest.mark.parametrize("text", ["0/3", "4/3", "1", "1/0", "a/b", "-1/2", "1/2/3"])
def test_a_shard_counts_from_one(text):
    with pytest.raises(InputError, match="from 1 to N"):
        Shard.read(text)


@pytest.mark.parametrize(
    ("over", "words"),
    [
        ("point.t: {from: 0, to: 1, count: 1e9}", "at most 250,000"),
        ("point.t: &r {from: 0, to: 1, count: 9999}, point.values.x: *r", "99,980,001 rows"),
        ("point.t: {from: 0, to: 1, count: 3, scale: log}", "cannot reach or cross 0"),
        ("point.t: {from: 0, to: 1, count: 1}", "count"),
        ("point.t: {from: 0, count: 3}", "to is missing"),
        ("point.t: []", "list of values"),
        ("point.t: 3", "list of values"),
        ("solver.rtoll: [1e-3]", "Did you mean rtol?"),
        ("solver.T: [1, 2, -3]", "row 3 (solver.T = -3)"),
        ("point.values: [[1], [1, 2]]", "row 2"),
        ("trajectory.dt: [0.1]", "does not read trajectory.dt"),
        ("point.values.x: [1], point.values: [[2]]", "overwritten"),
        ("", "sweep.over is missing"),
    ],
)
def test_a_bad_grid_is_refused_before_any_row_runs(nairm, tmp_path, over, words):
    outcome = nairm("sweep", parabola(tmp_path, over), "--json")
    assert (outcome.code, outcome.stdout) == (2, "")
    assert words in outcome.stderr
    assert "grid.yaml:5" in outcome.stderr
    assert not (tmp_path / "runs").exists()
    assert not (tmp_path / "trace").exists()


def test_a_dry_run_lists_the_rows_and_makes_nothing(nairm, tmp_path):
    config = parabola(tmp_path, "point.values.x: [1, 2], solver.T: [auto, 3]")
    listed = nairm("sweep", config, "--dry-run")
    assert [line.split() for line in listed.stdout.splitlines()[1:5]] == [
        ["1", "1", "auto"],
        ["2", "1", "3"],
        ["3", "2", "auto"],
        ["4", "2", "3"],
    ]
    rows = nairm("sweep", config, "--dry-run", "--json", "--shard", "2/3").json["rows"]
    assert rows == [{"settings": {"point.values.x": 1, "solver.T": 3}}]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["grid.yaml", "model.py"]

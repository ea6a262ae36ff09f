"""sweep.batch."""

from pathlib import Path

import numpy as np
import pytest

from nairm_cli.config import load_config
from nairm_cli.sweeps.sweep import Plan
from tests.sweeps.models import numbers, on_parabola, parabola

GRID = """\
problem: {equations: {x: -a*x, y: x^2 - y}, parameters: {a: 0.1}}
sweep:
  batch: true
  over: {point.values.x: {from: 1, to: 2, count: 20}, problem.parameters.a: [0.1, 0.2]}
"""


def test_batched_rows_are_right_and_the_same_on_any_workers_shards_and_attempts(nairm):
    Path("grid.yaml").write_text(GRID)
    whole = nairm("sweep", "grid.yaml", "--json", "--out", "run").json
    exact = [on_parabola(x, a) for x in np.linspace(1, 2, 20) for a in (0.1, 0.2)]
    np.testing.assert_allclose([row["u"] for row in whole["rows"]], exact, rtol=1e-6)
    assert [row["start"] for row in whole["rows"]].count("batch") >= 30

    singly = numbers(nairm("sweep", "grid.yaml", "--json", "--set=sweep.batch=false").json)
    for row, single in zip(numbers(whole), singly, strict=True):
        assert list(row) == list(single)
        assert row["start"] == "batch" or row == single

    assert numbers(nairm("sweep", "grid.yaml", "--json", "--jobs", 2).json) == numbers(whole)
    for shard in 1, 2, 3:
        nairm("sweep", "grid.yaml", "--shard", f"{shard}/3", "--out", f"shards/{shard}")
    assert numbers(nairm("merge", "shards", "--json").json) == numbers(whole)

    journal = Path("run/rows.jsonl")
    journal.write_bytes(journal.read_bytes()[:4000])
    Path("run/summary.json").rename("run/unfinished")
    assert numbers(nairm("sweep", "grid.yaml", "--json", "--out", "run", "--resume").json) == numbers(whole)


def test_a_batch_spans_parameters_and_each_row_keeps_its_own_totals(nairm):
    Path("grid.yaml").write_text(
        "problem:\n  equations: {a: -a/5, b: 20*(a - b) - a/5, c: 2*a/5 - 20*(a - b)}\n"
        "  parameters: {c0: 1}\n  start: {a: 1, b: 1, c: c0}\n  conserved: auto\n"
        "point: {values: {a: 0.5}}\n"
        "sweep: {batch: true, over: {problem.parameters.c0: {from: 2, to: 5, count: 20}}}"
    )
    rows = nairm("sweep", "grid.yaml", "--json").json["rows"]
    assert [row["start"] for row in rows].count("batch") >= 15
    for row, c0 in zip(rows, np.linspace(2, 5, 20), strict=True):
        assert row["u"] == pytest.approx([0.5, 0.5, 1 + c0], rel=1e-6)
        assert list(row["conserved"].values()) == pytest.approx([2 + c0])


def test_the_rows_of_a_batch_that_crashes_are_solved_singly(nairm, tmp_path):
    config = parabola(tmp_path, "point.values.x: {from: 1, to: 2, count: 16}")
    model = tmp_path / "model.py"
    crash = "        if u[0] == 2 and not (HERE / 'once').exists():\n            (HERE / 'once').touch()\n"
    model.write_text(
        model.read_text().replace(
            "        if not traced:", f"{crash}            os._exit(1)\n        if not traced:"
        )
    )
    outcome = nairm("sweep", config, "--json", "--set=sweep.batch=true")
    assert (outcome.code, "A batch was lost" in outcome.stderr) == (0, True)
    assert outcome.json["rows"][-1]["u"] == pytest.approx(on_parabola(2), rel=1e-6)


@pytest.mark.parametrize("change", ["sweep.command=spectrum", "sweep.over={solver.rtol: [1e-3]}"])
def test_a_batch_that_could_do_nothing_is_refused(nairm, change):
    Path("grid.yaml").write_text(GRID)
    outcome = nairm("sweep", "grid.yaml", "--set", change)
    assert (outcome.code, "grid.yaml:3: sweep.batch solves" in outcome.stderr) == (2, True)


def test_the_checksum_that_resuming_compares_is_still_that_of_the_first_release(tmp_path):
    # A new setting with a default other than None would change it, and strand that release's runs.
    (tmp_path / "grid.yaml").write_text(
        "problem: {equations: {x: -x/10, y: -y + x^2}}\nmanifold: {p: 1}\npoint: {values: {x: 0.5}}\n"
        "trajectory: {t_end: 1}\nspectrum: {count: 2}\noutput: {decoupled: false}\n"
        "sweep: {over: {solver: [{rtol: 1e-3}, {rtol: 1e-4}]}}"
    )
    assert Plan.of("sweep", load_config(tmp_path / "grid.yaml")).checksum == "124a8732f033"


@pytest.mark.parametrize(
    "over",
    [
        "point.values.y: [1, 2, 3, 4], solver.rtol: [1e-3, 1e-4], point.values.0: {from: 1, to: 2, count: 5}",
        "point.values.x: ['1e-1', 2, 3, 4], point.t: [0, 1, 2, 3]",
        "point.values: [[1, 2], [2, 3]], point.t: [0, 1], point.values.y: [1, 2, 3, 4]",
    ],
)
def test_each_row_of_a_batch_is_at_the_point_of_its_own_config(tmp_path, over):
    (tmp_path / "grid.yaml").write_text(
        "problem: {equations: {x: -x, y: -y, z: -9*z}}\npoint: {values: [7, 8]}\n"
        f"sweep: {{batch: true, over: {{{over}}}}}"
    )
    plan = Plan.of("sweep", load_config(tmp_path / "grid.yaml"))
    assert sorted(row for tile in plan.tiles for row in tile.rows) == list(range(len(plan.grid)))
    for tile in plan.tiles:
        configs = [plan.row(int(row)) for row in tile.rows]
        assert tile.coordinates.tolist() == [[*each.point.values, each.point.t] for each in configs]
        assert len({each.solver.rtol for each in configs}) == 1

"""Large sweeps keep their rows on disk and write them in blocks, to the same files as small ones."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import xarray

from nairm_cli.storage import atomic, reader
from nairm_cli.sweeps import tables
from tests.conftest import ROOT

GRID = """\
problem: {equations: {x: -a*x, y: b*x^2 - y}, parameters: {a: 0.1, b: 1}}
sweep:
  over: {problem.parameters.a: [0.1, 0.2], problem.parameters.b: [1, 2, 3], point.values.x: [1, 2]}
"""


@pytest.mark.parametrize("rows_in_a_block", [1, 5, 7])
def test_rows_left_on_disk_give_the_same_results(nairm, monkeypatch, rows_in_a_block):
    Path("grid.yaml").write_text(GRID)
    monkeypatch.setattr(tables, "_block_rows", lambda found: rows_in_a_block)
    for module in atomic, reader:
        monkeypatch.setattr(module, "SMALL_BYTES", 0)
    for shard in 1, 2:
        assert nairm("sweep", "grid.yaml", "--shard", f"{shard}/2", "--out", f"shards/{shard}").code == 0
    merged = nairm("merge", "shards", "--json", "--out", "run").json
    assert isinstance(reader.open_run(Path("run")).summary["rows"], atomic.JsonLines)
    assert merged == nairm("show", "run", "--json").json == json.loads(Path("run/summary.json").read_text())

    a, b, x = np.meshgrid([0.1, 0.2], [1, 2, 3], [1, 2], indexing="ij")
    y = b * x**2 / (1 - 2 * a)
    np.testing.assert_allclose([row["u"][1] for row in merged["rows"]], y.ravel(), rtol=1e-6)
    stored = xarray.load_dataset("run/result.h5", engine="h5netcdf")
    np.testing.assert_allclose(stored.u.sel(variable="y"), y, rtol=1e-6)
    assert stored["T"].values.ravel().tolist() == [row["T"] for row in merged["rows"]]
    with open("run/rows.csv") as table:
        np.testing.assert_allclose(
            [float(line["u.y"]) for line in csv.DictReader(table)], y.ravel(), rtol=1e-6
        )


def test_a_long_sweep_fits_one_screen(nairm):
    fewer = [f"--set=sweep.over.point.values.{name}.count=7" for name in ("b1", "b2")]
    lines = nairm("sweep", ROOT / "configs/manifold.yaml", *fewer, "--out", "run").stdout.splitlines()
    table = lines[: lines.index("")]
    assert table[0].split()[:6] == ["b1", "b2", "status", "T", "estimate", "b3"]
    assert max(map(len, table)) <= 80
    assert len(table) <= 12

"""Shards, merging, and the shipped batch scripts."""

import json
import os
import shutil
import subprocess
import sysconfig

import pytest
import xarray

from tests.conftest import ROOT
from tests.sweeps.models import numbers, parabola


@pytest.fixture
def sharded(nairm, tmp_path):
    config = parabola(tmp_path, "problem.parameters.a: [0.1, 0.2], point.values.x: [1, 2]", "solver: {T: 5}")
    for number in (1, 2, 3):
        assert nairm("sweep", config, "--shard", f"{number}/3", "--out", f"shards/{number}").code == 0
    return config


def test_merged_shards_are_the_whole_sweep_and_merging_runs_no_model(nairm, tmp_path, sharded):
    whole = nairm("sweep", sharded, "--json", "--out", "whole").json
    for copy in tmp_path.glob("shards/*/model.py"):
        copy.write_text("raise SystemExit('the model ran')")
    merged = nairm("merge", "shards/3", "shards/1", "shards/2", "--json", "--out", "merged")
    assert numbers(merged.json) == numbers(whole)
    assert numbers(nairm("merge", "shards", "--json").json) == numbers(whole)
    one, other = (xarray.load_dataset(f"{name}/result.h5", engine="h5netcdf") for name in ("whole", "merged"))
    xarray.testing.assert_identical(one.drop_vars("solve_seconds"), other.drop_vars("solve_seconds"))
    assert xarray.load_dataset("shards/1/result.h5", engine="h5netcdf").row.values.tolist() == [1, 4]


def test_merging_names_what_is_missing_and_refuses_strangers(nairm, tmp_path, sharded):
    def refusal(*folders):
        outcome = nairm("merge", *folders, "--out", "merged")
        assert (outcome.code, outcome.stdout) == (2, "")
        assert not (tmp_path / "merged").exists()
        return outcome.stderr

    assert "missing: 1/3, 3/3" in refusal("shards/2")
    nairm("sweep", sharded, "--shard", "3/3", "--out", "longer", "--set=solver.T=6")
    assert "solver.T" in refusal("shards/1", "shards/2", "longer")
    nairm("sweep", sharded, "--shard", "3/4", "--out", "quarter")
    assert "shard 3/4" in refusal("shards/1", "shards/2", "quarter")
    shutil.copytree("shards/2", "copy")
    assert "both shard 2/3" in refusal("shards", "copy")
    nairm("solve-point", sharded, "--out", "point")
    assert "not a shard" in refusal("shards", "point")
    assert nairm("sweep", sharded, "--shard", "2/3", "--out", "shards/1", "--resume").code == 2


def test_a_truncated_journal_is_made_good_by_the_summary_or_else_by_resuming(nairm, tmp_path, sharded):
    whole = numbers(nairm("merge", "shards", "--json").json)
    journal = tmp_path / "shards/1/rows.jsonl"
    journal.write_bytes(journal.read_bytes()[:-20])
    assert numbers(nairm("merge", "shards", "--json").json) == whole

    (tmp_path / "shards/1/summary.json").unlink()
    claim = {"command": "sweep", "variant": "shard 1/3", "keys": ["rows"]}
    (tmp_path / "shards/1/unfinished").write_text(json.dumps(claim))
    assert (
        "has 1 of its 2 rows. Let it finish, or repeat its command with --resume"
        in nairm("merge", "shards").stderr
    )
    assert nairm("sweep", sharded, "--shard", "1/3", "--out", "shards/1", "--resume").code == 0
    assert numbers(nairm("merge", "shards", "--json").json) == whole


def test_sweep_T_merges_too_even_with_an_empty_shard(nairm):
    command = ["sweep-T", ROOT / "configs/rotating2d.yaml", "--set=sweep.T=[1, 2]", "--json"]
    for number in (1, 2, 3):
        assert nairm(*command, "--shard", f"{number}/3", "--out", f"shards/{number}").code == 0
    merged, whole = nairm("merge", "shards", "--json").json, nairm(*command).json
    assert (numbers(merged), merged["rate"]) == (numbers(whole), whole["rate"])


def test_the_shipped_scripts_run(nairm, tmp_path):
    nairm("init", "batch/array.sbatch")
    nairm("init", "batch/loop.sh")
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    slurm = {"PATH": path, "SLURM_ARRAY_TASK_ID": "3", "SLURM_CPUS_PER_TASK": "2"}
    for script in ("array.sbatch", "loop.sh"):
        subprocess.run(["sh", script], env=os.environ | slurm, check=True, capture_output=True)
    assert len(nairm("show", "runs/shards/3", "--json").json["rows"]) == 200 / 8
    assert [nairm("show", folder).code for folder in tmp_path.glob("runs/xi-*")] == [0] * 3

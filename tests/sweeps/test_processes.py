"""Workers that die, parents that are killed, and resuming."""

import json
import math
import operator
import os
import signal

import pytest
from threadpoolctl import threadpool_limits

from nairm_cli.config import load_config
from nairm_cli.jobs import pool
from nairm_cli.sweeps.journal import Entry, appending, read_journal, summaries
from nairm_cli.sweeps.sweep import Plan
from tests.children import Nairm
from tests.sweeps.models import eventually, is_gone, numbers, on_parabola, parabola


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_worker_that_dies_or_raises_costs_only_its_row_and_resuming_retries_it(nairm, tmp_path, jobs):
    acts = ["none", "segfault", "none", "exit", "kill", "raise", *["none"] * 7]
    config = parabola(tmp_path, f"problem.parameters.act: {acts}", "solver: {rtol: 1e-3}")
    rows = nairm("sweep", config, "--json", "--jobs", jobs, "--out", "run").json["rows"]
    assert [row["status"] for row in rows] == ["converged" if act == "none" else "failed" for act in acts]
    assert f"signal {signal.SIGSEGV.value}" in rows[1]["message"]
    assert "code 7" in rows[3]["message"]
    assert rows[1].keys() == rows[0].keys()

    (tmp_path / "mended").touch()
    resumed = nairm("sweep", config, "--json", "--out", "run", "--resume")
    assert resumed.code == 0
    untouched = [new == old for new, old in zip(resumed.json["rows"], rows, strict=True)]
    assert untouched == [act == "none" for act in acts]


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGTERM])
def test_a_stopped_sweep_leaves_no_worker_and_resumes_with_each_row_once(nairm, tmp_path, stop):
    rates = [0.1, 0.11, 0.12, 0.13, 0.14, 0.15, 0.16]
    config = parabola(tmp_path, f"problem.parameters.a: {rates}")
    command = ["sweep", config, "--set=problem.parameters.act=hang late", "--json", "--out", "run"]
    parent = Nairm(*command, "--jobs", 2)
    eventually(
        lambda: len(list(tmp_path.glob("hanging-*"))) == 2 and len(read_journal(tmp_path / "run")) == 4
    )
    os.kill(parent.id, stop)
    assert "Traceback" not in parent.outcome().stderr
    for mark in tmp_path.glob("hanging-*"):
        eventually(lambda: is_gone(int(mark.name.partition("-")[2])))  # noqa: B023
    shown = nairm("show", "run", "--json").json
    assert (shown["status"], len(shown["rows"])) == ("failed", 4)
    assert ("killed" if stop == signal.SIGKILL else "SIGTERM") in shown["message"]

    changed = nairm(*command, "--resume", "--set=solver.rtol=1e-3")
    assert changed.code == 2
    assert "solver.rtol" in changed.stderr

    (tmp_path / "mended").touch()
    (tmp_path / "trace").unlink()
    rows = nairm(*command, "--resume").json["rows"]
    assert [float(line.split()[1]) for line in (tmp_path / "trace").read_text().splitlines()] == rates[4:]
    assert [row["u"] for row in rows] == [pytest.approx(on_parabola(0.5, a), rel=1e-6) for a in rates]
    journal = (tmp_path / "run/rows.jsonl").read_text().splitlines()
    assert sorted(json.loads(line)["row"] for line in journal) == list(range(7))


def test_a_full_disk_stops_the_sweep_and_loses_no_saved_row(nairm, tmp_path):
    resource = pytest.importorskip("resource")
    config = parabola(tmp_path, "point.values.x: {from: 1, to: 2, count: 12}", "solver: {T: 0.1}")
    command = ["sweep", config, "--json", "--out", "run"]
    stopped = Nairm(
        *command, prepare=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))
    ).outcome()
    assert (stopped.code, "Traceback" in stopped.stderr) == (1, False)
    assert "--resume" in stopped.json["message"]
    (tmp_path / "run/summary.json").unlink(missing_ok=True)  # it just fits where the folder's path is short
    assert "disk was full" in " ".join(nairm("show", "run").stdout.split())
    saved = summaries(tmp_path / "run", read_journal(tmp_path / "run"))
    rows = nairm(*command, "--resume").json["rows"]
    assert 0 < len(saved) < len(rows) == 12
    assert rows[: len(saved)] == saved


def test_a_journal_cut_at_any_byte_keeps_its_whole_lines_and_takes_new_ones(tmp_path):
    entries = [Entry(row, {"status": "converged", "settings": {"θ": row}}) for row in range(3)]
    with appending(tmp_path) as append:
        append(entries[0])
        append(entries[1])
    whole = (tmp_path / "rows.jsonl").read_bytes()
    for length in range(len(whole) + 1):
        (tmp_path / "rows.jsonl").write_bytes(whole[:length])
        with appending(tmp_path) as append:
            append(entries[2])
        complete = whole[: length + 1].count(b"\n")
        kept = [entry.summary for entry in (*entries[:complete], entries[2])]
        assert summaries(tmp_path, read_journal(tmp_path)) == kept


def test_workers_that_share_the_machine_have_one_blas_thread(nairm, tmp_path):
    config = parabola(tmp_path, "problem.parameters.act: [threads]")
    with threadpool_limits(2):
        assert "threads: 1" in nairm("sweep", config, "--json", "--jobs", 2).json["message"]


def test_new_interpreters_give_the_same_rows_as_forks(nairm, tmp_path, monkeypatch):
    config = tmp_path / "typed.yaml"
    config.write_text("problem: {equations: {x: -x/10, y: x^2 - y}}\nsweep: {over: {point.values.x: [1, 2]}}")
    forked = nairm("sweep", config, "--json").json
    monkeypatch.setattr(pool, "start_method", lambda: "spawn")
    assert numbers(nairm("sweep", config, "--json").json) == numbers(forked)


OWNING = """\
import pathlib
from multiprocessing.pool import ThreadPool
from nairm_cli import Problem

threads = ThreadPool(2)
table = open(pathlib.Path(__file__).with_name("rates.txt"), "rb", buffering=0)

def f(t, u):
    table.seek(0)
    (square,) = threads.map(lambda x: x * x, [u[0]])
    return [-float(table.read()) * u[0], square - u[1]]

model = Problem(f, variables=["x", "y"], autonomous=True)
"""


def test_a_model_may_own_threads_and_an_open_file(nairm, tmp_path):
    (tmp_path / "owning.py").write_text(OWNING)
    (tmp_path / "rates.txt").write_text("0.1")
    (tmp_path / "grid.yaml").write_text(
        "problem: {python: 'owning.py:model'}\nsweep: {over: {point.values.x: [1, 2, 3, 4]}}"
    )
    rows = nairm("sweep", "grid.yaml", "--json", "--jobs", 2, "--patience", 20).json["rows"]
    assert [row["u"] for row in rows] == [pytest.approx(on_parabola(x), rel=1e-6) for x in (1, 2, 3, 4)]


def test_a_hung_row_fails_as_it_happens_also_on_resuming_and_a_slow_row_does_not(nairm, tmp_path):
    config = parabola(tmp_path, "problem.parameters.act: [hang, hang compiled, slow]")
    command = ["sweep", config, "--json", "--out", "run", "--resume", "--jobs", 3, "--patience", 2]
    for _ in range(2):
        outcome = nairm(*command)
        python, compiled, slow = outcome.json["rows"]
        assert "One call of the model (model.py:" in python["message"]
        assert "compiled code had not returned after 4 s" in compiled["message"]
        assert slow["u"] == pytest.approx(on_parabola(0.5), rel=1e-6)
        assert slow["solve_seconds"] > 4
        assert "\nrow 2 (problem.parameters.act = hang compiled) failed: " in outcome.stderr
    assert all(is_gone(int(mark.name.partition("-")[2])) for mark in tmp_path.glob("hanging-*"))


@pytest.mark.parametrize(
    ("solver", "seconds"), [("{}", 60), ("{max_seconds: 20}", 20), ("{max_seconds: 1}", 5)]
)
def test_max_seconds_shortens_the_wait_for_a_call_of_the_model(tmp_path, solver, seconds):
    config = load_config(parabola(tmp_path, "point.values.x: [1]", f"solver: {solver}"))
    assert Plan.of("sweep", config).patience == (seconds, 60)


def test_a_pool_keeps_order_and_its_workers_and_reports_a_task_that_raises():
    with pool.Pool(2, fork=True) as workers:
        roots = workers.map(math.sqrt, [4, -1, *range(30)])
        first, second = (set(workers.map(operator.call, [os.getpid] * 8)) for _ in range(2))
    assert roots[2:] == pytest.approx([n**0.5 for n in range(30)])
    assert "ValueError" in roots[1].reason
    assert len(first) == 2
    assert first == second
    assert all(map(is_gone, first))

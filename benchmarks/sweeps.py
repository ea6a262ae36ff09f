"""Sweeps as users run them: the gain from a second process, the cost of many rows, and equal rows every way.

Times are wall times, the least of a few runs taken in turns.
"""

import json
import os
import subprocess
import sys
import sysconfig
import tempfile
import time
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from tests.sweeps.models import eventually, numbers
from tests.sweeps.scheduler import dask_cluster

NAIRM = Path(sysconfig.get_path("scripts")) / "nairm"
KSE = Path(__file__).parent.parent / "configs/batch/grid.yaml"  # 200 points
CHEAP = """\
problem: {equations: {x: -x, y: -100*y}}
solver: {T: 0.001, rtol: 1e-3, atol: 1e-3, far_end: {householder: 0}}
sweep: {over: {point.values.x: {from: 1, to: 2, count: %d}}}
"""
# An installed package is compiled once, not at every start.
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
REPEATS = 5
SHARDS = 4
PARTS = ("whole command", "without start-up")


class Times(NamedTuple):
    """Wall seconds."""

    command: float
    sweep: float  # running and storing the rows: the command less Python's start and the check


def nairm(folder: Path, *arguments: object) -> tuple[Times, list[dict[str, Any]]]:
    """The seconds that the command took, and its rows."""
    began = time.perf_counter()
    command = [NAIRM, *map(str, arguments), "--json", "--quiet"]
    done = subprocess.run(command, cwd=folder, env=ENVIRONMENT, capture_output=True, text=True)
    seconds = time.perf_counter() - began
    if done.returncode not in (0, 3):
        sys.exit(done.stderr)
    summary = json.loads(done.stdout)
    return Times(seconds, summary["solve_seconds"]), numbers(summary)


def least_times(folder: Path, commands: Sequence[Sequence[object]], repeats: int) -> list[Times]:
    rounds = [[nairm(folder, *command)[0] for command in commands] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds, strict=True)]


def killed_and_resumed(folder: Path, count: int) -> tuple[int, bool, list[dict[str, Any]]]:
    """The rows saved before a kill -9 half-way, whether each row was then saved once, and the rows."""
    journal = folder / "killed/rows.jsonl"
    with subprocess.Popen([NAIRM, "sweep", KSE, "-j", "2", "-q", "--out", "killed"], cwd=folder) as process:
        eventually(lambda: journal.exists() and journal.read_bytes().count(b"\n") >= count // 2)
        process.kill()
    saved = journal.read_bytes().count(b"\n")
    rows = nairm(folder, "sweep", KSE, "-j", 2, "--out", "killed", "--resume")[1]
    once = sorted(json.loads(line)["row"] for line in journal.read_text().splitlines()) == list(range(count))
    return saved, once, rows


def main() -> None:
    print("| measurement | result |\n| --- | --- |")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        rows = nairm(folder, "sweep", KSE)[1]

        def compare(label: str, others: list[dict[str, Any]]) -> None:
            print(f"| {label} | {'the same rows, bit for bit' if others == rows else 'DIFFERENT ROWS'} |")

        one, two = least_times(folder, [["sweep", KSE, "--jobs", jobs] for jobs in (1, 2)], REPEATS)
        for part, a, b in zip(PARTS, one, two, strict=True):
            print(f"| {len(rows)} KSE points, 1 and 2 jobs, {part} | {a:.2f} s and {b:.2f} s: {a / b:.2f}× |")
        compare("`--jobs 2`", nairm(folder, "sweep", KSE, "--jobs", 2)[1])
        for number in range(1, SHARDS + 1):
            nairm(folder, "sweep", KSE, "--shard", f"{number}/{SHARDS}", "--out", f"shards/{number}")
        compare(f"{SHARDS} shards, merged", nairm(folder, "merge", "shards")[1])
        if find_spec("distributed"):
            with dask_cluster(folder, [[], []]) as (address, _):
                compare("Dask, two workers", nairm(folder, "sweep", KSE, "--scheduler", address)[1])
        saved, once, resumed = killed_and_resumed(folder, len(rows))
        compare(f"killed after {saved} rows, resumed: {'none' if once else 'SOME'} repeated", resumed)

        for count in (1_000, 10_000):
            (folder / f"{count}.yaml").write_text(CHEAP % count)
        few, many = least_times(folder, [["sweep", "1000.yaml"], ["sweep", "10000.yaml"]], 1)
        for part, a, b in zip(PARTS, few, many, strict=True):
            print(f"| 1,000 and 10,000 cheap rows, {part} | {a:.1f} s and {b:.1f} s: {b / a:.1f}× |")


if __name__ == "__main__":
    main()

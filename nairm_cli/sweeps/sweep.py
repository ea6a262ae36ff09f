"""The jobs of sweep and sweep-T: run the rows that the journal lacks, then gather them all."""

import hashlib
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import AbstractContextManager, closing, suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Protocol

from nairm_cli.algorithms.progress import Notice, Progress
from nairm_cli.config import Config
from nairm_cli.config.overrides import split_name
from nairm_cli.config.problem import names_file
from nairm_cli.config.sections import STATE_KEYS
from nairm_cli.jobs import Job, Mishap, Run, Summary
from nairm_cli.jobs.pool import Pool, may_fork
from nairm_cli.jobs.worker import PATIENCE_SECONDS, Lost, Patience, Task
from nairm_cli.numerics.compiled.backend import LOADING, Backend, for_work, pinned
from nairm_cli.storage import LOG
from nairm_cli.sweeps import convergence
from nairm_cli.sweeps.grid import Grid, Shard
from nairm_cli.sweeps.journal import JOURNAL, Entry, Saved, appending, read_journal, summaries
from nairm_cli.sweeps.rows import as_row, checked_rows, row_kind, solve_row, verdict
from nairm_cli.sweeps.tables import TABLE, columns, store_rows, write_table

if TYPE_CHECKING:
    from nairm_cli.sweeps.together import Tile

KEYS = {"sweep": ("rows",), "sweep-T": ("rows", *convergence.KEYS)}
FILES = (JOURNAL, TABLE)
ADDED_DEFAULTS: tuple[tuple[str, str, Any], ...] = (
    ("problem", "doses", []),
    ("reduce", "inputs", {}),
    ("reduce", "name", "reduced"),
)
POINT_SECONDS = 0.003  # about what the kernels save of one point
CHECKSUM_DIGITS = 12
FAILURES_SHOWN = 10  # as they happen; a wrong model fails every row in the same way, and the log has all
LEAST_PATIENCE_SECONDS = 5.0  # even with a shorter max_seconds: a busy machine can pause a call


class Runner(Protocol):
    """A jobs.pool.Pool, or its like on a cluster."""

    def run(self, tasks: Iterable[tuple[int, Task]]) -> Generator[tuple[int, Any], None, None]:
        """Each key with its task's result or a Lost, as they come. Closing it stops the tasks in hand."""


Workers = Callable[["Plan", Progress], AbstractContextManager[Runner]]


@dataclass(frozen=True)
class Plan:
    """A sweep whose every row has passed its check. A row's config is made again when its turn comes."""

    command: str
    config: Config
    grid: Grid
    checksum: str  # of the files that the grid names; empty if it names none
    may_fork: bool
    patience: Patience
    tiles: list["Tile"]  # with sweep.batch

    @classmethod
    def of(cls, command: str, config: Config, patience: float | None = None) -> "Plan":
        """patience is in seconds. By default it is the rows' max_seconds, if they have a short one."""
        checksum, fork, longest = hashlib.sha256(), True, LEAST_PATIENCE_SECONDS
        kind = row_kind(command, config)
        with config.located():
            grid = Grid.of(command, config)
            names_files = any(_names_files(name, values) for name, values in grid.axes.items())
            tiling = None
            if command == "sweep" and config.sweep.batch:
                from nairm_cli.sweeps.together import Tiling, check_batch

                check_batch(config, list(grid.axes))
                tiling = Tiling(grid)
            for index, row in checked_rows(kind, config, grid, tiling.firsts() if tiling else ()):
                if tiling:
                    tiling.add(index, row)
                if names_files:
                    checksum.update(repr((_as_in_format_1(row.resolved()), row.files())).encode())
                fork = fork and may_fork(row)
                max_seconds = (row.spectrum if kind == "spectrum" else row.solver).max_seconds
                longest = max(longest, max_seconds or PATIENCE_SECONDS)
        waits = Patience(patience, patience) if patience else Patience(call=min(longest, PATIENCE_SECONDS))
        digits = checksum.hexdigest()[:CHECKSUM_DIGITS] if names_files else ""
        return cls(command, config, grid, digits, fork, waits, tiling.tiles() if tiling else [])

    @cached_property
    def backend(self) -> Backend:
        """That of every row, on any worker and in any shard."""
        is_point = self.command == "sweep-T" or self.config.sweep.command == "solve-point"
        return for_work(len(self.grid) * (POINT_SECONDS if is_point else LOADING))

    def row(self, index: int) -> Config:
        return self.config.with_settings(self.grid.settings(index))

    def share(self, shard: Shard | None) -> range:
        """The rows that this shard runs."""
        return shard.rows(self.grid) if shard else range(len(self.grid))

    def variant(self, shard: Shard | None) -> str:
        """What must be unchanged to resume or merge, beyond the config: the shard and the grid's files."""
        words = [f"shard {shard}"] if shard else []
        return " ".join(words + [f"over files with checksum {self.checksum}"] * bool(self.checksum))


def on_processes(jobs: int) -> Workers:
    """The workers of this machine."""
    return lambda plan, progress: Pool(jobs, fork=plan.may_fork, patience=plan.patience)


def _as_in_format_1(settings: dict[str, Any]) -> dict[str, Any]:
    """With the defaults that format 1 wrote, so that the checksums of its runs still match."""
    if settings.get("solver", {}).get("atol") == "auto":
        settings["solver"]["atol"] = 1e-9
    for section, key, default in ADDED_DEFAULTS:
        if settings.get(section, {}).get(key) == default:
            del settings[section][key]
    return settings


def _names_files(setting: str, values: Iterable[object]) -> bool:
    key = split_name(setting)
    takes_file = len(key) == 1 or key in (*STATE_KEYS, ("problem", "inputs")) or names_file(key)
    return takes_file and any(isinstance(value, str | dict) for value in values)


def sweep_job(plan: Plan, workers: Workers, shard: Shard | None = None) -> Job:
    """The job that runs this plan, or one shard of it."""
    kind, share = row_kind(plan.command, plan.config), plan.share(shard)

    def compute(config: Config, run: Run) -> Summary:
        assert run.folder is not None
        run.known["backend"] = plan.backend
        saved = {row: place for row, place in read_journal(run.folder.path).items() if row in share}
        # Rows that were lost before come last, since they may well hang again.
        missing = [row for row in share if row not in saved] + [row for row in saved if saved[row].lost]
        counts = Counter(place.status for place in saved.values() if not place.lost)
        if run.resumed:
            run.progress(f"{counts.total():,} of {len(share):,} rows were saved; running the rest", None)
        try:
            with (
                appending(run.folder.path) as append,
                workers(plan, run.progress) as runner,
                closing(_outcomes(plan, runner, missing, run.progress)) as done,
            ):
                for row, outcome in done:
                    summary = as_row(kind, outcome, plan.grid.settings(row), plan.backend)
                    saved[row] = append(Entry(row, summary, isinstance(summary, Mishap)))
                    counts[summary["status"]] += 1
                    _report(run, plan.grid, row, summary, counts, len(share))
        except BaseException:
            with suppress(OSError):
                gather(plan.command, config, share, saved, run)
            raise
        return gather(plan.command, config, share, saved, run)

    return Job(plan.command, KEYS[plan.command], checked_already, compute, FILES, plan.variant(shard))


def _outcomes(
    plan: Plan, runner: Runner, rows: Iterable[int], progress: Progress
) -> Generator[tuple[int, Any], None, None]:
    """These rows as they finish: first those that batches settle, and then the others singly."""
    kind, wanted = row_kind(plan.command, plan.config), dict.fromkeys(rows)
    if tiles := [tile for tile in plan.tiles if not wanted.keys().isdisjoint(tile.rows.tolist())]:
        from nairm_cli.sweeps.together import batched_rows, solve_tile

        tasks = (partial(_on, plan.backend, solve_tile, plan.row(int(tile.rows[0])), tile) for tile in tiles)
        with closing(runner.run(enumerate(tasks))) as solved:
            for number, outcome in solved:
                if isinstance(outcome, Lost):
                    progress(
                        Notice(f"A batch was lost, so its rows are solved singly. {outcome.reason}"), None
                    )
                    continue
                for row, summary in batched_rows(tiles[number], *outcome):
                    if row in wanted:
                        del wanted[row]
                        yield row, summary
    if plan.config.sweep.batch and plan.command == "sweep" and wanted:
        progress(f"{len(wanted):,} rows are left to single solves", None)
    yield from runner.run((row, partial(_on, plan.backend, solve_row, kind, plan.row(row))) for row in wanted)


def _on(backend: Backend, function: Callable[..., Any], *arguments: Any) -> Any:
    with pinned(backend):
        return function(*arguments)


def _report(run: Run, grid: Grid, row: int, summary: Summary, counts: Counter[Any], total: int) -> None:
    assert run.folder is not None
    if (status := summary["status"]) != "converged":
        text = f"{grid.describe(row)} {status}: {summary['message']}"
        if status == "failed" and counts[status] <= FAILURES_SHOWN:
            run.progress(Notice(text), None)
        else:
            run.folder.log(text)
        if status == "failed" and counts[status] == FAILURES_SHOWN + 1:
            run.progress(Notice(f"More rows have failed; {run.folder.path / LOG} lists them all."), None)
    short = "".join(f", {counts[name]:,} {name}" for name in ("limited", "failed") if counts[name])
    run.progress(f"{counts.total():,} of {total:,} rows{short}", counts.total() / total)


def checked_already(config: Config) -> None:
    """A job's check, where making the job has done it."""


def gather(command: str, config: Config, share: range, saved: Mapping[int, Saved], run: Run) -> Summary:
    """Write result.h5 and the table from the saved rows of this share of the grid. Returns the verdict."""
    assert run.folder is not None
    grid = Grid.of(command, config)
    saved = dict(sorted(saved.items()))
    rows = summaries(run.folder.path, saved)
    findings = convergence.convergence(rows) if command == "sweep-T" else {}
    run.known.update(rows=rows, **findings)
    outcome = verdict(grid, {row: place.status for row, place in saved.items()}, rows)
    if len(rows) < len(share):
        outcome = {
            "status": "failed",
            "message": f"The sweep stopped at {len(rows):,} of {len(share):,} rows.",
        }
    found = columns(rows)
    write_table(run.folder.path / TABLE, grid, found, zip(saved, rows, strict=True))
    with run.folder.result(**outcome) as result:
        result.attributes(row_command="solve-point" if findings else config.sweep.command, **findings)
        store_rows(result, command, grid, share, found, zip(saved, rows, strict=True))
    return outcome

"""One row of a sweep: its config, its check and its computation, which is all that a worker needs."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache

import numpy as np

from nairm_cli.algorithms.progress import Status
from nairm_cli.commands import COMMANDS, SECTIONS
from nairm_cli.config import Config
from nairm_cli.config.overrides import split_name
from nairm_cli.config.sweep import MAX_ROWS, Range
from nairm_cli.errors import InputError, Mistake
from nairm_cli.jobs import BEST_TO_WORST, Job, Mishap, Run, Summary, completed, get_job, summarise, worst
from nairm_cli.jobs.worker import Lost
from nairm_cli.numerics.compiled.backend import Backend, for_work
from nairm_cli.storage import FORMAT_VERSION
from nairm_cli.sweeps import convergence
from nairm_cli.sweeps.grid import WINDOW, Grid

MEASURED_POINT = "measured point"  # the kind of sweep-T's rows; every other kind is a command's name
MOST_BAD_ROWS = 3  # reported at once: a wrong axis spoils every row in the same way


@cache
def row_job(kind: str) -> Job:
    """The job that a row of this kind runs."""
    if kind == MEASURED_POINT:
        return Job("solve-point", (*get_job("solve-point").keys, "error"), _check_measured, _measure)
    if kind == "sweep-T":
        return Job(kind, ("rows", *convergence.KEYS), _check_windows, _sweep_windows)
    return get_job(kind)


def row_kind(command: str, config: Config) -> str:
    """What the rows of sweep or of sweep-T run."""
    return MEASURED_POINT if command == "sweep-T" else config.sweep.command


def solve_row(kind: str, config: Config) -> Summary:
    """The summary that the single run would print."""
    return summarise(row_job(kind), config)


def as_row(kind: str, outcome: Summary | Lost, settings: Mapping[str, object], backend: Backend) -> Summary:
    """The row that a worker's outcome makes: a Mishap, if it is worth another try."""
    job = row_job(kind)
    if isinstance(outcome, Lost):
        message = f"{outcome.reason} --resume tries the row again."
        outcome = Mishap(completed(job, Run(), {"message": message}, None))
    about = {"backend": backend, "command": job.command, "format_version": FORMAT_VERSION}
    return type(outcome)(outcome, **about, settings=settings)


def checked_rows(
    kind: str, config: Config, grid: Grid, rows: Sequence[int] = ()
) -> Iterator[tuple[int, Config]]:
    """The number and config of these rows, or of all. At the end, raises InputError for a few bad ones."""
    _check_axes(kind, list(grid.axes))
    job = row_job(kind)
    if kind == "sweep-T":
        _check_window_count(config, grid)
    mistakes: dict[Mistake, int] = {}
    bad_rows = 0
    for index in rows or range(len(grid)):
        try:
            row = config.with_settings(grid.settings(index))
            with row.located():
                job.check(row)
        except InputError as error:
            mistakes = {**dict.fromkeys(error.mistakes, index), **mistakes}
            if (bad_rows := bad_rows + 1) == MOST_BAD_ROWS:
                break
        else:
            yield index, row
    if mistakes:
        found = sorted(mistakes.items(), key=lambda item: item[1])
        raise InputError.of(Mistake(f"{text} Found in {grid.describe(i)}.", key) for (text, key), i in found)


def _check_window_count(config: Config, grid: Grid) -> None:
    """Each window of each row is a solve to check and a result to keep, so all count towards the limit."""
    varied = [name for name in grid.axes if split_name(name)[0] == "sweep"]
    part, total = Grid({name: grid.axes[name] for name in varied}), 0
    for index in range(len(part)):
        windows = config.with_settings(part.settings(index)).sweep.T or ()
        total += (windows.count if isinstance(windows, Range) else len(windows)) * (len(grid) // len(part))
        if total > MAX_ROWS:
            raise InputError(
                f"sweep.over makes {len(grid):,} rows, and with the windows of sweep.T in each that is more "
                f"than the {MAX_ROWS:,} points that a sweep holds. Take fewer values or fewer windows.",
                ("sweep", "over"),
            )


def _check_axes(kind: str, names: Sequence[str]) -> None:
    """Refuse an axis that could change nothing, since its rows would look like a finding."""
    keys = [split_name(name) for name in names]
    unread = SECTIONS.keys() - COMMANDS[row_job(kind).command].varies
    for place, (name, key) in enumerate(zip(names, keys, strict=True)):
        later = [other for other in keys[place + 1 :] if key[: len(other)] == other]
        if key[0] in unread or (kind == "sweep-T" and name == WINDOW):
            message = f"a row of {kind} does not read {name}. Remove it, or change sweep.command."
        elif later:
            message = f"{name} would be overwritten by {'.'.join(later[0])}. Remove one, or swap them."
        else:
            continue
        raise InputError(f"sweep.over: {message}", ("sweep", "over", name))


def _check_measured(config: Config) -> None:
    get_job("solve-point").check(config)
    reference, d = config.sweep.reference, config.build_problem().d
    if reference is not None and len(reference) != d:
        message = f"sweep.reference has {len(reference)} numbers. Give the whole state, all {d}."
        raise InputError(message, ("sweep", "reference"))


def _measure(config: Config, run: Run) -> Summary:
    """A point, and its error: against the user's exact state, or else the problem's formula."""
    run.known["T"] = config.solver.T
    summary = get_job("solve-point").compute(config, run)
    u, formula = np.asarray(summary["u"]), config.build_problem().reference
    if config.sweep.reference is not None:
        summary["error"] = np.abs(u - config.sweep.reference).max()
    elif formula is not None:
        summary["error"] = np.abs(formula(np.array([summary["t"]]), u[None])).max()
    return summary


def _check_windows(config: Config) -> None:
    for _ in checked_rows(MEASURED_POINT, config, Grid.of("sweep-T", config)):
        pass


def _sweep_windows(config: Config, run: Run) -> Summary:
    """A whole sweep-T as one row of a sweep."""
    grid = Grid.of("sweep-T", config)
    rows = [
        as_row(
            MEASURED_POINT, solve_row(MEASURED_POINT, config.with_settings(settings)), settings, for_work(0.0)
        )
        for settings in map(grid.settings, range(len(grid)))
    ]
    statuses = {index: row["status"] for index, row in enumerate(rows)}
    kind = Mishap if any(isinstance(row, Mishap) for row in rows) else dict
    return kind(verdict(grid, statuses, rows), rows=rows, **convergence.convergence(rows))


def verdict(grid: Grid, statuses: Mapping[int, Status], rows: Sequence[Summary]) -> Summary:
    """The status of these rows together, and a message that counts them and quotes the first of the worst.

    statuses is by number in the grid, in the order of rows.
    """
    found = list(statuses.values())
    status = worst(found)
    if status == "converged":
        return {"status": status, "message": f"{len(rows):,} row{'s' * (len(rows) != 1)} converged."}
    counts = [f"{n:,} {name}" for name in BEST_TO_WORST if (n := found.count(name))]
    first = found.index(status)
    example = f"The first {status} is {grid.describe(list(statuses)[first])}: {rows[first]['message']}"
    return {"status": status, "message": f"{', '.join(counts)}. {example}"}

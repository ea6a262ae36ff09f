"""nairm sweep, sweep-T and merge."""

import gc
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nairm_cli.cli.running import (
    ConfigArgument,
    JsonOption,
    OutOption,
    PlotOption,
    QuietOption,
    ResumeOption,
    SetOption,
    run_command,
)
from nairm_cli.cli.terminal import ROWS_SHOWN, echo, echo_json, ends, number, table, table_of_ends
from nairm_cli.errors import InputError

if TYPE_CHECKING:
    from nairm_cli.config import Config
    from nairm_cli.sweeps.sweep import Workers

MOST_JOBS = 1024
# The results that a terminal's table shows, where the rows have them: key, heading and format.
SHOWN = (
    ("T", "T", ".4g"),
    ("steps", "steps", "d"),
    ("value", "threshold", ".8g"),
    ("error_estimate", "estimate", ".1e"),
    ("difference", "from full system", ".1e"),
    ("suggested_p", "suggested p", "d"),
    ("kaplan_yorke", "Kaplan–Yorke", ".4g"),
    ("best_T", "best T", ".4g"),
    ("rate", "rate", ".4g"),
)
LISTED = {
    "u": "",
    "exponents": "λ",
    "folds": "fold ",
}  # lists whose first entries it shows, and their headings
COLUMNS = 80
GLIMPSE = 10  # rows shown of a sweep that is too long to list, so that the verdict shares their screen
ENTRIES_SHOWN = 3  # of a state or a spectrum

JobsOption = Annotated[
    int | None,
    typer.Option(
        "--jobs", "-j", metavar="N", min=1, max=MOST_JOBS, help="Run N rows at a time, on processes."
    ),
]
SchedulerOption = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Run the rows on this Dask scheduler's workers."),
]
ShardOption = Annotated[
    str | None,
    typer.Option("--shard", metavar="I/N", help="Run only part I of N, from 1; 'nairm merge' joins them."),
]
PatienceOption = Annotated[
    float | None,
    typer.Option(
        "--patience",
        metavar="SECONDS",
        min=1,
        help="Fail a row when one call of the model lasts this long. Default: 60, or a shorter max_seconds.",
    ),
]
DryRunOption = Annotated[bool, typer.Option("--dry-run", help="Check and list the rows; compute nothing.")]


def _command(name: str, description: str) -> Any:
    """sweep and sweep-T take the same options."""

    def command(
        config: ConfigArgument,
        overrides: SetOption = None,
        out: OutOption = None,
        jobs: JobsOption = None,
        scheduler: SchedulerOption = None,
        shard: ShardOption = None,
        patience: PatienceOption = None,
        dry_run: DryRunOption = False,
        as_json: JsonOption = False,
        plot: PlotOption = False,
        resume: ResumeOption = False,
        quiet: QuietOption = False,
    ) -> None:
        if jobs is not None and scheduler is not None:
            raise InputError("--jobs is for this machine, and --scheduler for a cluster. Give only one.")
        with _uncollected():
            from nairm_cli.config import load_config
            from nairm_cli.sweeps.grid import Shard
            from nairm_cli.sweeps.sweep import Plan, sweep_job

        part = None if shard is None else Shard.read(shard)
        plan = Plan.of(name, load_config(config, overrides or ()), patience)
        if dry_run:
            _list_rows({row: plan.grid.settings(row) for row in plan.share(part)}, as_json)
            return
        with _workers(jobs, scheduler) as workers:
            job, shown = sweep_job(plan, workers, part), SCREENS[name]
            run_command(
                job, shown, plan.config, out=out, as_json=as_json, plot=plot, resume=resume, quiet=quiet
            )

    command.__doc__ = description
    return command


sweep = _command(
    "sweep",
    """Run a command over a grid of settings.

    Reads sweep.command and sweep.over. Each row is the single run with its settings. The run folder
    gets result.h5, with the grid as named axes, and rows.csv.

    \b
    Example:
      nairm sweep kse.yaml --set 'sweep.over.solver.rtol=[1e-4, 1e-8]' -j 2
    """,
)
sweep_T = _command(
    "sweep-T",
    """Compute one point over a range of windows T, and measure its convergence.

    Reads sweep.T, and sweep.reference if you know the exact state.

    \b
    Example:
      nairm sweep-T kse.yaml --set 'sweep.T=[0.05, 0.1, 0.15, 0.2]' --plot
    """,
)


def merge(
    shards: Annotated[
        list[Path], typer.Argument(metavar="SHARD", help="The shards' run folders, or a folder of them.")
    ],
    out: OutOption = None,
    as_json: JsonOption = False,
    plot: PlotOption = False,
    quiet: QuietOption = False,
) -> None:
    """Join the shards of a sweep into one run.

    The shards are left as they are, and the model is never executed.

    \b
    Example:
      nairm merge runs/shards --out runs/whole
    """
    from nairm_cli.sweeps.merge import merge_job

    job, config = merge_job(shards)
    run_command(job, SCREENS[job.command], config, out=out, as_json=as_json, plot=plot, quiet=quiet)


@contextmanager
def _uncollected() -> Iterator[None]:
    """Modules last for the whole sweep, so the garbage collector need not see them.

    The time before the first row is what more workers cannot shorten.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _workers(jobs: int | None, scheduler: str | None) -> AbstractContextManager["Workers"]:
    if scheduler is not None:
        from nairm_cli.sweeps.cluster import connected

        return connected(scheduler)
    from nairm_cli.sweeps.sweep import on_processes

    return nullcontext(on_processes(jobs or 1))


def _list_rows(rows: Mapping[int, Mapping[str, Any]], as_json: bool) -> None:
    from nairm_cli.sweeps.grid import brief

    message = f"{len(rows):,} row{'s' * (len(rows) != 1)}, all valid. Nothing was computed."
    if as_json:
        listed = [{"settings": settings} for settings in rows.values()]
        echo_json(
            {"status": None, "message": message, "run_dir": None, "solve_seconds": None, "rows": listed}
        )
        return
    lines = [(row + 1, *map(brief, settings.values())) for row, settings in rows.items()]
    echo(*table(("row", *next(iter(rows.values()), ())), lines, limit=None), "", message)


def screen(summary: Mapping[str, Any]) -> list[str]:
    """A line for each row: its settings, its status, and as many of its main results as fit."""
    from nairm_cli.sweeps.grid import brief

    if not summary.get("rows"):
        return []
    head, omitted, tail = _rows_shown(summary["rows"])
    rows = [*head, *tail]
    found: list[tuple[str, list[str]]] = []
    for name, heading in zip(rows[0]["settings"], _short_names(list(rows[0]["settings"])), strict=True):
        values = [row["settings"][name] for row in rows]
        rounded = [number(value) if isinstance(value, float) else brief(value) for value in values]
        exact = list(map(brief, values))
        found.append((heading, rounded if len(set(rounded)) == len(set(exact)) else exact))
    found.append(("status", [row["status"] for row in rows]))
    least = len(found) + 1
    for key, heading, style in SHOWN:
        found += [(heading, [number(row.get(key), style) for row in rows])] if key in rows[0] else []
    listed = next((key for key in LISTED if key in rows[0]), "u")
    entries = [dict(zip(_entry_names(row, listed), row.get(listed) or (), strict=False)) for row in rows]
    for name in _entries_shown(rows, listed):
        found.append((f" {name}", [number(values.get(name), " .6g") for values in entries]))
    while True:
        cells = list(zip(*(column for _, column in found), strict=True))
        lines = table_of_ends(
            [heading for heading, _ in found], cells[: len(head)], omitted, cells[len(head) :]
        )
        if max(map(len, lines)) <= COLUMNS or len(found) <= least:
            return lines
        found.pop()


def _rows_shown(rows: Sequence[Any]) -> tuple[list[Any], int, list[Any]]:
    """The first rows, how many are left out, and the last rows."""
    head, tail = ends(rows, None if len(rows) <= ROWS_SHOWN else GLIMPSE)
    return head, len(rows) - len(head) - len(tail), tail


def _short_names(settings: Sequence[str]) -> list[str]:
    """A variable or a parameter by its own name, where that is no other column's."""
    short = [re.sub(r"^(point\.values|problem\.parameters)\.(?=\D)", "", name) for name in settings]
    taken = [*short, "status", *(heading for _, heading, _ in SHOWN)]
    return [name if taken.count(name) == 1 else whole for name, whole in zip(short, settings, strict=True)]


def _entry_names(row: Mapping[str, Any], listed: str) -> Sequence[str]:
    if listed == "u":
        return row.get("variables") or ()
    return [f"{LISTED[listed]}{number + 1}" for number in range(len(row.get(listed) or ()))]


def _entries_shown(rows: Sequence[Mapping[str, Any]], listed: str) -> list[str]:
    """The first few entries that the grid does not fix, nor hold the same in every row."""
    answered = [row for row in rows if row.get(listed)]
    if not answered:
        return []
    first, last = answered[0], answered[-1]
    names = [name for name in _entry_names(first, listed) if f"point.values.{name}" not in first["settings"]]
    ends = [dict(zip(_entry_names(row, listed), row[listed], strict=False)) for row in (first, last)]
    changing = [name for name in names if number(ends[0][name]) != number(ends[1].get(name))]
    return (changing or names)[:ENTRIES_SHOWN]


def screen_T(summary: Mapping[str, Any]) -> list[str]:
    """The errors at each T, the best T and the rate of convergence."""
    rows = summary.get("rows")
    if not rows:
        return []
    keys = ["error_estimate", *(["error"] if summary["measure"] == "error" else [])]
    head, omitted, tail = _rows_shown(rows)
    cells = [
        (number(row["settings"]["solver.T"]), row["status"], *(number(row[key], ".2e") for key in keys))
        for row in (*head, *tail)
    ]
    header = ["T", "status", *(key.removeprefix("error_") for key in keys)]
    lines = table_of_ends(header, cells[: len(head)], omitted, cells[len(head) :])
    findings = [("estimate", summary["estimate_best_T"], summary["estimate_rate"])]
    if summary["measure"] == "error":
        findings.insert(0, ("error", summary["best_T"], summary["rate"]))
    lines.append("")
    for name, best, rate in findings:
        if best is not None:
            falls = "" if rate is None or rate <= 0 else f", and falls like exp({-rate:.3g} T) on the way"
            lines.append(f"The {name} is least at T = {number(best)}{falls}.")
    return lines if lines[-1] else lines[:-1]


SCREENS = {"sweep": screen, "sweep-T": screen_T}


def saved(folder: Path) -> dict[str, Any]:
    """The rows that a killed sweep had finished."""
    from nairm_cli.storage.claim import read_claim
    from nairm_cli.sweeps.convergence import convergence
    from nairm_cli.sweeps.journal import read_journal, summaries

    rows = summaries(folder, read_journal(folder))
    return {"rows": rows, **(convergence(rows) if read_claim(folder).get("command") == "sweep-T" else {})}


def check_sweep(config: "Config", command: str = "sweep") -> None:
    """Check every row."""
    from nairm_cli.sweeps.sweep import Plan

    Plan.of(command, config)


check_sweep_T = partial(check_sweep, command="sweep-T")

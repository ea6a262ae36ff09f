"""nairm reduce."""

from collections.abc import Mapping
from typing import Annotated, Any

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
from nairm_cli.cli.sweep import MOST_JOBS
from nairm_cli.cli.terminal import number, table

JobsOption = Annotated[
    int,
    typer.Option("--jobs", "-j", metavar="N", min=1, max=MOST_JOBS, help="Solve the points on N processes."),
]
PLACES_SHOWN = 3  # coordinates of the worst site; --json has all
PLACE_WIDTH = 43  # what the other columns leave of 80
TRAJECTORY_KEYS = ("trajectory_error", "relative_trajectory_error", "trajectory_worst")


def reduce(
    config: ConfigArgument,
    overrides: SetOption = None,
    out: OutOption = None,
    jobs: JobsOption = 1,
    as_json: JsonOption = False,
    plot: PlotOption = False,
    resume: ResumeOption = False,
    quiet: QuietOption = False,
) -> None:
    """Fit a small model y' = g(t, y), check it, and write it in Python, C and MATLAB.

    Reads the sections problem and reduce.

    \b
    Example:
      nairm reduce enzyme.yaml --set reduce.tol=1e-6 --out runs/reduced --plot
    """
    from nairm_cli.jobs.reduce import with_jobs

    job = with_jobs(jobs)
    run_command(job, screen, config, overrides, out, as_json=as_json, plot=plot, resume=resume, quiet=quiet)


def screen(summary: Mapping[str, Any]) -> list[str]:
    """The domain, both errors with their places, and the speed."""
    if summary["coordinates"] is None:
        return []
    terms, pieces = summary["terms"], summary["pieces"]
    ranges = [[name, number(low), number(high)] for name, (low, high) in summary["domain"].items()]
    notes = [f"period {period:.9g}" for period in summary["periods"]]
    notes += [f"within {summary['ellipsoids']} ellipsoids around the solutions"] * bool(summary["ellipsoids"])
    notes += [
        f"{name} up to the frequency {number(x['frequency'])}, with {x['derivatives']} of its derivatives"
        for name, x in (summary.get("inputs") or {}).items()
    ]
    errors = [
        *_error(
            "from the manifold", *(summary[key] for key in ("error_estimate", "relative_error", "worst"))
        ),
        *_error("on solutions", *(summary[key] for key in TRAJECTORY_KEYS)),
    ]
    files = ".c, .h and .m" if summary.get("inputs") else ".c, .h, .m and .xml"
    files = files if "inputs" in summary else ".c and .m"  # a run of nairm 0.2
    source = "the invariance equation and " if summary["method"] == "invariance" else ""
    return [
        f"{summary['d']:,} variables reduced to {summary['p']}, from {source}{summary['solves']:,} points",
        f"{terms['rhs']} terms for the rate and {terms['lift']} for the full state"
        + (f", in {pieces} spans of time" if pieces > 1 else "")
        + (f", over {summary['modes']} modes" if summary["modes"] else ""),
        "",
        *table(("domain", "from", "to"), ranges),
        *notes,
        "",
        *table(("error", "largest", "of size", "worst"), errors),
        "",
        f"The error allowed is {summary['tol']:g} of each variable's size.",
        f"The check followed {summary['trajectories']} solutions of the full system, "
        f"for a time of up to {number(summary['horizon'], '.3g')}.",
        *_speed(summary["speedup"], summary.get("speedup_against"), summary.get("backend") == "numba"),
        f"The run folder has the model as reduced.py, {files}.",
    ]


def _error(name: str, absolute: float | None, relative: float | None, worst: Any) -> list[list[str]]:
    """The table's row for one error, and further rows for what does not fit of its place."""
    place = [""]
    if worst:
        at = [f"{axis} = {value:.3g}" for axis, value in worst["at"].items()]
        first, *rest = at[:PLACES_SHOWN] + ["…"] * (len(at) > PLACES_SHOWN)
        place = [f"{worst['variable']} at {first}"]
        for each in rest:
            if len(f"{place[-1]}, {each},") <= PLACE_WIDTH:
                place[-1] += f", {each}"
            else:
                place[-1:] = [f"{place[-1]},", f"  {each}"]
    row = [name, number(absolute, ".1e"), number(relative, ".1e"), place[0]]
    return [row, *(["", "", "", line] for line in place[1:])]


def _speed(ratio: float | None, against: str | None, compiled: bool) -> list[str]:
    if not ratio:
        return []
    factor = max(ratio, 1 / ratio)
    times = f"{factor:,.0f}" if factor >= 10 else f"{factor:.1f}"
    rival = f"the full system in {against}" if against else "the full system"
    how = "Compiled," if compiled else "In Python"  # reduced.py itself never is
    return [f"{how} it ran {times} times {'faster' if ratio >= 1 else 'slower'} than {rival}."]

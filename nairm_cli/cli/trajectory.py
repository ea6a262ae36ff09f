"""nairm trajectory."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nairm_cli.cli.running import command
from nairm_cli.cli.terminal import number, table
from nairm_cli.cli.totals import totals

trajectory = command(
    "trajectory",
    """Follow a trajectory on the manifold, beside the full system's.

    Reads the sections problem, manifold, point, solver and trajectory. The steps are saved as the run
    goes; after an interruption, repeat the command with --resume.

    \b
    Example:
      nairm trajectory kse.yaml --set trajectory.t_end=0.5 --plot
    """,
)


def saved(folder: Path) -> dict[str, Any]:
    """The summary of a killed run's last checkpoint."""
    from nairm_cli.storage.steps import read_checkpoint

    checkpoint = read_checkpoint(folder)
    return {} if checkpoint is None else checkpoint.summary


def screen(summary: Mapping[str, Any]) -> list[str]:
    """The work done, the errors, and the last point."""
    if summary["u"] is None:
        return []
    steps = f"{summary['steps']} step{'s' * (summary['steps'] != 1)}"
    largest = summary["largest_error_estimate"]
    largest = "unbounded" if largest is None else f"{largest:.1e}"
    if summary["method"] == "full":
        lines = [
            f"The full system to t = {number(summary['t'])}, in {steps}",
            f"from a point of the {summary['kind']} manifold with p = {summary['p']}, "
            f"T = {number(summary['T'], '.4g')}, estimated error {largest}",
        ]
    else:
        rejected = f" ({summary['rejected']} rejected)" if summary["rejected"] else ""
        errors = [("distance from the manifold", number(summary["error_estimate"], ".1e"), largest)]
        if summary["largest_difference"] is not None:
            last, most = (number(summary[key], ".1e") for key in ("difference", "largest_difference"))
            errors.append(("difference from the full system", last, most))
        work = (
            f"{summary['method']}{rejected}, {summary['solves']} solves, last T = "
            f"{number(summary['T'], '.4g')}"
        )
        lines = [
            f"Trajectory on the {summary['kind']} manifold to t = {number(summary['t'])}",
            f"p = {summary['p']}, {steps} of {'a reduced model' if summary['T'] == 0 else work}",
            "",
            *table(("", "last", "largest"), errors),
        ]
    values = zip(summary["variables"], (number(value, " .12g") for value in summary["u"]), strict=True)
    return [*lines, "", *table(("variable", " last value"), values), *totals(summary.get("conserved"))]

"""nairm solve-point."""

import math
from collections.abc import Mapping
from typing import Any

from nairm_cli.cli.running import command
from nairm_cli.cli.terminal import number, table
from nairm_cli.cli.totals import totals

NEGLIGIBLE = 1e-3  # of a value's last bit

solve_point = command(
    "solve-point",
    """Compute one point of the manifold, with its estimated error.

    Reads the sections problem, manifold, point and solver.

    \b
    Example:
      nairm solve-point kse.yaml --set solver.rtol=1e-8 --set solver.T=0.2
    """,
)


def screen(summary: Mapping[str, Any]) -> list[str]:
    """The point, with each component's estimated error."""
    if summary["u"] is None:
        return []
    rows = [
        (name, number(value, " .12g"), _error(error, value))
        for name, value, error in zip(summary["variables"], summary["u"], summary["errors"], strict=True)
    ]
    estimate = "unbounded" if summary["error_estimate"] is None else f"{summary['error_estimate']:.1e}"
    moved = "" if summary.get("moved") is None else f", moved by {summary['moved']:.2g}"
    return [
        f"Point of the {summary['kind']} manifold at t = {number(summary['t'])}",
        f"p = {summary['p']}, T = {number(summary['T'], '.4g')}, estimated error {estimate}{moved}",
        "",
        *table(("variable", " value", "error"), rows),
        *totals(summary.get("conserved")),
    ]


def _error(error: float | None, value: float) -> str:
    """An estimate far below the value's last bit, as that of a given variable is, reads as 0."""
    return "0" if error is not None and error <= NEGLIGIBLE * math.ulp(value) else number(error, ".1e")

"""nairm threshold."""

from collections.abc import Mapping
from typing import Any

from nairm_cli.cli.running import command
from nairm_cli.cli.terminal import number, table

threshold = command(
    "threshold",
    """Find the value of a parameter at which the solution from problem.start tips.

    Reads the sections problem and threshold, and solver's rtol and max_seconds.

    \b
    Example:
      nairm threshold tipping.yaml --set solver.rtol=1e-9 --plot
    """,
)


def screen(summary: Mapping[str, Any]) -> list[str]:
    """The critical value, the fates on its two sides, and the edge state."""
    if summary["value"] is None:
        return []
    below, above = summary["fates"]
    lines = [
        f"Threshold at {summary['parameter']} = {number(summary['value'], '.12g')}, "
        f"estimated error {summary['error_estimate']:.1e}",
        f"Below, it {below}.",
        f"Above, it {above}.",
        "",
    ]
    if summary["edge"] is None:
        return [*lines, "No saddle was found between the two."]
    rows = [(name, number(x, " .10g")) for name, x in zip(summary["variables"], summary["edge"], strict=True)]
    rate = number(summary["edge_rate"], ".4g")
    return [
        *lines,
        f"The edge is a saddle that repels at the rate {rate}:",
        *table(("variable", " value"), rows),
    ]

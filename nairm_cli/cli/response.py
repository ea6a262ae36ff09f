"""nairm response."""

from collections.abc import Mapping
from typing import Any

from nairm_cli.cli.running import command
from nairm_cli.cli.terminal import number, table

response = command(
    "response",
    """Follow periodic orbits in a parameter, with their stability and bifurcations.

    Forced orbits, limit cycles, or the backbone of an undamped mode. Reads the sections problem and
    response, and solver's tolerances.

    \b
    Example:
      nairm response duffing.yaml --set 'response.at=[1.2]' --plot
    """,
)


def screen(summary: Mapping[str, Any]) -> list[str]:
    """The bifurcations, then the orbits that were asked for."""
    if summary["orbits"] is None:
        return []
    name, largest = summary["parameter"], f"largest {summary['output']}"

    def known(orbit: Mapping[str, Any], key: str) -> tuple[str, str]:
        return number(orbit[key], ".8g"), number(orbit[f"{key}_error"], ".1e")

    what = {"forced": "forced orbits", "limit cycle": "limit cycles"}.get(
        summary["kind"], "orbits of the mode"
    )
    lines = [
        f"{summary['orbits']} {what}, with {len(summary['bifurcations']) or 'no'} "
        f"bifurcation{'s' * (len(summary['bifurcations']) != 1)}"
    ]
    if rows := [
        (each["kind"], *known(each, "value"), *known(each, "amplitude")) for each in summary["bifurcations"]
    ]:
        lines += ["", *table(("kind", name, "error", largest, "error"), rows)]
    if rows := [
        (
            number(each["value"], ".8g"),
            *known(each, "amplitude"),
            number(each["period"], ".8g"),
            "stable" if each["stable"] else "unstable",
        )
        for each in summary["marked"]
    ]:
        lines += ["", *table((name, largest, "error", "period", ""), rows)]
    return lines

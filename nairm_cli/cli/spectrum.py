"""nairm spectrum."""

import math
from collections.abc import Mapping
from textwrap import wrap
from typing import Any

from nairm_cli.cli.running import command
from nairm_cli.cli.terminal import number, table
from nairm_cli.cli.totals import WIDTH, totals

HEADER = ("p", " exponent", "±", "Sacker–Sell", "gap", " least", "start T")
MOST_DIGITS = 8
SYMBOLS = {"alpha": "α", "beta": "β", "K": "K", "L": "L", "size": "‖x₀‖"}

spectrum = command(
    "spectrum",
    """Compute Lyapunov exponents, the gaps between them, and which p to take.

    Reads the sections problem and spectrum.

    \b
    Example:
      nairm spectrum kse.yaml --set spectrum.count=9 --set spectrum.duration=100
    """,
)


def screen(summary: Mapping[str, Any]) -> list[str]:
    """A row for each exponent, with the gap that follows it; then the paper's bound, if any."""
    if summary["exponents"] is None:
        return []
    if summary.get("experiment"):
        return _experiment(summary)
    gaps = list(zip(summary["gaps"], summary["least_gaps"], summary["starting_T"], strict=True))
    rows = []
    for i, (exponent, error) in enumerate(zip(summary["exponents"], summary["uncertainties"], strict=True)):
        low, high = summary["sacker_sell"][i]
        row = [i + 1, _known_digits(exponent, error), number(error, ".2g"), f"[{low:.4g}, {high:.4g}]"]
        if i < len(gaps):
            gap, least, T = gaps[i]
            mark = "suggested" if i + 1 == summary["suggested_p"] else ""
            row += [number(gap, ".3g"), number(least, " .3g"), number(T, ".2g"), mark]
        rows.append(row)
    return [
        f"Lyapunov exponents over a duration of {summary['duration']:.4g}, "
        f"after a transient of {summary['transient']:.4g}",
        f"Kaplan–Yorke dimension {number(summary['kaplan_yorke'], '.3g')}, "
        f"mean divergence {number(summary['divergence'])}",
        "",
        *_table(rows),
        *_coordinates(summary.get("suggested_variables")),
        *totals(summary.get("conserved")),
        *_bound(summary["bound"]),
    ]


def _experiment(summary: Mapping[str, Any]) -> list[str]:
    """A row for each direction, with the range of its rate of decay, and the gaps that allow a p."""
    found = summary["experiment"]
    marks = dict.fromkeys(found["candidates"], "possible") | {summary["suggested_p"]: "suggested"}
    rows = [
        [p, number(least, " .3g"), number(most, " .3g"), marks.get(p, "")]
        for p, (least, most) in enumerate(found["rates"], 1)
    ]
    length = summary["transient"] + summary["duration"]
    return [
        f"Rates of decay over an experiment of {length:.4g}, after the first {found['settle']:.4g}",
        "",
        *table(("p", " least", " greatest"), rows),
        *totals(summary.get("conserved")),
    ]


def _table(rows: list[list[Any]]) -> list[str]:
    """Without the Sacker–Sell intervals if long numbers leave no room for them; --json has them."""
    lines = table(HEADER, rows)
    if max(map(len, lines)) <= WIDTH:
        return lines
    at = HEADER.index("Sacker–Sell")
    return table(HEADER[:at] + HEADER[at + 1 :], [row[:at] + row[at + 1 :] for row in rows])


def _coordinates(names: list[str] | None) -> list[str]:
    return ["", *wrap(f"Suggested for point.values: {', '.join(names)}", WIDTH)] if names else []


def _known_digits(value: float, error: float) -> str:
    """The value as far as the second digit of its uncertainty."""
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2 if value and error else 1
    return format(float(format(value, f".{min(max(digits, 2), MOST_DIGITS)}g")), f" .{MOST_DIGITS}g")


def _bound(bound: Mapping[str, Any] | None) -> list[str]:
    """The paper's bound on T, where it applies or the user gave one of its constants.

    Its condition fails for nearly every real system and the solver does not need it, so that is no news.
    """
    if bound is None or (not bound["holds"] and set(SYMBOLS) <= set(bound["estimated"])):
        return []
    constants = ", ".join(
        f"{symbol} {'≈' if name in bound['estimated'] else '='} {number(bound[name], '.3g')}"
        for name, symbol in SYMBOLS.items()
    )
    split = "" if bound["p"] is None else f" at p = {bound['p']}"
    nothing = "it gives no bound on T.\nThe solver needs none: each point estimates its own error."
    if bound["holds"]:
        verdict = f"holds{split}.\nTheorem 5.1: T ≥ {bound['T']:.3g} gives an error below {bound['tol']:g}."
    elif against := bound.get("against_H2"):
        verdict = f"is met{split}, but (H2) fails:\n{against}, so {nothing}"
    else:
        verdict = f"fails{split}, so {nothing}"
    legend = " (≈: estimated)" if bound["estimated"] else ""
    return ["", *f"The paper's gap condition (H3) {verdict}".splitlines(), constants + legend]

"""The study's tables, in Markdown."""

from collections.abc import Sequence
from typing import get_args

import numpy as np

from benchmarks.published.model import Model, Sheets
from benchmarks.published.outcome import WAYS, Outcome
from benchmarks.published.truths import has_gap, surveyed

COLUMNS = ("converged", "off", "visit", "told", "wrong", "estimate / error", "ms")
LEGEND = """\
- off: converged, and further than the tolerance from the state that was asked for
- visit: of those, on another pass of the attractor with the same values
- told: of those, with a message that several sheets fit
- wrong: off, and not told
- estimate / error: the least and the median, visits apart
- ms: the mean CPU time of a solve"""


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    cells = [[str(cell) for cell in row] for row in (header, ["---"] * len(header), *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in cells)


def figures(outcomes: Sequence[Outcome]) -> list[object]:
    """The entries under COLUMNS."""
    converged = sum(outcome.status == "converged" for outcome in outcomes)
    ratios = [outcome.ratio for outcome in outcomes if outcome.ratio is not None]
    off = [outcome for outcome in outcomes if outcome.off]
    return [
        f"{converged}/{len(outcomes)} {converged / len(outcomes):.0%}",
        len(off),
        sum(outcome.visit for outcome in off),
        sum(outcome.told for outcome in off),
        sum(outcome.wrong for outcome in off),
        f"{min(ratios):.2g}, {np.median(ratios):.2g}" if ratios else "",
        f"{1e3 * np.mean([outcome.seconds for outcome in outcomes]):.0f}",
    ]


def model_table(outcomes: Sequence[Outcome]) -> str:
    rows = [
        [model.name, model.sheets, *figures([outcome for outcome in outcomes if outcome.model is model])]
        for model in dict.fromkeys(outcome.model for outcome in outcomes)
    ]
    return table(("model", "sheets", *COLUMNS), rows)


def total_table(outcomes: Sequence[Outcome]) -> str:
    groups = {
        f"{sheets}, by {way}": [each for each in outcomes if (each.model.sheets, each.way) == (sheets, way)]
        for sheets in get_args(Sheets)
        for way in WAYS
    }
    groups["all"] = list(outcomes)
    return table(("sheets", *COLUMNS), [[name, *figures(group)] for name, group in groups.items() if group])


def exponent_table(models: Sequence[Model]) -> str:
    rows = [
        [model.name, model.p, has_gap(model), " ".join(f"{each:.3g}" for each in surveyed(model).exponents)]
        for model in models
    ]
    return table(("model", "p", "gap", "exponents"), rows)


def describe(outcome: Outcome) -> str:
    """One solve, on one line."""
    verdict = "WRONG" if outcome.wrong else outcome.status
    return (
        f"{verdict}{', another visit' * outcome.visit}: {outcome.tolerances_off:.2g} tolerances off, "
        f"error {outcome.error:.1e}, estimate {outcome.estimate:.1e}, T {outcome.T:.3g}, "
        f"{outcome.seconds:.2f} s. {' '.join(outcome.message.split())}"
    )

"""What the three files share: the header that states the domain and the errors, and tables of numbers."""

import textwrap
from collections.abc import Iterable, Mapping
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np

from nairm_cli.algorithms.reduce.standalone import SLACK, Model, Sum

Report = Mapping[str, Any]  # what `nairm reduce --json` prints

WIDTH = 110
LISTED = 12  # variables or breaks in a header


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def _listed(items: list[str]) -> str:
    return ", ".join(items if len(items) <= LISTED else [*items[: LISTED - 2], "...", items[-1]])


def header(model: Model, report: Report, mark: str, usage: str) -> str:
    """Comment lines, each beginning with mark."""
    p, d = len(model.chart), len(model.variables)
    ranges = [f"[{low!r}, {high!r}]" for low, high in zip(model.low, model.high, strict=True)]
    domain = [f'coordinate {i + 1}, "{name}", in {ranges[i]}' for i, name in enumerate(model.coordinates)]
    for i, (name, default) in enumerate(model.parameters.items()):
        domain.append(f'parameter {i + 1}, "{name}", in {ranges[p + i]}; by default {default!r}')
    if model.centres is not None:
        domain.append(f"y near the given solutions: in one of {len(model.centres)} ellipsoids in that box")
    if model.periods:
        domain.append(f"any t; the forcing has the period {' and '.join(map(repr, model.periods))}")
    else:
        domain.append(f"t in [{model.edges[0]!r}, {model.edges[-1]!r}]" if model.edges else "any t")
    if inner := [f"{t:.9g}" for t in model.edges[1:-1]]:
        domain.append(f"g may jump or turn sharply at t = {_listed(inner)}: do not step over these")
    domain.append(f"an integrator's trial stages may pass the ends of y and t by {SLACK:.0%} of the range")

    def error(key: str, relative: str) -> str:
        return "not measured" if report.get(key) is None else f"{report[key]:.1e} ({report[relative]:.1e})"

    errors = [
        f"from the manifold: {error('error_estimate', 'relative_error')}",
        f"from the full system's solutions, over a time of up to {report.get('horizon') or 0:.3g}: "
        + error("trajectory_error", "relative_trajectory_error"),
    ]
    message = f". {report['message']}" if report["message"] else "."
    paragraphs = [
        (f"A reduced model y' = g(t, y), written by nairm: {d} variables u as {p}.", []),
        ("Use:", usage.splitlines()),
        ("The variables u: " + _listed([f'"{name}"' for name in model.variables]) + ".", []),
        ("Domain:", domain),
        ("Largest errors in a validation that the fit did not see (and as shares of the sizes):", errors),
        (f"Status for tol = {report['tol']:g}: {report['status']}{message}", []),
    ]
    lines = []
    for title, items in paragraphs:
        lines += textwrap.wrap(printable(title), WIDTH - 3)
        for item in items:
            lines += textwrap.wrap(printable(item), WIDTH - 3, initial_indent="  ", subsequent_indent="    ")
        lines.append("")
    return "\n".join(f"{mark} {line}".rstrip() for line in lines[:-1])


def joined(items: Iterable[str], indent: int, continued: str = "") -> str:
    """Items with commas between, in lines that end with `continued` where they are broken."""
    lines, line = [], ""
    for item in items:
        if line and indent + len(line) + len(item) > WIDTH - 6:
            lines.append(f"{line},{continued}")
            line = ""
        line += f", {item}" if line else item
    return ("\n" + " " * indent).join([*lines, line])


def nested(values: Any, brackets: str, indent: int = 0) -> str:
    """An array as nested lists, a row to a line, with every digit."""
    array, inner = np.asarray(values), " " * (indent + 4)
    if array.ndim == 1:
        return brackets[0] + joined(map(repr, array.tolist()), indent + 4) + brackets[1]
    rows = "".join(f"{inner}{nested(row, brackets, indent + 4)},\n" for row in array)
    return f"{brackets[0]}\n{rows}{' ' * indent}{brackets[1]}"


def stacked(sums: list[Sum]) -> tuple[Any, Any, Any]:
    """The row at which each piece's terms begin, with the end; all the terms; and all the coefficients."""
    starts = np.cumsum([0, *(len(each.terms) for each in sums)])
    return starts, np.vstack([each.terms for each in sums]), np.vstack([each.coefficients for each in sums])


def filled(template: str, **values: object) -> str:
    return Template(files(__package__).joinpath(template).read_text(encoding="utf-8")).substitute(values)

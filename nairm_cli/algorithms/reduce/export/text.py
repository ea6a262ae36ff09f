"""What the files share: the header that states the domain and the errors, and tables of numbers."""

import textwrap
from collections.abc import Iterable, Mapping
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np

from nairm_cli.algorithms.reduce.standalone import SLACK, TUBE_SLACK, Model, Sum, signals
from nairm_cli.algorithms.reduce.standalone.integrator import MOST_STEPS
from nairm_cli.algorithms.reduce.standalone.model import SAME_TIME, STEP_ERROR

Report = Mapping[str, Any]  # what `nairm reduce --json` prints

WIDTH = 110
LISTED = 12  # variables or breaks in a header


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def _listed(items: list[str]) -> str:
    return ", ".join(items if len(items) <= LISTED else [*items[: LISTED - 2], "...", items[-1]])


def header(model: Model, report: Report, mark: str, usage: str) -> str:
    """Comment lines, each beginning with mark."""
    p, d = len(model.coordinates), len(model.variables)
    ranges = [f"[{low!r}, {high!r}]" for low, high in zip(model.low, model.high, strict=True)]
    domain = [f'coordinate {i + 1}, "{name}", in {ranges[i]}' for i, name in enumerate(model.coordinates)]
    for i, (name, default) in enumerate(model.parameters.items()):
        domain.append(f'parameter {i + 1}, "{name}", in {ranges[p + i]}; by default {default!r}')
    for name, frequency in model.inputs.items():
        domain.append(f'"{name}" may be any signal in its range with angular frequencies up to {frequency!r}')
    if model.scales:
        domain.append("progress is 0 at the problem's start, and about 1 at its end; project gives it")
    if model.starts and model.start_time is not None:
        domain.append(f"the start is at t = {model.start_time!r}")
    if model.end_time is not None:
        domain.append(f"start and simulate take the doses, up to t = {model.end_time!r}; rhs has none")
    if model.starts and (settle := report.get("settle")):
        domain.append(
            f"for a time of {settle:.3g} after the start or a dose, the states are not the real ones"
        )
    if model.centres is not None:
        domain.append(f"y near the given solutions: in one of {len(model.centres)} ellipsoids in that box")
    if model.periods:
        domain.append(f"rhs takes any t; the forcing has the period {' and '.join(map(repr, model.periods))}")
        domain[-1] += ", over a factor that follows the parameters" * bool(model.clocks)
    else:
        domain.append(f"t in [{model.edges[0]!r}, {model.edges[-1]!r}]" if model.edges else "rhs takes any t")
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


def families(model: Model) -> dict[str, list[Sum]]:
    """The model's lists of sums by name, all with the axes of its rate."""
    time = model.rates[0].terms.shape[1] - len(model.low)
    maps = {"clock": model.clocks, "start": model.starts, "dose_time": model.dose_times, "jump": model.jumps}
    maps["scale"] = model.scales
    return {"rate": model.rates, "lift": model.lifts} | {
        name: [Sum(0, np.pad(each.terms, ((0, 0), (time, 0))), each.coefficients) for each in sums]
        for name, sums in maps.items()
        if sums
    }


def in_runs(sums: list[Sum]) -> tuple[int, dict[str, Any]]:
    """The sums as nested ones: the inner axis, and tables of the runs of terms that differ only along it.

    Sum i has the runs from starts[i] to starts[i + 1], and no index above tops[i]. Run r has the indices
    heads[r] on the other axes, and the terms from runs[r] to runs[r + 1].
    """
    rows = np.vstack([np.insert(each.terms, 0, i, axis=1) for i, each in enumerate(sums)])
    others = [rows * (np.arange(rows.shape[1]) != a) for a in range(1, rows.shape[1])]
    inner = int(np.argmin([len(np.unique(each, axis=0)) for each in others]))
    heads, run = np.unique(others[inner], axis=0, return_inverse=True)
    order = np.argsort(run.ravel(), kind="stable")
    return inner, {
        "starts": heads[:, 0].searchsorted(np.arange(len(sums) + 1)),
        "tops": np.array([each.terms.max(axis=0) for each in sums]),
        "heads": heads[:, 1:],
        "runs": run.ravel()[order].searchsorted(np.arange(len(heads) + 1)),
        "indices": rows[order, 1 + inner],
        "coefficients": np.vstack([each.coefficients for each in sums])[order],
    }


def tables(model: Model) -> dict[str, Any]:
    """The model's other arrays, of which some are None or empty. Places count from 0."""
    names = (
        "chart",
        "plain",
        "low",
        "high",
        "knees",
        "floors",
        "periods",
        "edges",
        "offset",
        "modes",
        "weights",
    )
    found = {
        name: getattr(model, name) for name in (*names, "nonnegative", "centres", "shapes", "dose_jumps")
    }
    found["middles"], found["factors"] = np.transpose(model.axes)
    return found | {
        "defaults": list(model.parameters.values()),
        "input_places": [list(model.parameters).index(name) for name in model.inputs],
        "input_orders": list(model.orders.values()),
        "input_frequencies": list(model.inputs.values()),
    }


def filled(template: str, **values: object) -> str:
    """The template with these values, and with the constants that all languages share."""
    values |= {"slack": SLACK, "tube_slack": TUBE_SLACK, "step_error": STEP_ERROR, "same_time": SAME_TIME}
    shared = "DEGREE", "FINEST", "NOISE", "LENIENCY", "STENCIL", "WIDEST"
    values |= {"most_steps": MOST_STEPS} | {name.lower(): getattr(signals, name) for name in shared}
    return Template(files(__package__).joinpath(template).read_text(encoding="utf-8")).substitute(values)

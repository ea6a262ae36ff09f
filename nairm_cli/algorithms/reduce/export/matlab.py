"""reduced.m, for MATLAB and Octave."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from nairm_cli.algorithms.reduce.export.text import (
    Report,
    families,
    filled,
    header,
    in_runs,
    joined,
    printable,
    tables,
)
from nairm_cli.algorithms.reduce.standalone import Model

USAGE = """\
model = reduced();
model.simulate(times, y0, parameters) is the full states, a row for each time; y0 = [] takes the start
model.start(parameters) is the coordinates y whose solution the problem's own start approaches
model.rhs(t, y, parameters) is y', a column, as in ode45(model.rhs, [0 10], y0)
model.lift(t, y, parameters) is the full state u
model.project(t, u, parameters) is its coordinates y
reduced('rhs', t, y, parameters) is the same as model.rhs, and so for the others.
parameters is a vector, or a struct by name, or left out for the defaults. \
In a struct, an input may be a function of t, or {times, values}.
Outside the domain each is an error."""


def _names(names: Iterable[str]) -> str:
    quoted = ("'" + printable(name).replace("'", "''") + "'" for name in names)
    return f"{{{joined(quoted, 4, ' ...')}}}"


def _matrix(values: Any) -> str:
    rows = [
        joined(map(repr, row), 6, " ...") for row in np.atleast_2d([] if values is None else values).tolist()
    ]
    return f"[{rows[0]}]" if len(rows) == 1 else "[\n" + "".join(f"    {row}\n" for row in rows) + "  ]"


def source(model: Model, report: Report) -> str:
    arrays: dict[str, Any] = tables(model) | {
        "tol": model.tol,
        "span": model.span(),
        "start_time": model.start_time or 0.0,
    }
    arrays |= {"shapes": None if model.shapes is None else np.vstack(list(model.shapes))}
    arrays |= {"starts_once": int(model.starts_once())}
    for name in "chart", "plain", "nonnegative", "dose_jumps", "input_places":
        arrays[name] = np.add(arrays[name], 1)
    for family, sums in families(model).items():
        inner, runs = in_runs(sums)
        arrays |= {f"{family}.{name}": array for name, array in {**runs, "inner": inner + 1}.items()}
    labels = "coordinates", "parameters", "variables"
    lines = [f"  m.{label} = {_names(getattr(model, label))};" for label in labels]
    lines += [f"  m.{name} = {_matrix(values)};" for name, values in arrays.items()]
    return filled("reduced.m.in", header=header(model, report, "%", USAGE), tables="\n".join(lines))

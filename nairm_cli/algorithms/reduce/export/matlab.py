"""reduced.m, for MATLAB and Octave."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from nairm_cli.algorithms.reduce.export.text import Report, filled, header, joined, printable, stacked
from nairm_cli.algorithms.reduce.standalone import SLACK, TUBE_SLACK, Model

USAGE = """\
model = reduced();
model.rhs(t, y, parameters) is y', a column, as in ode45(model.rhs, [0 10], y0)
model.lift(t, y, parameters) is the full state u
model.project(t, u, parameters) is its coordinates y
reduced('rhs', t, y, parameters) is the same as model.rhs, and so for the others.
parameters is a vector, or a struct by name, or left out for the defaults.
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
    tables: dict[str, Any] = {"chart": np.add(model.chart, 1), "defaults": list(model.parameters.values())}
    tables |= {
        name: getattr(model, name)
        for name in ("low", "high", "periods", "edges", "centres", "offset", "modes")
    }
    tables["shapes"] = None if model.shapes is None else np.vstack(list(model.shapes))
    for name, sums in (("rate", model.rates), ("lift", model.lifts)):
        tables |= dict(
            zip((f"{name}.starts", f"{name}.terms", f"{name}.coefficients"), stacked(sums), strict=True)
        )
    lines = [
        f"  m.{label} = {_names(getattr(model, label))};"
        for label in ("coordinates", "parameters", "variables")
    ]
    lines += [f"  m.{name} = {_matrix(values)};" for name, values in tables.items()]
    return filled(
        "reduced.m.in",
        header=header(model, report, "%", USAGE),
        slack=SLACK,
        tube_slack=TUBE_SLACK,
        tables="\n".join(lines),
    )

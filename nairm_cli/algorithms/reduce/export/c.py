"""reduced.c."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from nairm_cli.algorithms.reduce.export.text import Report, filled, header, joined, nested, stacked
from nairm_cli.algorithms.reduce.standalone import SLACK, TUBE_SLACK, Model

USAGE = """\
int reduced_rhs(double t, const double *y, const double *parameters, double *dydt);
int reduced_lift(double t, const double *y, const double *parameters, double *u);
int reduced_project(double t, const double *u, const double *parameters, double *y);
parameters may be NULL, for the defaults. Each returns 0, or else, outside the domain, leaves its output \
alone and returns: i for entry i, from 1, of y followed by the parameters; -1 for t; -2 for y outside the \
ellipsoids. This file is C99, needs -lm, and keeps no state."""


def _quoted(name: str) -> str:
    plain = (
        chr(byte) if 32 <= byte < 127 and chr(byte) not in '"\\?' else f"\\{byte:03o}"
        for byte in name.encode()
    )
    return f'"{"".join(plain)}"'


def _names(label: str, names: Iterable[str]) -> str:
    return f"const char *const reduced_{label}[] = {{{joined([*map(_quoted, names), 'NULL'], 4)}}};"


def _table(name: str, values: Any) -> str:
    array = np.asarray(values)
    kind, shape = "int" if array.dtype.kind == "i" else "double", "".join(f"[{n}]" for n in array.shape)
    return f"static const {kind} {name}{shape} = {nested(array, '{}')};"


def source(model: Model, report: Report) -> str:
    tables: dict[str, Any] = {"chart": model.chart, "low": model.low, "high": model.high}
    tables |= {"defaults": list(model.parameters.values()), "periods": model.periods, "edges": model.edges}
    tables |= {name: getattr(model, name) for name in ("centres", "shapes", "offset", "modes")}
    highest = 0
    for name, sums in (("rate", model.rates), ("lift", model.lifts)):
        starts, terms, coefficients = stacked(sums)
        tops = np.array([each.terms.max(axis=0) for each in sums])
        highest = max(highest, int(tops.max()))
        tables |= {f"{name}_starts": starts, f"{name}_tops": tops, f"{name}_terms": terms}
        tables[f"{name}_coefficients"] = coefficients
    return filled(
        "reduced.c.in",
        # A backslash at the end of a comment's line, also as the trigraph ??/, would join the next line
        # to it.
        header=re.sub(r"(?m)(\\|\?\?/)$", r"\1.", header(model, report, "//", USAGE)).replace("??", "?\\?"),
        p=len(model.chart),
        d=len(model.variables),
        parameters=len(model.parameters),
        periods=len(model.periods),
        pieces=max(len(model.edges) - 1, 0),
        ellipsoids=0 if model.centres is None else len(model.centres),
        modes=0 if model.modes is None else model.modes.shape[1],
        highest=highest,
        slack=SLACK,
        tube_slack=TUBE_SLACK,
        names="\n".join(
            _names(label, getattr(model, label)) for label in ("coordinates", "parameters", "variables")
        ),
        tables="\n".join(_table(name, x) for name, x in tables.items() if x is not None and len(x)),
    )

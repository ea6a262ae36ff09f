"""reduced.c, and reduced.h, which it repeats so that it compiles by itself."""

import re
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
    nested,
    tables,
)
from nairm_cli.algorithms.reduce.standalone import Model

USAGE = "As declared below. reduced.c is C99, needs -lm, and keeps no state. reduced.h also serves C++."


def _quoted(name: str) -> str:
    plain = (
        chr(byte) if 32 <= byte < 127 and chr(byte) not in '"\\?' else f"\\{byte:03o}"
        for byte in name.encode()
    )
    return f'"{"".join(plain)}"'


def _names(name: str, names: Iterable[str]) -> str:
    return f"const char *const {name}[] = {{{joined([*map(_quoted, names), 'NULL'], 4)}}};"


def _table(name: str, values: Any) -> str:
    array = np.asarray(values)
    kind, shape = "int" if array.dtype.kind == "i" else "double", "".join(f"[{n}]" for n in array.shape)
    return f"static const {kind} {name}{shape} = {nested(array, '{}')};"


def sources(model: Model, report: Report, prefix: str) -> tuple[str, str]:
    values = {
        "name": prefix,
        "NAME": prefix.upper(),
        "p": len(model.coordinates),
        "d": len(model.variables),
        "parameters": len(model.parameters),
        "inputs": len(model.inputs),
    }
    arrays, sums, highest = tables(model), [], 0
    for family, each in families(model).items():
        inner, runs = in_runs(each)
        arrays |= {f"{family}_{name}": array for name, array in runs.items()}
        sums.append(filled("sum.c.in", family=family, inner=inner, outputs=each[0].coefficients.shape[1]))
        highest = max(highest, int(runs["tops"].max()))
    # A backslash at the end of a comment's line, also as the trigraph ??/, would join the next line to it.
    about = re.sub(r"(?m)(\\|\?\?/)$", r"\1.", header(model, report, "//", USAGE)).replace("??", "?\\?")
    declarations = filled("reduced.h.in", header=about, **values)
    labels = "coordinates", "parameters", "variables"
    return filled(
        "reduced.c.in",
        **values,
        declarations=declarations,
        periods=len(model.periods),
        pieces=max(len(model.edges) - 1, 0),
        ellipsoids=0 if model.centres is None else len(model.centres),
        tube_axes=0 if model.centres is None else model.centres.shape[1],
        modes=0 if model.modes is None else model.modes.shape[1],
        highest=highest,
        plain=len(model.plain),
        weighted=int(model.weights is not None),
        clipped=len(model.nonnegative),
        has_clock=len(model.clocks),
        has_scale=len(model.scales),
        has_start=len(model.starts),
        doses=len(model.dose_jumps),
        timed_start=int(model.starts_once()),
        start_time=model.start_time or 0.0,
        first_time=repr(model.span()[0]).replace("inf", "INFINITY"),
        last_time=repr(model.span()[1]).replace("inf", "INFINITY"),
        tol=model.tol,
        names="\n".join(_names(f"{prefix}_{label}", getattr(model, label)) for label in labels),
        tables="\n".join(_table(name, x) for name, x in arrays.items() if x is not None and len(x)),
        sums="\n".join(sums),
        signals=filled("signals.c.in", **values, tol=model.tol) if model.inputs else "",
    ), declarations

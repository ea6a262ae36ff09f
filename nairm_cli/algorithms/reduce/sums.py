"""The keys of reduce.over: variables, or sums of them such as "L + 2 P"."""

import re
from collections.abc import Sequence

import numpy as np
from scipy.linalg import qr

from nairm_cli.algorithms.time_scales.totals import Coordinates
from nairm_cli.errors import InputError, Mistake
from nairm_cli.numerics.arrays import Array
from nairm_cli.quoting import shown, suggestion

SIGN = re.compile(r"(?<!\d[eE])([+−-])")  # but not that of an exponent
TERM = re.compile(r"(\d+\.?\d*(?:[eE][+-]?\d+)?|\.\d+)\s*\*?\s*(.+)")


def read_sums(names: Sequence[str], variables: Sequence[str]) -> Coordinates:
    """Each sum takes the place of one of its terms, which the others then give."""
    rows = [_weights(name, variables) for name in names]
    message = "reduce.over.{} is not a variable of the problem, or a sum of some.{}"
    if mistakes := [
        Mistake(
            message.format(shown(name), suggestion(name, variables, "The variables are")),
            ("reduce", "over", name),
        )
        for name, row in zip(names, rows, strict=True)
        if not row.any()
    ]:
        raise InputError.of(mistakes)
    weights, chart = np.array(rows), [variables.index(name) if name in variables else -1 for name in names]
    if sums := [i for i, place in enumerate(chart) if place < 0]:
        rest = weights[sums] / np.maximum(abs(weights).max(axis=0), np.finfo(float).tiny)  # free of units
        rest[:, [place for place in chart if place >= 0]] = 0
        if np.linalg.matrix_rank(rest) < len(sums):
            raise InputError("reduce.over: one coordinate follows from the others.", ("reduce", "over"))
        pivots = qr(rest / np.maximum(np.linalg.norm(rest, axis=0), 1) ** 2, mode="r", pivoting=True)[1]
        for i, place in zip(sums, pivots.tolist(), strict=False):
            chart[i] = place
    return Coordinates(tuple(names), weights, chart, np.nan)


def _weights(text: str, variables: Sequence[str]) -> Array:
    """(d,), all zero if the text is no such sum."""
    row, parts = np.zeros(len(variables)), ["+", text] if text in variables else ["+", *SIGN.split(text)]
    for sign, term in zip(parts[::2], map(str.strip, parts[1::2]), strict=True):
        factor, name = (
            found.groups() if term not in variables and (found := TERM.fullmatch(term)) else (1, term)
        )
        if name not in variables:
            return 0 * row
        row[variables.index(name)] += float(factor) * (1 if sign == "+" else -1)
    return row

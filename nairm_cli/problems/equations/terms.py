"""Equations multiplied out, so that their conservation laws can be read off and need not be sampled.

Each equation becomes a sum of terms: a number times a product of powers of factors. A factor is t, a
variable, or any node that cannot be multiplied out. Terms are taken to be independent. That may miss a law
that rests on an identity such as sin² + cos² = 1, but never finds a false one, however brief an input is.
The arithmetic has 80 digits, so that a slow leak is not lost in a sum with a fast rate constant.
"""

from collections import Counter, defaultdict
from decimal import Decimal, localcontext
from typing import NamedTuple

import numpy as np

from nairm_cli.problems.equations.functions import ON_ARRAYS
from nairm_cli.problems.equations.graph import Graph
from nairm_cli.problems.structure import EXACT, Direction

RATIONAL = ("+", "-", "*", "/", "negate")
MOST_TERMS = 200  # of a product of two sums; a larger one stays a factor
CANCELLED = Decimal("1e-15")  # of its least part, below which a coefficient is the rounding of a zero


class Coefficient(NamedTuple):
    value: Decimal
    least: Decimal  # the size of the least of the constants that were added up to it

    def times(self, other: "Coefficient") -> "Coefficient":
        return Coefficient(self.value * other.value, self.least * other.least)


Term = tuple[tuple[int, int], ...]  # (factor, power), in order
Sum = dict[Term, Coefficient]


@np.errstate(all="ignore")
def coefficients(graph: Graph, outputs: list[int], parameters: list[float]) -> list[Direction]:
    """Each term's coefficients in the outputs."""
    sums: dict[int, Sum] = {}
    with localcontext(EXACT):
        for node in graph.needed_for(outputs):
            kind, first = graph.nodes[node][:2]
            parts = [sums[operand] for operand in graph.operands(node)]
            if kind in ("number", "parameter"):
                found = _constant(first if kind == "number" else parameters[first])
            elif kind in ON_ARRAYS and all(part.keys() <= {()} for part in parts) and kind not in RATIONAL:
                found = _constant(
                    ON_ARRAYS[kind](*(float(part[()].value) if part else 0.0 for part in parts))
                )
            else:
                found = _multiplied_out(kind, parts, graph.operands(node))
            sums[node] = _factor(node) if found is None else found
        columns: dict[Term, dict[int, Coefficient]] = defaultdict(dict)
        for i, node in enumerate(outputs):
            for term, coefficient in sums[node].items():
                columns[term][i] = coefficient
        return [
            Direction(
                {i: each.value for i, each in column.items()},
                min(float(each.least / abs(each.value)) for each in column.values()),
            )
            for column in columns.values()
        ]


def _constant(value: float) -> Sum | None:
    """As it was written, so that 0.1 + 0.2 is 0.3. One that is not finite stays a factor."""
    exact = Decimal(repr(float(value)))
    return None if not exact.is_finite() else {(): Coefficient(exact, abs(exact))} if exact else {}


def _factor(node: int, power: int = 1) -> Sum:
    return {((node, power),): Coefficient(Decimal(1), Decimal(1))}


def _multiplied_out(operation: str, parts: list[Sum], operands: tuple[int, ...]) -> Sum | None:
    match operation:
        case "negate":
            return _added({}, parts[0], -1)
        case "+" | "-":
            return _added(parts[0], parts[1], 1 if operation == "+" else -1)
        case "*":
            return _product(*parts)
        case "when":
            return _product(_factor(operands[0]), parts[1])
        case "/" if len(parts[1]) == 1:
            ((term, (value, _)),) = parts[1].items()
            inverse = tuple((factor, -power) for factor, power in term)
            return _product(parts[0], {inverse: Coefficient(1 / value, 1 / abs(value))})
        case "/":
            return _product(parts[0], _factor(operands[1], -1))
    return None


def _added(a: Sum, b: Sum, sign: int) -> Sum:
    total = dict(a)
    for term, (value, least) in b.items():
        before = total.pop(term, Coefficient(Decimal(0), least))
        after = Coefficient(before.value + sign * value, min(before.least, least))
        if abs(after.value) > CANCELLED * after.least:
            total[term] = after
    return total


def _product(a: Sum, b: Sum) -> Sum | None:
    if min(len(a), len(b)) > 1 and len(a) * len(b) > MOST_TERMS:
        return None
    a, b = sorted((a, b), key=len)
    total: Sum = {}
    for term, first in a.items():
        total = _added(total, {_times(term, other): first.times(second) for other, second in b.items()}, 1)
    return total


def _times(a: Term, b: Term) -> Term:
    powers = Counter(dict(a))
    powers.update(dict(b))
    return tuple(sorted((factor, power) for factor, power in powers.items() if power))

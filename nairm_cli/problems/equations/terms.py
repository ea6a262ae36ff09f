"""Equations multiplied out, so that their conservation laws can be read off and need not be sampled.

Each equation becomes a sum of terms: a number times a product of powers of factors. A factor is t, a
variable, or any node that cannot be multiplied out. Terms are taken to be independent. That may miss a law
that rests on an identity such as sin² + cos² = 1, but never finds a false one, however brief an input is.
"""

from collections import Counter

import numpy as np

from nairm_cli.numerics.arrays import Array
from nairm_cli.problems.equations.functions import ON_ARRAYS
from nairm_cli.problems.equations.graph import Graph

MOST_TERMS = 200  # of a product of two sums; a larger one stays a factor
CANCELLED = 1e-15  # of its parts, below which a coefficient is the rounding of a zero

Term = tuple[tuple[int, int], ...]  # (factor, power), in order
Sum = dict[Term, float]


@np.errstate(all="ignore")
def coefficients(graph: Graph, outputs: list[int], parameters: list[float]) -> Array:
    """The coefficient of each term in each output, (len(outputs), m): columns that span their values."""
    sums: dict[int, Sum] = {}
    for node in graph.needed_for(outputs):
        kind, first = graph.nodes[node][:2]
        parts = [sums[operand] for operand in graph.operands(node)]
        found: Sum | None
        if kind in ("number", "parameter"):
            found = _constant(first if kind == "number" else parameters[first])
        elif parts and kind in ON_ARRAYS and all(part.keys() <= {()} for part in parts):
            found = _constant(float(ON_ARRAYS[kind](*(part.get((), 0.0) for part in parts))))
        else:
            found = _multiplied_out(kind, parts, graph.operands(node))
        sums[node] = {((node, 1),): 1.0} if found is None else found
    columns = {term: j for j, term in enumerate(dict.fromkeys(t for node in outputs for t in sums[node]))}
    matrix = np.zeros((len(outputs), len(columns)))
    for row, node in zip(matrix, outputs, strict=True):
        row[[columns[term] for term in sums[node]]] = list(sums[node].values())
    return matrix


def _constant(value: float) -> Sum:
    return {(): value} if value else {}


def _multiplied_out(operation: str, parts: list[Sum], operands: tuple[int, ...]) -> Sum | None:
    match operation:
        case "negate":
            return _added({}, parts[0], -1.0)
        case "+" | "-":
            return _added(parts[0], parts[1], 1.0 if operation == "+" else -1.0)
        case "*":
            return _product(*parts)
        case "when":
            return _product({((operands[0], 1),): 1.0}, parts[1])
        case "/" if len(parts[1]) == 1:
            ((term, value),) = parts[1].items()
            return _product(parts[0], {tuple((factor, -power) for factor, power in term): 1 / value})
        case "/":
            return _product(parts[0], {((operands[1], -1),): 1.0})
    return None


def _added(a: Sum, b: Sum, sign: float) -> Sum:
    total = dict(a)
    for term, value in b.items():
        total[term] = total.get(term, 0.0) + sign * value
        if abs(total[term]) < CANCELLED * abs(value):
            del total[term]
    return total


def _product(a: Sum, b: Sum) -> Sum | None:
    if min(len(a), len(b)) > 1 and len(a) * len(b) > MOST_TERMS:
        return None
    a, b = sorted((a, b), key=len)
    total: Sum = {}
    for term, value in a.items():
        total = _added(total, {_times(term, other): value * factor for other, factor in b.items()}, 1.0)
    return {term: value for term, value in total.items() if value}


def _times(a: Term, b: Term) -> Term:
    powers = Counter(dict(a))
    powers.update(dict(b))
    return tuple(sorted((factor, power) for factor, power in powers.items() if power))

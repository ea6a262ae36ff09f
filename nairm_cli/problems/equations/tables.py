"""Input tables in equations. In the graph they are further variables, whose values come from t."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from nairm_cli.numerics.arrays import Array
from nairm_cli.problems.equations.functions import COMPARISONS
from nairm_cli.problems.equations.graph import ZERO, Graph, reached
from nairm_cli.problems.inputs import Input


def undefined_outside(graph: Graph, outputs: list[int], d: int) -> list[int]:
    """The outputs, made NaN wherever they need an input outside its table.

    NaN spreads by itself, except through a comparison, which would just not hold. So each output gets
    a term F − F for every input F that is compared in a branch that is taken.
    """
    lost: dict[int, int] = {}  # for each node, the sum of such terms
    carried: dict[int, int] = {}  # the same for every input in it, compared or not

    def total(terms: dict[int, int], node: int) -> int:
        parts = [terms[operand] for operand in graph.operands(node)]
        if graph.nodes[node][0] == "when":
            parts[1] = graph.apply("when", graph.nodes[node][1], parts[1])
        return reduce(lambda a, b: graph.apply("+", a, b), set(parts), ZERO)

    for node in graph.needed_for(outputs):
        kind, first = graph.nodes[node][:2]
        carried[node] = (
            graph.apply("-", node, node) if kind == "variable" and first >= d else total(carried, node)
        )
        lost[node] = carried[node] if kind in COMPARISONS else total(lost, node)
    return [graph.apply("+", node, lost[node]) for node in outputs]


def always_needed(graph: Graph, outputs: list[int], d: int) -> list[int]:
    """The inputs, counted from 0, that the outputs use outside any branch of a piecewise formula."""
    seen = reached(outputs, lambda node: graph.operands(node)[: 1 if graph.nodes[node][0] == "when" else 2])
    leaves = (graph.nodes[node] for node in seen)
    return sorted(parts[1] - d for parts in leaves if parts[0] == "variable" and parts[1] >= d)


def fed(function: Callable[[Any, Array], Any], inputs: Sequence[Input]) -> Callable[[Any, Array], Any]:
    """function(t, u), with the inputs' values at t appended to u, which is (d,) or (m, d)."""
    if not inputs:
        return function
    return lambda t, u: function(t, np.concatenate([u, np.array([table(t) for table in inputs]).T], axis=-1))

"""Comparisons, logic and piecewise formulas, as nodes of the graph.

A condition is 1 where it holds and 0 elsewhere; a comparison with NaN does not hold. Only the nodes
less, less_equal and equal switch, where their two operands cross. A branch is the node when(c, a), which
is a where c is not 0 and exactly 0 elsewhere, so a branch that is not taken may be NaN or infinite.
"""

import math
from collections.abc import Sequence
from functools import reduce

from nairm_cli.problems.equations.graph import ONE, ZERO, Graph

RELATIONS = ("<", "<=", ">", ">=", "==", "!=")


class Condition(int):
    """A node that is known to be 0 or 1."""


def compare(graph: Graph, relation: str, a: int, b: int) -> Condition:
    """Whether a stands in one of the RELATIONS to b."""
    if relation == "!=":
        return negation(graph, compare(graph, "==", a, b))
    if relation[0] == ">":
        a, b = b, a
    operation = "equal" if relation == "==" else "less_equal" if "=" in relation else "less"
    return Condition(graph.apply(operation, a, b))


def truth(graph: Graph, a: int) -> Condition:
    """Whether a is not 0."""
    return a if isinstance(a, Condition) else compare(graph, "!=", a, ZERO)


def negation(graph: Graph, a: int) -> Condition:
    return Condition(graph.apply("-", ONE, truth(graph, a)))


def all_of(graph: Graph, conditions: Sequence[int]) -> Condition:
    return Condition(reduce(lambda a, b: graph.apply("*", a, truth(graph, b)), conditions, ONE))


def any_of(graph: Graph, conditions: Sequence[int]) -> Condition:
    return negation(graph, all_of(graph, [negation(graph, a) for a in conditions]))


def piecewise(graph: Graph, pieces: Sequence[tuple[int, int]], otherwise: int | None = None) -> int:
    """The value of the first (value, condition) whose condition holds; else otherwise, or NaN."""
    node = graph.number(math.nan) if otherwise is None else otherwise
    for value, condition in reversed(pieces):
        taken = graph.apply("when", truth(graph, condition), value)
        node = graph.apply("+", taken, graph.apply("when", negation(graph, condition), node))
    return int(node)

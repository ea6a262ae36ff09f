"""Exact derivatives, as more nodes of the same graph.

The chain rule carries each function's derivative forward through the graph. Unlike computer algebra, that
neither expands nested definitions exponentially nor rearranges formulas written to avoid cancellation.
"""

from collections.abc import Mapping

from nairm_cli.problems.equations.functions import OPERATIONS
from nairm_cli.problems.equations.graph import MINUS_ONE, ONE, ZERO, Graph, TooLarge
from nairm_cli.problems.equations.parser import substitute

MAX_DERIVATIVES = 3_000_000  # of all subexpressions by all the variables in them


def differentiate(
    graph: Graph, outputs: list[int], by: Mapping[tuple[str, int], int] | None = None
) -> list[dict[int, int]]:
    """For each output, its derivatives that are not identically zero, as {index: node}.

    by gives an index to each leaf that counts. By default those are the variables, with their own.
    """
    if by is None:
        by = {leaf: leaf[1] for leaf in graph.nodes if leaf[0] == "variable"}
    gradients: dict[int, dict[int, int]] = {}
    total = 0
    for node in graph.needed_for(outputs):
        kind, first = leaf = graph.nodes[node][:2]
        gradient = {by[leaf]: ONE} if leaf in by else {}
        for which, operand in enumerate(graph.operands(node)):
            inner = gradients[operand]
            if not inner:
                continue
            total += len(inner)
            if total > MAX_DERIVATIVES:
                raise TooLarge
            if kind == "when" and which == 1:  # not a product, as 0 × NaN is NaN
                gradient = {j: graph.apply("when", first, derivative) for j, derivative in inner.items()}
                continue
            outer = _partial(graph, node, which)
            if outer == ONE and not gradient:
                gradient = dict(inner)
            elif outer != ZERO:
                for variable, derivative in inner.items():
                    term = derivative if outer == ONE else graph.apply("*", outer, derivative)
                    before = gradient.get(variable)
                    gradient[variable] = term if before is None else graph.apply("+", before, term)
        gradients[node] = gradient
    return [{j: node for j, node in gradients[output].items() if node != ZERO} for output in outputs]


def _partial(graph: Graph, node: int, which: int) -> int:
    """The derivative of a node by its first (which = 0) or second operand."""
    operation, *operands = graph.nodes[node]
    a, b, apply = operands[0], operands[-1], graph.apply
    match operation, which:
        case ("+", _) | ("-", 0):
            return ONE
        case ("-", 1) | ("negate", 0):
            return MINUS_ONE
        case "*", _:
            return operands[1 - which]
        case "/", 0:
            return apply("/", ONE, b)
        case "/", 1:
            return apply("negate", apply("/", node, b))
        case "^", 0:
            return apply("*", b, apply("^", a, apply("-", b, ONE)))
        case "^", 1:
            return apply("*", node, apply("log", a))
    formulas = OPERATIONS[operation].derivatives
    return substitute(formulas[which], operands, graph) if formulas else ZERO

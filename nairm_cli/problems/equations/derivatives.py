"""The exact Jacobian, as more nodes of the same graph.

SymPy differentiates each function, and the chain rule carries those derivatives forward through the
graph. Handing SymPy whole equations would expand nested definitions exponentially, and rearrange
formulas that were written to avoid cancellation.
"""

from functools import cache

from nairm_cli.problems.equations.functions import OPERATIONS
from nairm_cli.problems.equations.graph import MINUS_ONE, ONE, ZERO, Graph, TooLarge
from nairm_cli.problems.equations.parser import substitute

MAX_DERIVATIVES = 3_000_000  # of all subexpressions by all the variables in them
TIME = -1  # stands for t among the variables' indices


def differentiate(graph: Graph, outputs: list[int], by_time: bool = False) -> list[dict[int, int]]:
    """For each output, its derivatives that are not identically zero: {variable's index or TIME: node}."""
    gradients: dict[int, dict[int, int]] = {}
    total = 0
    for node in graph.needed_for(outputs):
        kind, first = graph.nodes[node][:2]
        gradient = {first: ONE} if kind == "variable" else {TIME: ONE} if kind == "time" and by_time else {}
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
    return substitute(_rule(operation, which), operands, graph)


@cache
def _rule(name: str, which: int) -> str:
    """A function's derivative as a formula in a and b. SymPy never sees a user's text."""
    function = OPERATIONS[name]
    if function.in_sympy is None:
        return "0"
    import sympy

    symbols = sympy.symbols("a b", real=True)[: function.arguments]
    if isinstance(function.in_sympy, str):
        expression = getattr(sympy, function.in_sympy)(*symbols)
    else:
        expression = function.in_sympy(sympy, *symbols)
    return str(sympy.diff(expression, symbols[which]))

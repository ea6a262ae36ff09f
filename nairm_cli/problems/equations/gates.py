"""Products that a switch in t turns off, such as heaviside(t)·exp(−t/w).

Some 700 widths before such a pulse its exponential overflows, and 0 × ∞ is NaN, as is heaviside(t)·√t for
t < 0. What is meant is 0.
"""

from nairm_cli.problems.equations.conditions import truth
from nairm_cli.problems.equations.functions import COMPARISONS
from nairm_cli.problems.equations.graph import Graph

SWITCHES = {"sign", "max", "min", "when", *COMPARISONS}
MAY_FAIL = {"exp", "expm1", "sinh", "cosh", "^", "sqrt", "log"}


def gated(graph: Graph, outputs: list[int]) -> list[int]:
    """The outputs, with each such product exactly 0 where its switch is."""
    operations = {parts[0] for parts in graph.nodes}
    if SWITCHES.isdisjoint(operations) or MAY_FAIL.isdisjoint(operations):
        return outputs
    kinds: dict[int, set[str]] = {}  # those that each node holds, of time, variable, switch and failure
    gates: dict[int, int] = {}  # for a node, a switch in t alone that is a factor of it
    new: dict[int, int] = {}
    for node in graph.needed_for(outputs):
        operation, operands = graph.nodes[node][0], graph.operands(node)
        kinds[node] = held = {operation} & {"time", "variable"} | set().union(*(kinds[k] for k in operands))
        if "time" in held and operation in SWITCHES | MAY_FAIL:
            held.add("switch" if operation in SWITCHES else "failure")
        renewed = [new[k] for k in operands]
        new[node] = node if tuple(renewed) == operands else graph.node(operation, *renewed)
        factors = {"*": operands, "/": operands[:1], "negate": operands}.get(operation, ())
        gate = next((gates[k] for k in factors if k in gates), None)
        if gate is not None:
            gates[node] = gate
            if "failure" in held:
                new[node] = graph.apply("when", truth(graph, gate), new[node])
        elif held == {"time", "switch"}:
            gates[node] = node
    return [new[node] for node in outputs]

"""From a graph to the tape that the compiled kernels run."""

from collections.abc import Mapping, Sequence
from functools import partial, reduce

import numpy as np

from nairm_cli.numerics.compiled.tape import INDEX, TIME, Operation, Tape
from nairm_cli.problems.equations.derivatives import differentiate
from nairm_cli.problems.equations.graph import LEAVES, ONE, Graph
from nairm_cli.problems.inputs import Input
from nairm_cli.problems.problem import Problem

FAR = 2.0**60  # a state at which a quadratic f has a Jacobian that its linear part does not show in
SYMBOLS = {"+": "add", "-": "subtract", "*": "multiply", "/": "divide", "^": "power"}


def record(graph: Graph, rates: list[int], gradients: Sequence[Mapping[int, int]], parameters: int) -> Tape:
    """The tape of these rates and their derivatives, with no values yet for so many parameters.

    The graph's variables beyond the last are inputs, and `loaded` gives them their tables.
    """
    d, for_rates = len(rates), set(graph.needed_for(rates))
    entries = [(node, i, j) for i, gradient in enumerate(gradients) for j, node in gradient.items()]
    values = [0.0] * (1 + d + parameters)
    places: dict[int, int] = {}
    varies: set[int] = set()
    sections: list[list[tuple[int, ...]]] = [[], [], []]
    fixed, rated, rest = sections
    for node in graph.needed_for([*rates, *(entry[0] for entry in entries)]):
        kind, first, *_ = graph.nodes[node]
        if kind in ("time", "variable") or not varies.isdisjoint(graph.operands(node)):
            varies.add(node)
        if kind in ("time", "parameter") or (kind == "variable" and first < d):
            places[node] = TIME if kind == "time" else 1 + first + d * (kind == "parameter")
            continue
        places[node] = len(values)
        values.append(first if kind == "number" else 0.0)
        section = fixed if node not in varies else rated if node in for_rates else rest
        if kind == "variable":
            section.append((Operation.table, places[node], first - d, first - d + 1))
        elif kind not in LEAVES:
            operands = [places[operand] for operand in graph.operands(node)]
            section.append((Operation[SYMBOLS.get(kind, kind)], places[node], operands[0], operands[-1]))
    return Tape(
        code=np.array([row for section in sections for row in section], dtype=INDEX).reshape(-1, 4),
        fixed=len(fixed),
        rated=len(fixed) + len(rated),
        registers=np.array(values, dtype=float),
        parameters=np.arange(1 + d, 1 + d + parameters, dtype=INDEX),
        variables=np.arange(1, 1 + d, dtype=INDEX),
        rates=np.array([places[node] for node in rates], dtype=INDEX),
        entries=np.array([(places[node], i, j) for node, i, j in entries], dtype=INDEX).reshape(-1, 3),
        weights=np.ones(len(entries)),
        pieces=np.empty((0, 6)),
    )


def record_quadratic(problem: Problem) -> Tape:
    """The tape of an autonomous f of degree two, whose coefficients are read from its Jacobians."""
    d, graph = problem.d, Graph()
    J = problem.jacobians(np.zeros(d + 1), FAR * np.eye(d + 1, d))
    linear, hessians = J[d], (J[:d] - J[d]).transpose(1, 0, 2) / FAR
    u, times = [graph.node("variable", j) for j in range(d)], partial(graph.apply, "*")
    total, rates = partial(reduce, partial(graph.apply, "+")), []
    for constant, slopes, hessian in zip(problem.f(0.0, np.zeros(d)), linear, hessians, strict=True):
        terms: dict[float, list[int]] = {float(constant): [ONE]}  # by coefficient, which many share
        for j in np.flatnonzero(slopes):
            terms.setdefault(slopes[j], []).append(u[j])
        for j, k in np.argwhere(np.triu(hessian)):
            terms.setdefault(hessian[j, k] / (1 + (j == k)), []).append(times(u[j], u[k]))
        rates.append(total(times(graph.number(float(c)), total(nodes)) for c, nodes in terms.items()))
    return record(graph, rates, differentiate(graph, rates), 0)


def loaded(tape: Tape, parameters: Sequence[float], inputs: Sequence[Input]) -> Tape:
    """The recorded tape with these values and tables."""
    registers = tape.registers.copy()
    registers[tape.parameters] = parameters
    if not inputs:
        return tape._replace(registers=registers)
    code, pieces = tape.code.copy(), [table.pieces for table in inputs]
    rows = code[:, 0] == Operation.table
    code[rows, 2:] = np.cumsum([0, *map(len, pieces)])[code[rows, 2:]]
    return tape._replace(registers=registers, code=code, pieces=np.vstack(pieces))

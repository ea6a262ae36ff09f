"""Evaluating some nodes of a graph, at many states or at one.

For many states, every node has a row in a table, and all the nodes that are ready for the same
operation are computed by one NumPy call: 500 equations take about as many calls as 5. For a few
states of a small system, plain Python floats are faster still.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nairm_cli.numerics.arrays import Array
from nairm_cli.problems.equations.functions import ON_ARRAYS, OPERATIONS
from nairm_cli.problems.equations.graph import Graph

MAX_TABLE = 2**22  # entries at once, to bound the memory
# Rough costs, in units of one operation on Python floats.
COST_OF_STATE, COST_OF_STEP, COST_OF_TABLE = 20, 35, 150


class Step(NamedTuple):
    """One NumPy call: table[result] = function(table[a], table[b])."""

    function: Callable[..., Any]
    result: slice
    a: Any  # a slice where one will do, as it is faster; else an array of rows
    b: Any  # None for a function of one argument


class Program:
    """How to compute the outputs from t, the d variables and the constants. It holds no parameter's value."""

    def __init__(self, graph: Graph, outputs: list[int], d: int) -> None:
        self._nodes, self._d = graph.nodes, d
        rows: dict[int, int] = {}  # of the table: t, the variables, the constants, then the steps' results
        self._fixed: list[int] = []  # the nodes that depend on neither t nor u
        self._varying: list[int] = []  # the operations that do
        varies = set()
        for node in graph.needed_for(outputs):
            kind, first = graph.nodes[node][:2]
            if kind in ("time", "variable"):
                rows[node] = 0 if kind == "time" else 1 + first
                varies.add(node)
            elif varies.isdisjoint(graph.operands(node)):
                rows[node] = 1 + d + len(self._fixed)
                self._fixed.append(node)
            else:
                self._varying.append(node)
                varies.add(node)
        self.uses_time = 0 in rows.values()
        self.operations = {graph.nodes[node][0] for node in self._varying}
        self._height = 1 + d + len(self._fixed)
        self._steps = [self._step(group, rows) for group in _schedule(graph, self._varying)]
        self._output_rows = np.array([rows[node] for node in outputs], dtype=np.intp)
        self._rows = rows
        per_state = COST_OF_STATE + len(self._varying) + len(outputs) + len(self._fixed) // 4 + d
        self.few = (COST_OF_TABLE + COST_OF_STEP * len(self._steps)) // per_state  # states that floats win at

    def _step(self, group: list[int], rows: dict[int, int]) -> Step:
        operation, *operands = zip(*(self._nodes[node] for node in group), strict=True)
        a, *b = (_index([rows[node] for node in column]) for column in operands)
        first, self._height = self._height, self._height + len(group)
        rows.update(zip(group, range(first, self._height), strict=True))
        return Step(ON_ARRAYS[operation[0]], slice(first, self._height), a, b[0] if b else None)

    @np.errstate(all="ignore")
    def constants(self, parameters: list[float]) -> Array:
        """The values of the nodes that depend on the parameters alone."""
        values: dict[int, float] = {}
        for node in self._fixed:
            kind, *parts = self._nodes[node]
            if kind in ("number", "parameter"):
                values[node] = parts[0] if kind == "number" else parameters[parts[0]]
            else:
                values[node] = ON_ARRAYS[kind](*(values[operand] for operand in parts))
        return np.array(list(values.values()), dtype=float)

    def on_arrays(self, t: Array, u: Array, constants: Array, strong_zeros: bool = False) -> Array:
        """The outputs (m, k) at t (m,) and u (m, d). With strong_zeros, 0 × ∞ is 0."""
        m, d = len(u), self._d
        if m > 1 and m * self._height > MAX_TABLE:
            halves = (slice(m // 2), slice(m // 2, m))
            return np.concatenate([self.on_arrays(t[k], u[k], constants, strong_zeros) for k in halves])
        table = np.empty((self._height, m))
        table[0], table[1 : 1 + d] = t, u.T
        table[1 + d : 1 + d + len(constants)] = constants[:, None]
        with np.errstate(all="ignore"):
            for function, result, a, b in self._steps:
                left = table[a] if type(a) is slice else table.take(a, 0)
                if b is None:
                    function(left, out=table[result])
                    continue
                right = table[b] if type(b) is slice else table.take(b, 0)
                function(left, right, out=table[result])
                if strong_zeros and function is np.multiply:
                    np.copyto(table[result], 0.0, where=(left == 0) | (right == 0))
        return np.ascontiguousarray(table.take(self._output_rows, 0).T)

    @cached_property
    def on_floats(self) -> Callable[[float, list[float], list[float]], tuple[float, ...]]:
        """The outputs from (t, u, constants) as Python floats. It raises where on_arrays gives NaN.

        Its source is made from row numbers and nairm's own names of operations: none of it is a user's text.
        """

        def listed(rows: Any) -> str:
            return "".join(f"r{row}, " for row in rows)

        first = 1 + self._d
        lines = [
            f"[{listed(range(1, first))}] = u",
            f"[{listed(range(first, first + len(self._fixed)))}] = c",
        ]
        for node in self._varying:
            operation, *operands = self._nodes[node]
            rows = [self._rows[operand] for operand in operands]
            if operation in ("+", "-", "*", "/"):
                value = f"r{rows[0]} {operation} r{rows[1]}"
            else:
                value = (
                    f"-r{rows[0]}"
                    if operation == "negate"
                    else f"{operation.replace('^', 'pow')}({listed(rows)})"
                )
            lines.append(f"r{self._rows[node]} = {value}")
        lines.append(f"return ({listed(self._output_rows)})")
        scope: dict[str, Any] = {name: function.on_floats for name, function in OPERATIONS.items()}
        scope |= {"pow": math.pow, "__builtins__": {}}
        exec("\n    ".join(["def evaluate(r0, u, c):", *lines]), scope)
        return scope["evaluate"]


class Evaluator:
    """A program with values for its parameters."""

    def __init__(self, program: Program, parameters: list[float]) -> None:
        self.program = program
        self.constants = program.constants(parameters)
        self._floats = self.constants.tolist()

    def one(self, t: float, u: Array) -> Array:
        """The outputs (k,) at u (d,)."""
        return np.array(self.of_list(float(t), u.tolist()))

    def of_list(self, t: float, u: list[float]) -> Any:
        """The same as a sequence. For a small system that takes half the time."""
        if self.program.few:
            try:
                return self.program.on_floats(t, u, self._floats)
            except (ArithmeticError, ValueError):
                pass
        return self.program.on_arrays(np.array([t]), np.array([u]), self.constants)[0]

    def many(self, t: Array, u: Array) -> Array:
        """The outputs (m, k) at t (m,) and u (m, d)."""
        if 0 < len(u) <= self.program.few:
            evaluate, constants = self.program.on_floats, self._floats
            try:
                return np.array([evaluate(*at, constants) for at in zip(t.tolist(), u.tolist(), strict=True)])
            except (ArithmeticError, ValueError):
                pass
        return self.program.on_arrays(t, u, self.constants)

    def with_strong_zeros(self, t: Array, u: Array) -> Array:
        """The same, where 0 × ∞ is 0."""
        return self.program.on_arrays(t, u, self.constants, strong_zeros=True)


def _schedule(graph: Graph, nodes: list[int]) -> list[list[int]]:
    """Groups of nodes with the same operation, each after the groups of its operands.

    The operation that the longest remaining chain waits for goes next, and takes all that is ready
    for it. That makes few groups.
    """
    users: dict[int, list[int]] = {node: [] for node in nodes}
    waiting, chain = dict.fromkeys(nodes, 0), dict.fromkeys(nodes, 0)
    for node in reversed(nodes):
        for operand in graph.operands(node):
            if operand in users:
                users[operand].append(node)
                waiting[node] += 1
                chain[operand] = max(chain[operand], chain[node] + 1)

    groups = []
    ready: dict[str, list[int]] = defaultdict(list)
    urgency: dict[str, int] = {}
    released = [node for node in nodes if not waiting[node]]
    while released or urgency:
        for node in released:
            operation = graph.nodes[node][0]
            ready[operation].append(node)
            urgency[operation] = max(urgency.get(operation, 0), chain[node])
        operation = max(urgency, key=urgency.__getitem__)
        del urgency[operation]
        groups.append(sorted(ready.pop(operation)))
        released = []
        for node in groups[-1]:
            for user in users[node]:
                waiting[user] -= 1
                if not waiting[user]:
                    released.append(user)
    return groups


def _index(rows: list[int]) -> Any:
    """The rows as a slice if they are evenly spaced, else as an array."""
    stride = rows[1] - rows[0] if len(rows) > 1 else 1
    if stride > 0 and rows == list(range(rows[0], rows[0] + stride * len(rows), stride)):
        return slice(rows[0], rows[-1] + 1, stride)
    return np.array(rows, dtype=np.intp)

"""All of a system's expressions as one graph of elementary operations.

A node is an index into a list, and comes after its operands. Equal subexpressions are one node, so a
definition costs the same however often and however deeply it is used, and nothing recurses.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from nairm_cli.problems.equations.functions import ON_ARRAYS

MAX_OPERATIONS = 600_000  # in the equations and their derivatives together
MAX_MULTIPLIED_POWER = 4  # whole powers up to this are products, which are faster than pow
ZERO, ONE, MINUS_ONE = 0, 1, 2  # the first nodes of every graph
LEAVES = ("number", "time", "variable", "parameter")


class TooLarge(Exception):
    """The graph has passed its limit."""


class Graph:
    """nodes[k] is (operation, operands…), or a leaf: ("number", value), ("variable", index) and so on."""

    def __init__(self) -> None:
        self.nodes: list[tuple[Any, ...]] = []
        self.numbers: dict[int, float] = {}  # the value of each node that is a number
        self._index: dict[tuple[Any, ...], int] = {}
        for value in (0.0, 1.0, -1.0):
            self.number(value)

    def node(self, *parts: Any) -> int:
        """The node with these parts, made if it is new."""
        found = self._index.get(parts)
        if found is None:
            found = self._index[parts] = len(self.nodes)
            if found >= MAX_OPERATIONS:
                raise TooLarge
            self.nodes.append(parts)
        return found

    def number(self, value: float) -> int:
        node = self.node("number", value)
        self.numbers[node] = value
        return node

    def apply(self, operation: str, a: int, b: int | None = None) -> int:
        """The node for this operation. Numbers are combined at once, as floats, so 9^9^9 is just inf."""
        operands = (a,) if b is None else (a, b)
        if a in self.numbers and (b is None or b in self.numbers):
            with np.errstate(all="ignore"):
                return self.number(float(ON_ARRAYS[operation](*map(self.numbers.get, operands))))
        simpler = self._simplified(operation, a, b)
        return self.node(operation, *operands) if simpler is None else simpler

    def _simplified(self, operation: str, a: int, b: int | None) -> int | None:
        """An equal node that costs less. Sums and products are put in order, to be recognised again."""
        if b is None:
            return self.nodes[a][1] if operation == "negate" == self.nodes[a][0] else None
        if operation == "*":
            a, b = min(a, b), max(a, b)
            if a <= MINUS_ONE:
                return ZERO if a == ZERO else b if a == ONE else self.apply("negate", b)
            return self.node("*", a, b)
        if operation == "+":
            a, b = min(a, b), max(a, b)
            if a == ZERO:
                return b
            if self.nodes[b][0] == "negate":
                return self.node("-", a, self.nodes[b][1])
            if self.nodes[a][0] == "negate":
                return self.node("-", b, self.nodes[a][1])
            return self.node("+", a, b)
        if operation == "when" and (a in self.numbers or b == ZERO):
            return ZERO if a == ZERO else b
        if operation == "-" and ZERO in (a, b):
            return a if b == ZERO else self.apply("negate", b)
        if operation in ("/", "^") and b == ONE:
            return a
        if operation == "^" and self.numbers.get(b) in range(MAX_MULTIPLIED_POWER + 1):
            power = int(self.numbers[b])
            if power == 0:
                return ONE
            square = self.apply("*", a, a)
            return square if power == 2 else self.apply("*", square, a if power == 3 else square)
        return None

    def substituted(self, outputs: list[int], leaves: Mapping[Any, Any]) -> tuple["Graph", list[int]]:
        """A new graph in which some leaves stand for others, and the outputs' nodes in it."""
        graph = Graph()
        new: dict[int, int] = {}
        for node in self.needed_for(outputs):
            kind, *parts = leaves.get(self.nodes[node], self.nodes[node])
            if kind in LEAVES:
                new[node] = graph.number(*parts) if kind == "number" else graph.node(kind, *parts)
            else:
                new[node] = graph.node(kind, *(new[operand] for operand in parts))
        return graph, [new[node] for node in outputs]

    def operands(self, node: int) -> tuple[int, ...]:
        parts = self.nodes[node]
        return () if parts[0] in LEAVES else parts[1:]

    def needed_for(self, outputs: list[int]) -> list[int]:
        """The outputs and every node that they depend on, operands first."""
        return reached(outputs, self.operands)


def reached(nodes: Iterable[int], operands: Callable[[int], Iterable[int]]) -> list[int]:
    """These nodes, their operands, theirs and so on, ascending."""
    pending = list(seen := set(nodes))
    while pending:
        for operand in operands(pending.pop()):
            if operand not in seen:
                seen.add(operand)
                pending.append(operand)
    return sorted(seen)

"""Interval arithmetic on a graph: bounds on a node's values over a whole interval of time.

An enclosure is an array (2, n): the lower and upper bounds on each of n intervals. It is NaN where the
node is undefined throughout. Rounding is monotone, so the bounds hold for the values as computed.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nairm_cli.numerics.arrays import Array
from nairm_cli.problems.breaks import NO_BREAKS, within
from nairm_cli.problems.equations.functions import ON_ARRAYS
from nairm_cli.problems.equations.graph import LEAVES, Graph, reached
from nairm_cli.problems.inputs import Input

# Where an operation turns, or its domain ends. Elsewhere it is monotone in each operand.
TURNS = dict.fromkeys(("abs", "cosh", "square", "sqrt", "log", "log2", "log10", "^"), (0.0,)) | {
    "log1p": (-1.0,),
    "acosh": (1.0,),
    **dict.fromkeys(("asin", "acos", "atanh"), (-1.0, 1.0)),
}
EVERYTHING = np.array([[-np.inf], [np.inf]])


def enclose(operation: str, a: Array, b: Array | None = None) -> Array:
    """The enclosure of operation(a, b). "square" is a·a, whose two factors are known to be equal."""
    function = np.square if operation == "square" else ON_ARRAYS[operation]
    points = a
    if operation in TURNS:
        points = np.vstack([a, *(np.clip(turn, *a) for turn in TURNS[operation])])
    values = function(points) if b is None else function(points[:, None], b[None])
    values = values.reshape(-1, values.shape[-1])
    bounds = np.array([np.fmin.reduce(values), np.fmax.reduce(values)])

    if operation in ("sin", "cos"):
        peak = np.pi / 2 if operation == "sin" else 0.0
        bounds[0, _holds(a, peak + np.pi, 2 * np.pi)] = -1.0
        bounds[1, _holds(a, peak, 2 * np.pi)] = 1.0
    elif operation == "tan":
        return np.where(_holds(a, np.pi / 2, np.pi), EVERYTHING, bounds)
    elif b is not None and operation in ("/", "floor_divide"):
        return np.where((b[0] < 0) & (b[1] > 0), EVERYTHING, bounds)
    elif b is not None and operation == "mod":
        lowest, highest = enclose("floor_divide", a, b)
        return np.where(lowest == highest, bounds, [np.minimum(b[0], 0), np.maximum(b[1], 0)])
    elif b is not None and operation == "^":
        return np.where((a[0] < 0) & (a[1] >= 0) & (b[0] < 0), EVERYTHING, bounds)
    elif b is not None and operation == "equal":
        return np.array([bounds[0], 1.0 * ((a[0] <= b[1]) & (b[0] <= a[1]))])
    elif b is not None and operation == "atan2":
        return np.where((a[0] < 0) & (a[1] >= 0) & (b[0] < 0), [[-np.pi], [np.pi]], bounds)
    return bounds


def _holds(a: Array, phase: float, period: float) -> NDArray[np.bool_]:
    """Whether each interval holds phase + k·period for some whole k."""
    return (np.floor((a[1] - phase) / period) >= np.ceil((a[0] - phase) / period)) & (a[0] < a[1])


class Signals:
    """The nodes of a graph that vary with t, at given parameters and with the variables held at 1.

    inputs are the tables among the graph's variables, by index. nodes lists those that vary, operands
    first, and held is those of them that also depend on the state. With free, the variables vary too.
    """

    def __init__(
        self,
        graph: Graph,
        outputs: list[int],
        parameters: Sequence[float],
        inputs: Mapping[int, Input],
        *,
        free: bool = False,
    ) -> None:
        self.nodes: dict[int, tuple[Any, ...]] = {}
        self.held: set[int] = set()
        self.tables: dict[int, Input] = {}
        self.columns: dict[int, int] = {}  # of a box, for t, which is the last, and each free variable
        self._ranges: dict[int, Array] = {}  # (2, 1), over all time
        self._free = len(graph.nodes)
        for node in graph.needed_for(outputs):
            kind, first = graph.nodes[node][:2]
            if kind == "variable" and first in inputs:
                self.nodes[node], self.tables[node] = ("input",), inputs[first]
                self._ranges[node] = inputs[first].extremes[:, None]
            elif kind == "time" or (kind == "variable" and free):
                self.nodes[node], self._ranges[node] = (kind,), EVERYTHING
                self.columns[node] = -1 if kind == "time" else first
            elif kind in LEAVES:
                value = first if kind == "number" else parameters[first] if kind == "parameter" else 1.0
                self._ranges[node] = np.full((2, 1), float(value))
            else:
                self._define(node, kind, graph.operands(node))
            if kind == "variable" and first not in inputs:
                self.held.add(node)

    def add(self, operation: str, *operands: int) -> int:
        """A further node, which the graph does not get."""
        self._free += 1
        self._define(self._free, operation, operands)
        return self._free

    def _define(self, node: int, operation: str, operands: tuple[int, ...]) -> None:
        if not self.held.isdisjoint(operands):
            self.held.add(node)
        if self.nodes.keys().isdisjoint(operands):
            self._ranges[node] = ON_ARRAYS[operation](*(self._ranges[k] for k in operands))
            return
        if operation == "*" and operands[0] == operands[1]:
            operation, operands = "square", operands[:1]
        self.nodes[node] = (operation, *operands)
        self._ranges[node] = enclose(operation, *(self._ranges[k] for k in operands))

    def range(self, node: int) -> Array:
        """Bounds (2,) on the node over all time."""
        return self._ranges[node][:, 0]

    def encloser(self, node: int) -> Callable[[Array], Array]:
        """The node's enclosures as a function of the intervals (2, n), which must hold no monotone_edges."""
        encloser = Encloser(self, [node])
        return lambda pieces: encloser(pieces[:, :, None])[:, encloser.rows[node]]

    def monotone_edges(self, node: int, start: float, end: float) -> Array:
        """The times in [start, end] between which the node's inputs are monotone."""
        edges = [within(self.tables[k].turns, start, end) for k in self.needed(node) if k in self.tables]
        return np.concatenate([NO_BREAKS, *edges])

    def knots(self, start: float, end: float) -> Array:
        """The inputs' own breaks in [start, end]."""
        return np.concatenate(
            [NO_BREAKS, *(within(table.knots, start, end) for table in self.tables.values())]
        )

    def cycles(self, node: int, start: float, end: float) -> float:
        """Roughly how often the periodic functions in this node can turn."""
        span, total = np.array([[start], [end]]), 0.0
        for k in self.needed(node):
            operation, *operands = self.nodes[k]
            if operation in ("sin", "cos", "tan", "floor", "mod", "floor_divide"):
                phase = operands[0] if len(operands) == 1 else self.add("/", *operands)
                width = float(np.ptp(self.encloser(phase)(span)))
                total += width if np.isfinite(width) else 0.0
        return total

    def needed(self, *nodes: int) -> list[int]:
        """These varying nodes, and those that they depend on, operands first."""
        return reached(nodes, lambda node: self.nodes.keys() & self.nodes[node][1:])


class Encloser:
    """The enclosures (2, nodes, m) over boxes (2, m, …). Like operations of one depth share a call."""

    def __init__(self, signals: Signals, wanted: list[int]) -> None:
        varying = signals.needed(*(node for node in wanted if node in signals.nodes))
        operands = (k for node in varying for k in signals.nodes[node][1:])
        fixed = sorted({*wanted, *operands} - signals.nodes.keys())
        self.rows = rows = {node: row for row, node in enumerate(fixed + varying)}
        self._constants = np.array([signals.range(node)[0] for node in fixed])
        self._tables = {rows[node]: table for node, table in signals.tables.items() if node in rows}
        self._columns = {rows[node]: column for node, column in signals.columns.items() if node in rows}
        depths = dict.fromkeys(rows, 0)
        steps: dict[tuple[int, str], list[list[int]]] = defaultdict(list)
        for node in varying:
            operation, *parts = signals.nodes[node]
            if parts:
                depths[node] = 1 + max(depths[k] for k in parts)
                steps[depths[node], operation].append([rows[k] for k in (node, *parts)])
        self._steps = [(key[1], np.array(steps[key]).T) for key in sorted(steps)]

    def __call__(
        self, boxes: Array, replaced: Callable[[NDArray[np.intp], Array], Array] | None = None
    ) -> Array:
        bounds = np.empty((2, len(self.rows), boxes.shape[1]))
        bounds[:, : len(self._constants)] = self._constants[:, None]
        bounds[:, list(self._columns)] = boxes[:, :, list(self._columns.values())].swapaxes(1, 2)
        for row, table in self._tables.items():  # monotone, since its turns are breaks
            bounds[:, row] = np.sort(table(boxes[:, :, -1]), axis=0)
        for operation, (at, *operands) in self._steps:
            own = enclose(operation, *(bounds[:, k].reshape(2, -1) for k in operands)).reshape(2, len(at), -1)
            bounds[:, at] = replaced(at, own) if replaced else own
        return bounds

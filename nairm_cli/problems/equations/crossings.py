"""The switches and sharp features that the state sets off, such as heaviside(x) or exp(−(x/w)²).

They are at no fixed time, so they are sought along a computed solution, in a box round each stretch between
two samples. An operation is *crossed* there if its band (switches.py) changes: once for a switch, and twice
for a smooth feature. The samples then say nothing about f between them, and interval arithmetic bounds it.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nairm_cli.numerics.arrays import Array
from nairm_cli.problems.equations.enclosures import Signals, enclose
from nairm_cli.problems.equations.graph import Graph
from nairm_cli.problems.equations.switches import Watch, watches_of
from nairm_cli.problems.inputs import Input

FEW = 256  # boxes, over which NumPy takes little longer than over one
BLOCKS = (512, 64, 8)  # of neighbouring boxes, whose hull is tried first where there are more
MOST_ENTRIES = 2**20  # nodes times boxes at once, to bound the memory

Mask = NDArray[np.bool_]


class Crossings:
    """A function of boxes (2, m, d + 1) in u and t, giving the range (m, d) that crossings add to f."""

    def __init__(
        self, graph: Graph, outputs: list[int], parameters: Sequence[float], inputs: Mapping[int, Input]
    ) -> None:
        self._graph, self._outputs, self._parameters, self._inputs = graph, outputs, parameters, inputs

    def __call__(self, boxes: Array) -> Array:
        ranges, rows = np.zeros((boxes.shape[1], len(self._outputs))), np.arange(boxes.shape[1])
        with np.errstate(all="ignore"):
            if not self._watches:
                return ranges
            for size in BLOCKS:
                if len(rows) > FEW:
                    firsts, (lower, upper) = np.arange(0, len(rows), size), boxes[:, rows]
                    hulls = np.array([np.fmin.reduceat(lower, firsts), np.fmax.reduceat(upper, firsts)])
                    rows = rows[self._any_crossed(hulls).repeat(size)[: len(rows)]]
            rows = rows[self._any_crossed(boxes[:, rows])]
            for chunk in self._chunks(rows):
                ranges[chunk] = self._ranges(boxes[:, chunk])
        # A pole is no feature that a finer mesh would resolve, and most are a 0/0 with a limit.
        return np.nan_to_num(ranges, posinf=0.0)

    def _chunks(self, rows: NDArray[np.intp]) -> list[NDArray[np.intp]]:
        size = 1 + MOST_ENTRIES // len(self._signals.nodes)
        return [rows[k : k + size] for k in range(0, len(rows), size)]

    def _any_crossed(self, boxes: Array) -> Mask:
        found = np.zeros(boxes.shape[1], dtype=bool)
        for chunk in self._chunks(np.arange(len(found))):
            found[chunk] = self._crossed(self._watched(boxes[:, chunk]), self._watched.rows).any(axis=0)
        return found

    def _crossed(self, bounds: Array, rows: Mapping[int, int]) -> Mask:
        """(watches, m), from the nodes' enclosures (2, nodes, m)."""
        bands = np.array([watch.band(bounds[:, rows[watch.node]]) for _, watch in self._watches])
        return np.abs(bands[:, 1] - bands[:, 0]) >= [[1 if watch.exact else 2] for _, watch in self._watches]

    def _ranges(self, boxes: Array) -> Array:
        """The crossed operations range over the box, while all else stays at its centre."""
        everything, rows = self._everything, self._everything.rows
        bounds = everything(boxes)
        crossed = np.zeros(bounds.shape[1:], dtype=bool)
        for (node, _), found in zip(self._watches, self._crossed(bounds, rows), strict=True):
            crossed[rows[node]] |= found
        centres = np.array([boxes.mean(axis=0)] * 2)
        lower, upper = everything(centres, lambda at, own: np.where(crossed[at], bounds[:, at], own))
        return (upper - lower)[[rows[node] for node in self._outputs]].T

    @cached_property
    def _signals(self) -> Signals:
        return Signals(self._graph, self._outputs, self._parameters, self._inputs, free=True)

    @cached_property
    def _watches(self) -> list[tuple[int, Watch]]:
        return [(node, watch) for node, watch in watches_of(self._signals) if node in self._signals.held]

    @cached_property
    def _watched(self) -> "_Encloser":
        return self._encloser([watch.node for _, watch in self._watches])

    @cached_property
    def _everything(self) -> "_Encloser":
        return self._encloser([*self._outputs, *(watch.node for _, watch in self._watches)])

    def _encloser(self, nodes: list[int]) -> "_Encloser":
        return _Encloser(self._signals, self._graph, self._inputs, nodes)


class _Encloser:
    """The enclosures (2, nodes, m) over boxes. Like operations of one depth take one call together."""

    def __init__(
        self, signals: Signals, graph: Graph, inputs: Mapping[int, Input], wanted: list[int]
    ) -> None:
        varying = signals.needed(*(node for node in wanted if node in signals.nodes))
        operands = (k for node in varying for k in signals.nodes[node][1:])
        fixed = sorted({*wanted, *operands} - signals.nodes.keys())
        self.rows = rows = {node: row for row, node in enumerate(fixed + varying)}
        self._constants = np.array([signals.range(node)[0] for node in fixed])
        self._tables: dict[int, Input] = {}
        self._columns: dict[int, int] = {}  # of the boxes, for each row that is t or a variable
        depths = dict.fromkeys(rows, 0)
        steps: dict[tuple[int, str], list[list[int]]] = defaultdict(list)
        for node in varying:
            operation, *parts = signals.nodes[node]
            if parts:
                depths[node] = 1 + max(depths[k] for k in parts)
                steps[depths[node], operation].append([rows[k] for k in (node, *parts)])
            elif operation == "input":
                self._tables[rows[node]] = inputs[graph.nodes[node][1]]
            else:
                self._columns[rows[node]] = -1 if operation == "time" else graph.nodes[node][1]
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

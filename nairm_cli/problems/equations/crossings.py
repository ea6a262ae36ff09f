"""The switches and sharp features that the state sets off, such as heaviside(x) or exp(−(x/w)²).

They are at no fixed time, so they are sought along a computed solution, in a box round each stretch between
two samples. An operation is *crossed* there if its band (switches.py) changes: once for a switch, and twice
for a smooth feature. The samples then say nothing about f between them, and interval arithmetic bounds it.
"""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nairm_cli.numerics.arrays import Array
from nairm_cli.problems.equations.enclosures import Encloser, Signals
from nairm_cli.problems.equations.switches import Watch, watches_of

FEW = 256  # boxes, over which NumPy takes little longer than over one
BLOCKS = (512, 64, 8)  # of neighbouring boxes, whose hull is tried first where there are more
MOST_ENTRIES = 2**20  # nodes times boxes at once, to bound the memory

Mask = NDArray[np.bool_]


class Crossings:
    """A function of boxes (2, m, d + 1) in u and t, giving the range (m, d) that crossings add to f."""

    def __init__(self, signals: Callable[[], Signals], outputs: list[int]) -> None:
        self._make_signals, self._outputs = signals, outputs

    def __bool__(self) -> bool:
        """Whether there is anything to cross."""
        with np.errstate(all="ignore"):
            return bool(self._watches)

    def __call__(self, boxes: Array) -> Array:
        ranges, rows = np.zeros((boxes.shape[1], len(self._outputs))), self.rows_crossed(boxes)
        with np.errstate(all="ignore"):
            for chunk in self._chunks(rows) if len(rows) else ():
                ranges[chunk] = self._ranges(boxes[:, chunk])
        # A pole is no feature that a finer mesh would resolve, and most are a 0/0 with a limit.
        return np.nan_to_num(ranges, posinf=0.0)

    @np.errstate(all="ignore")
    def rows_crossed(self, boxes: Array) -> NDArray[np.intp]:
        """The boxes in which anything is crossed."""
        rows = np.arange(boxes.shape[1] if self._watches else 0)
        for size in BLOCKS:
            if len(rows) > FEW:
                firsts, (lower, upper) = np.arange(0, len(rows), size), boxes[:, rows]
                hulls = np.array([np.fmin.reduceat(lower, firsts), np.fmax.reduceat(upper, firsts)])
                rows = rows[self._any_crossed(hulls).repeat(size)[: len(rows)]]
        return rows[self._any_crossed(boxes[:, rows])] if len(rows) else rows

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
        return self._make_signals()

    @cached_property
    def _watches(self) -> list[tuple[int, Watch]]:
        return [(node, watch) for node, watch in watches_of(self._signals) if node in self._signals.held]

    @cached_property
    def _watched(self) -> Encloser:
        return Encloser(self._signals, [watch.node for _, watch in self._watches])

    @cached_property
    def _everything(self) -> Encloser:
        return Encloser(self._signals, [*self._outputs, *(watch.node for _, watch in self._watches)])

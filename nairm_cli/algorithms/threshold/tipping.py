"""Judging a solution by threshold.tips: whether an inequality holds at any time of the span."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from nairm_cli.algorithms.simulate import explain
from nairm_cli.algorithms.threshold.runs import Judge, Run, Trace
from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.sizes import Extent
from nairm_cli.problems.equations.margins import Margins
from nairm_cli.problems.family import Family

KEY = ("threshold", "tips")
WITHIN_STEPS = np.arange(1, 5) / 4  # where the margin is sampled; a step resolves u, and so mostly it too
OVERSHOOT = 0.1  # of the first margin: it stops this far beyond zero. A lower peak helps to find the root.
PEAKS = 3  # the highest local maxima of a leg, each of which is then located
NEAR_ZERO = 2.0  # times its height over its neighbours: a sampled peak this near zero may truly cross it
ZOOM, ZOOMS = 17, 8  # samples about a peak, and how often: each time its place is known 8 times better


class Tipping(Judge):
    """A run's outcome is its greatest margin: by how much the inequality holds, or fails to."""

    has_two_fates = True

    def __init__(self, family: Family, span: tuple[float, float], deadline: float, tips: str) -> None:
        super().__init__(family, span, deadline)
        self._margins, self._tips = Margins(tips, KEY), tips

    def run(self, value: float, tolerance: float, *, thorough: bool = False) -> Run:
        trace = self.begin(value)
        one, many = self._margin(value)
        greatest = float(np.fmax(one(trace.t, trace.u), -math.inf))
        enough = OVERSHOOT * abs(greatest) if math.isfinite(greatest) else 0.0

        def has_tipped(t: float, u: Array) -> bool:
            return one(t, u) > enough

        pieces = self.pieces(trace, thorough)
        deque(trace.sketched(pieces, tolerance, has_tipped, self._latest), maxlen=0)
        greatest, last = max(greatest, self._along_sketch(trace, pieces, many, tolerance)), trace.t
        if not (greatest > enough or trace.obstacle):
            for t, _ in trace.legs(self.span[1], tolerance, has_tipped):
                edges, last = np.append(last, t), t[-1]
                greatest = max(greatest, _greatest(many, trace.sample, edges))
        advice = f"{self.remark(trace)} threshold.tips has not held by then."
        if trace.obstacle and not greatest > 0:
            raise explain(trace.problem, trace.obstacle, advice)
        if greatest == -math.inf:
            raise SolveError(f"threshold.tips compares what is not a number. {self.remark(trace)}")
        if not greatest > 0:
            self._latest = Extent(trace.path.u.min(axis=0), trace.path.u.max(axis=0))
        return Run(trace.path, min(greatest, enough or greatest), is_bounded=not greatest > 0)

    def _margin(
        self, value: float
    ) -> tuple[Callable[[float, Array], float], Callable[[Array, Array], Array]]:
        one, many = self._margins.of(full := self.family([value]))
        if (algebra := full.algebra) is None:
            return one, many
        return lambda t, y: one(t, algebra.expand(t, y)), lambda t, y: many(t, algebra.expand(t, y))

    def _along_sketch(
        self, trace: Trace, pieces: list[Array], many: Callable[[Array, Array], Array], tolerance: float
    ) -> float:
        """A sketch has only its steps. A peak that may reach zero between them is followed again."""
        (_, t, u), problem = trace.path, trace.problem
        values = np.fmax(many(t, u), -np.inf)
        greatest = float(values.max())
        for k in _peaks(values):
            a, b = max(k - 1, 0), min(k + 1, len(t) - 1)
            if t[a] < t[b] and abs(values[k]) <= NEAR_ZERO * (values[k] - min(values[a], values[b])) < np.inf:
                flow = problem.flow(t[a], u[a], t[b], (tolerance, None), breaks=np.unique(np.hstack(pieces)))
                edges = np.concatenate([t[a : a + 1], *(times for times, _ in flow.legs())])
                if len(edges) > 1:
                    greatest = max(greatest, _greatest(many, flow.sample, edges))
        return greatest

    def same(self, a: Run, b: Run) -> bool:
        return (a.outcome > 0) == (b.outcome > 0)

    def side(self, run: Run, low: Run, high: Run) -> float:
        return (abs(run.outcome) or np.finfo(float).tiny) * (-1 if self.same(run, low) else 1)

    def describe(self, run: Run) -> str:
        return f"tips: {self._tips}" if run.outcome > 0 else "does not tip"


def _peaks(values: Array) -> Any:
    """The places of the highest local maxima."""
    padded = np.concatenate([values[:1], values, values[-1:]])
    peaks = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
    return peaks[np.argsort(-values[peaks])[:PEAKS]]


def _greatest(
    margin: Callable[[Array, Array], Array], sample: Callable[[Array], Array], edges: Array
) -> float:
    """Over the steps with these edges. At a threshold the margin often just touches zero between two."""
    t = np.append(edges[0], edges[:-1, None] + np.diff(edges)[:, None] * WITHIN_STEPS).clip(max=edges[-1])
    values = np.fmax(margin(t, sample(t)), -np.inf)
    peaks, best = _peaks(values), values.max()
    rows, grids = np.arange(len(peaks)), np.tile(t, (len(peaks), 1))
    for _ in range(ZOOMS):
        low, high = (grids[rows, np.clip(peaks + k, 0, grids.shape[1] - 1)] for k in (-1, 1))
        grids = np.linspace(low, high, ZOOM, axis=1)
        values = np.fmax(margin(grids.ravel(), sample(grids.ravel())), -np.inf).reshape(grids.shape)
        peaks, best = values.argmax(axis=1), max(best, values.max())
    return float(best)

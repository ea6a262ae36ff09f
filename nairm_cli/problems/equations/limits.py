"""Evaluating outputs at and near a 0/0 that has a limit, such as x/(exp(x) − 1) at x = 0.

The outputs are smooth there, though their formula is not. So they are interpolated from states on either
side, just far enough away for the formula to have its digits. Around a pole or a jump the samples do not lie
on a polynomial, and the formula's own value stands.
"""

import math
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from nairm_cli.numerics.arrays import Array
from nairm_cli.problems.equations.graph import Graph
from nairm_cli.problems.equations.program import Evaluator, Program
from nairm_cli.problems.equations.quotients import SMALL_REMAINDER, Quotients, any_alarm
from nairm_cli.problems.removable import OFFSETS, interpolate, with_limits

SAFE_REMAINDER = 2 * SMALL_REMAINDER  # at the nearest samples, u ± h
COARSE = 8.0 ** np.arange(-24, 13)  # among which h is sought, 2e-22 to 7e10,
FINE = 8.0 ** np.linspace(-1, 0, 13)  # and then to within 20%, as the interpolant's error goes as h¹²
ROUNDING = 1e-12  # a generous ε: a value further than ROUNDING/remainder^order from the interpolant is real
NOISE = 1e-15  # a remainder below this is itself rounding
SMOOTH = {1: 1e-7, 2: 1e-5}  # of their spread, by order: the most that samples may depart from a polynomial
PESSIMISM = 100  # of that departure as the interpolant's error, as it is of two degrees less
MOST_LEAVES = 4  # that are tried in turn: at V = 0, no change of T leads away from the zero of 1 − exp(V/T)
MOST_SAMPLES = 2**22  # numbers at once, to bound the memory


class LimitProgram:
    """A Program whose last output is the alarm, and those that are needed only once it has gone off.

    order is 1 for rates, and 2 for their derivatives.
    """

    def __init__(self, graph: Graph, outputs: list[int], d: int, quotients: Quotients, order: int) -> None:
        alarm = [any_alarm(graph, quotients.watches)] if quotients.denominators else []
        self.program = Program(graph, [*outputs, *alarm], d)
        self.quotients, self.order = quotients, order
        self._graph, self._outputs, self._d = graph, outputs, d

    def bound(self, parameters: list[float]) -> "Evaluator | LimitEvaluator":
        """With values for the parameters."""
        return (
            LimitEvaluator(self, parameters)
            if self.quotients.denominators
            else Evaluator(self.program, parameters)
        )

    @cached_property
    def free(self) -> list[int]:
        """The parameters that make up a denominator by themselves. They are varied as the variables are."""
        nodes = (self._graph.nodes[leaf] for watch in self.quotients.watches for leaf in watch.leaves)
        return sorted({index for kind, index in nodes if kind == "parameter"})

    @cached_property
    def _freed(self) -> Graph:
        graph, places = copy(self._graph), {("parameter", k): self._d + i for i, k in enumerate(self.free)}
        graph.nodes = [("variable", places[node]) if node in places else node for node in graph.nodes]
        return graph

    @cached_property
    def programs(self) -> list[Program]:
        """The outputs, the alarms, the remainders and the denominators, from t, u and the free parameters."""
        watches, denominators = self.quotients
        lists = self._outputs, [w.alarm for w in watches], [w.remainder for w in watches], denominators
        return [Program(self._freed, nodes, self._d + len(self.free)) for nodes in lists]

    @cached_property
    def columns(self) -> Any:
        """(MOST_LEAVES or fewer, watches): which entry of (t, u, free parameters) to vary, at each try."""
        leaves = [[self._freed.nodes[leaf] for leaf in watch.leaves] for watch in self.quotients.watches]
        columns = [[0 if kind == "time" else 1 + index for kind, index in each] for each in leaves]
        tries = min(MOST_LEAVES, max(map(len, columns)))
        return np.array([[each[k % len(each)] for each in columns] for k in range(tries)])


class LimitEvaluator:
    """An Evaluator that gives limits."""

    def __init__(self, program: LimitProgram, parameters: list[float]) -> None:
        self._program, self._parameters = program, parameters
        self._direct = Evaluator(program.program, parameters)

    def one(self, t: float, u: Array) -> Array:
        """The outputs (k,) at u (d,)."""
        values = self._direct.one(t, u)
        if not math.isfinite(np.vdot(values, values)):
            return self._mended(np.array([t], dtype=float), u[None], values[None])[0]
        return values[:-1]

    def many(self, t: Array, u: Array) -> Array:
        """The outputs (m, k) at t (m,) and u (m, d)."""
        values = self._direct.many(t, u)
        if not math.isfinite(np.vdot(values, values)):
            return self._mended(t, u, values)
        return values[:, :-1].copy()

    def with_strong_zeros(self, t: Array, u: Array) -> Array:
        return self._direct.with_strong_zeros(t, u)[:, :-1]

    @cached_property
    def _constants(self) -> list[Array]:
        return [program.constants(self._parameters) for program in self._program.programs]

    def _at(self, which: int, points: Array) -> Array:
        """One of LimitProgram.programs at points (…, 1 + d + free)."""
        flat, program = points.reshape(-1, points.shape[-1]), self._program.programs[which]
        values = program.on_arrays(flat[:, 0], flat[:, 1:], self._constants[which])
        if which == 0 and self._program.order > 1 and not np.isfinite(values).all():
            values = program.on_arrays(flat[:, 0], flat[:, 1:], self._constants[which], strong_zeros=True)
        return values.reshape(*points.shape[:-1], -1)

    @np.errstate(all="ignore")
    def _mended(self, t: Array, u: Array, direct: Array) -> Array:
        free = [self._parameters[k] for k in self._program.free]
        points = np.column_stack([t, u, np.broadcast_to(free, (len(u), len(free)))])
        values, alarmed = direct[:, :-1].copy(), np.flatnonzero(direct[:, -1])
        chunk = max(1, MOST_SAMPLES // (2 * len(COARSE) * (points.shape[1] + values.shape[1])))
        for first in range(0, len(alarmed), chunk):
            rows = alarmed[first : first + chunk]
            values[rows] = self._interpolated(points[rows], values[rows])
        # What is left is a 0/0 that loses no digits nearby, such as x y/(x + y) at the origin, or is none.
        rows = np.flatnonzero(~np.isfinite(values).all(axis=1))
        for k in rows[(self._at(3, points[rows]) == 0).any(axis=1)] if len(rows) else ():
            values[k] = with_limits(
                lambda t, u: self._at(0, np.column_stack([t, u])), points[k, 0], points[k, 1:], values[k]
            )
        return values

    def _interpolated(self, points: Array, direct: Array) -> Array:
        """The outputs (m, k) at points (m, n) that set off the alarm, where the formula gives direct."""
        remainders, order = self._at(2, points), self._program.order
        active = (self._at(1, points) != 0) | np.isnan(remainders)  # one 0/0 may stand inside another
        least = np.where(active, np.nan_to_num(remainders), 1.0).min(axis=1, keepdims=True)
        lost = ROUNDING / np.maximum(least - NOISE, 0.0) ** order
        values, open_ = direct.copy(), np.ones(direct.shape, dtype=bool)
        for columns in self._program.columns:
            step = self._step(points, active, columns)
            samples = self._at(0, points + OFFSETS[:, None, None] * step)
            limit, error, size = interpolate(samples)
            allowed = (
                SMOOTH[order] * np.ptp(samples, axis=0) + ROUNDING / SAFE_REMAINDER ** (order - 1) * size
            )
            smooth, change = open_ & (error <= allowed), np.abs(limit - direct)
            better = ~np.isfinite(direct) | (
                (change > error / PESSIMISM + NOISE * size) & (change <= lost * size)
            )
            values = np.where(smooth & better, limit, values)
            open_ &= ~(smooth & step.any(axis=1, keepdims=True))
            if not open_.any():
                break
        return values

    def _step(self, points: Array, active: Any, columns: Any) -> Array:
        """The change (m, n) of each point that brings its active watches to SAFE_REMAINDER."""
        state, watch = np.nonzero(active)
        way = np.zeros_like(points)
        way[state, columns[watch]] = 1.5 + np.cos(columns[watch]) / 2  # unequal, lest x − y stay as it is
        lengths = np.ones_like(points)
        for factors in (COARSE, FINE):
            trials = points + np.multiply.outer([factors, -factors], lengths * way)
            safe = (self._at(2, trials)[:, :, state, watch] >= SAFE_REMAINDER).all(axis=0)
            needed = np.zeros_like(points)
            np.maximum.at(needed, (state, columns[watch]), factors[safe.argmax(axis=0)] * safe.any(axis=0))
            lengths *= needed
        return (points + lengths * way) - points

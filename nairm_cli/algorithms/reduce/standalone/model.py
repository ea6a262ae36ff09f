"""An experiment on the manifold: its start, its doses and its inputs."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from nairm_cli.algorithms.reduce.standalone.integrator import Solution
from nairm_cli.algorithms.reduce.standalone.manifold import Manifold, as_sums, outside
from nairm_cli.algorithms.reduce.standalone.signals import Signal, derivative

STEP_ERROR = 1e-3  # of tol times a coordinate's range: the error that one step of simulate may make
SAME_TIME = 1e-12  # relative: times that are this close differ only by rounding
FEW = 12  # a smaller ensemble is faster one by one, in Python's floats, than in arrays


@dataclass(kw_only=True, eq=False, repr=False)
class Model(Manifold):
    """A reduced model. The sums added here are over the values, with no axis of time."""

    tol: float = 1e-4
    floors: Any = None  # of the coordinates: down to one, a step's error is a share of y, not of its range
    inputs: Mapping[str, float] = field(default_factory=dict)  # each free input's highest frequency;
    # the first parameters are those inputs, each followed by the derivatives that are used: v, v', v''
    starts: Any = ()  # one Sum, if there is a start: y at start_time
    start_time: float | None = None
    end_time: float | None = None  # if given, the doses are known only from start_time to this
    dose_times: Any = ()  # one Sum, with an output for each dose
    jumps: Any = ()  # Sums: the change of y at a dose, from y before it
    dose_jumps: Any = ()  # which of those each dose takes

    def __post_init__(self) -> None:
        super().__post_init__()
        self.starts, self.dose_times, self.jumps = (
            as_sums(0, x) for x in (self.starts, self.dose_times, self.jumps)
        )
        self.start_time, self.end_time = (
            None if t is None else float(t) for t in (self.start_time, self.end_time)
        )
        self.tol = float(self.tol)
        self.floors = list(
            map(float, self.knees[: len(self.coordinates)] if self.floors is None else self.floors)
        )
        self.dose_jumps = list(map(int, self.dose_jumps))
        self.orders = {
            name: sum(each.rstrip("'") == name for each in self.parameters) - 1 for name in self.inputs
        }
        self._moving = (
            len(self.coordinates) + len(self.inputs) + sum(self.orders.values())
        )  # values that vary

    def start(self, /, **parameters: Any) -> Any:
        """The coordinates (p,) whose solution the problem's own start approaches; (m, p) for an ensemble."""
        t = self.start_time or 0.0
        shape, fixed, signals = self._separated(parameters)
        return self._start(t, self._with_signals(fixed, signals, t, (t, math.inf))).reshape(*shape, -1)

    def simulate(self, /, times: Any, y0: Any = None, **parameters: Any) -> Any:
        """The full states (len(times), d), from start or y0 at times[0], with the doses and breaks.

        An input is a function of t, or a pair (times, values). Arrays of parameters, or a y0 with a row for
        each start, give an ensemble (m, len(times), d). Outside the domain it raises a ValueError.
        """
        t = self._checked_times(times, y0 is None)
        shape, y0, fixed, signals = self._members(y0, parameters)
        now = self._with_signals(fixed, signals, t[0], (t[0], t[-1] if t[-1] > t[0] else math.inf))
        y = self._start(t[0], now) if y0 is None else y0
        doses = self._schedules(t, now)
        with np.errstate(all="ignore"):
            if len(y) >= FEW and (doses == doses[0]).all() and not (self.clocks and self.edges):
                u = self._simulated(t, y, fixed, signals, doses[0])
            else:
                members = zip(y, fixed, doses, strict=True)
                u = np.array([self._simulated(t, y, each, signals, at) for y, each, at in members])
        return u.reshape(*shape, len(t), len(self.variables))

    def span(self) -> tuple[float, float]:
        """The times over which both the rate and the doses are known."""
        first, last = (
            (self.edges[0], self.edges[-1]) if self.edges and not self.periods else (-math.inf, math.inf)
        )
        if self.end_time is None or self.start_time is None:
            return first, last
        return max(first, self.start_time), min(last, self.end_time)

    def starts_once(self) -> bool:
        """Whether the start holds only at start_time, since the problem depends on time."""
        return bool(self.starts and (self.periods or self.edges or self.dose_times))

    def _checked_times(self, times: Any, from_start: bool) -> Any:
        t = np.array(times, dtype=float)
        if t.ndim != 1 or not len(t) or not np.isfinite(t).all() or (t[1:] < t[:-1]).any():
            raise ValueError("times must be a list of finite numbers that ascend.")
        (first, last), margin = self.span(), SAME_TIME * max(abs(t[0]), abs(t[-1]))
        for end in t[0], t[-1]:
            if not first - margin <= end <= last + margin:
                raise outside("t", end, first, last)
        if from_start and self.starts_once() and abs(t[0] - (self.start_time or 0.0)) > margin:
            raise ValueError(
                f"The start is at t = {self.start_time or 0:.12g}. Begin times there, or give y0."
            )
        return t

    def _members(self, y0: Any, parameters: Mapping[str, Any]) -> tuple[Any, Any, Any, dict[int, Signal]]:
        """As _separated, with the members' starts (m, p) after the shape, if they are given."""
        if y0 is None:
            shape, fixed, signals = self._separated(parameters)
            return shape, None, fixed, signals
        y0, p = np.array(y0, dtype=float), len(self.coordinates)
        y0 = y0[..., None] if p == 1 and y0.shape[-1:] != (1,) else y0
        if y0.shape[-1:] != (p,):
            raise ValueError(
                f"y0 must have a number for each of {self.coordinates}, not the shape {y0.shape}."
            )
        shape, fixed, signals = self._separated(parameters, y0.shape[:-1])
        return (
            shape,
            (np.broadcast_to(y0, (*shape, p)).copy() if shape else y0).reshape(-1, p),
            fixed,
            signals,
        )

    def _separated(self, given: Mapping[str, Any], shape: Any = ()) -> tuple[Any, Any, dict[int, Signal]]:
        """The ensemble's shape, its parameters (m, k), and the signals by the column that they replace."""
        named, signals, p = self._named(given), {}, len(self.coordinates)
        if not shape and all(isinstance(value, float | int) for value in named.values()):
            return (), np.array([[*named.values()]], dtype=float), {}  # the same as below, ten times sooner
        for i, (name, value) in enumerate(named.items()):
            is_table = isinstance(value, tuple | list) and len(value) == 2 and np.ndim(value[0]) == 1
            if name in self.inputs and (callable(value) or is_table):
                bounds = self.low[p + i], self.high[p + i], self.inputs[name]
                signals[i], named[name] = Signal(name, value, *bounds, self.orders[name], self.tol), 0.0
            elif callable(value):
                raise TypeError(
                    f"{name} must be a number. It may vary in time only if reduce.inputs names it."
                )
        arrays = [np.asarray(value, dtype=float) for value in named.values()]
        shape = np.broadcast_shapes(shape, *(each.shape for each in arrays))
        fixed = np.empty((*shape, len(arrays)))
        for i, each in enumerate(arrays):
            fixed[..., i] = each
        return shape, fixed.reshape(math.prod(shape), len(arrays)), signals

    def _with_signals(self, fixed: Any, signals: Mapping[int, Signal], t: float, span: Any) -> Any:
        """The parameters (m, k) at the time t."""
        jets = {i: signal.jets(np.array([t]), np.array([t]), span)[:, 0] for i, signal in signals.items()}
        return self._with_jets(fixed, signals, jets, 0.0)

    def _with_jets(
        self, fixed: Any, signals: Mapping[int, Signal], jets: Mapping[int, Any], offset: Any
    ) -> Any:
        """The parameters (…, k) at offsets (…) from the times of the jets."""
        values, p = fixed.copy(), len(self.coordinates)
        for i, signal in signals.items():
            for j in range(signal.order + 1):
                values[..., i + j] = np.clip(
                    derivative(jets[i], j, offset), self.low[p + i + j], self.high[p + i + j]
                )
        return values

    def _values_at(self, t: float, given: Mapping[str, Any]) -> list[float]:
        try:
            return super()._values_at(t, given)
        except TypeError:  # which a signal causes, since it is no number
            shape, fixed, signals = self._separated(given)
            if shape:
                raise
            return self._with_signals(fixed, signals, t, (-math.inf, math.inf))[0].tolist()

    def _of_parameters(self, series: Any, parameters: Any) -> Any:
        """The outputs (m, q) of a Sum that ignores y, for parameters (m, k) in their ranges."""
        p = len(self.coordinates)
        values = np.column_stack([np.tile(self.low[:p], (len(parameters), 1)), parameters])
        x = self.scaled(values[0].tolist() if len(values) == 1 else list(values.T))
        for member, i in np.argwhere(~(abs(np.array(x).T.reshape(values.shape)) <= self._limits)):
            raise self._beyond(i, values[member, i])
        return series(x).T.reshape(len(values), -1)

    def _start(self, t: float, parameters: Any) -> Any:
        if not self.starts:
            raise ValueError("This model has no start: the problem had none within its domain. Give y0.")
        y = self._of_parameters(self.starts[0], parameters)
        self._require_inside(np.column_stack([np.full(len(y), t), y, parameters]))
        return y

    def _schedules(self, t: Any, parameters: Any) -> Any:
        """Each member's times of doses, (m, n). One that is a time t but for rounding is put on it."""
        if not self.dose_times:
            return np.empty((len(parameters), 0))
        doses, margin = self._of_parameters(self.dose_times[0], parameters), SAME_TIME * abs(t).max()
        near = t[t.searchsorted(doses - margin).clip(0, len(t) - 1)]
        return np.where(abs(near - doses) <= margin, near, doses)

    def _simulated(self, t: Any, y: Any, fixed: Any, signals: Mapping[int, Signal], doses: Any) -> Any:
        """The states (…, len(t), d) from y (…, p) with the parameters (…, k), for one member or for m."""
        first, last, p = float(t[0]), float(t[-1]), len(self.coordinates)
        listed: Any = (lambda rows: list(rows.T)) if y.ndim > 1 else np.ndarray.tolist
        now, x = listed(y), self.scaled(listed(np.concatenate([y, fixed], axis=-1)))
        constants, clock = x[p:], self.clock(x) if y.ndim > 1 else float(self.clock(x))
        stops = {*self.breaks(first, last, clock).tolist(), *doses.tolist()}
        for signal in signals.values():
            stops.update(np.linspace(first, last, 1 + math.ceil((last - first) * signal.frequency)).tolist())
        ends = np.array([first, *sorted(stop for stop in stops if first < stop < last), last])
        span, middles = (first, last if last > first else math.inf), (ends[1:] + ends[:-1]) / 2
        jets = {i: signal.jets(ends[:-1], ends[1:], span) for i, signal in signals.items()}

        def sites(times: Any, states: Any) -> Any:
            """The rows (t, y, parameters), (…, n, 1 + p + k), of the states (n, p, …)."""
            rows, legs = (
                np.empty((*y.shape[:-1], len(times), 1 + len(self.low))),
                ends[1:-1].searchsorted(times),
            )
            rows[..., 0], rows[..., 1 : 1 + p] = times, np.moveaxis(states, (0, 1), (-2, -1))
            rows[..., 1 + p :] = fixed[..., None, :]
            there = {i: each[:, legs] for i, each in jets.items()}
            rows[..., 1 + p :] = self._with_jets(rows[..., 1 + p :], signals, there, times - middles[legs])
            return rows.reshape(-1, rows.shape[-1])

        solution, zero = Solution(t.tolist(), self._step_errors(), self._has_left), 0.0 * now[0]
        sums: dict[int, Any] = {}
        solution.reached.append(first)
        solution.states.append(now)
        try:
            for leg, (start, end) in enumerate(pairwise(ends.tolist()) if last > first else ()):
                moving = {i: (signals[i].order, each[:, leg].tolist()) for i, each in jets.items()}
                now = solution.advance(
                    self._rate((start + end) / 2, clock, constants, moving, sums, zero), start, now, end
                )
                for dose in np.flatnonzero(doses == end) if len(doses) else ():
                    x = self.scaled(
                        listed(sites(np.array([end]), np.array([now]))[:, 1:].reshape(*y.shape[:-1], -1))
                    )
                    now = listed((now + self.jumps[self.dose_jumps[dose]](x)).T)
                    solution.reached.append(end)
                    solution.states.append(now)
        except RuntimeError:  # as when it has left the domain
            self._require_inside(sites(np.array(solution.reached), np.array(solution.states)))
            raise
        steps = sites(np.array(solution.reached), np.array(solution.states))
        wanted = sites(t, solution.at_times(now))
        self._require_inside(np.vstack([steps, wanted]))
        return self.states(wanted)

    def _has_left(self, y: Any) -> bool:
        return not (np.abs(self.scaled(y)) <= self._limits[0]).all()

    def _step_errors(self) -> Callable[[Any], Any]:
        """What a step may be off by in each coordinate: a share of its range, or of its value."""
        share = STEP_ERROR * self.tol
        shares = [share * 2 / factor for _, factor in self.axes[: len(self.coordinates)]]
        if not any(self.floors):
            return lambda y: shares
        return lambda y: [
            share * (abs(v) + floor) if floor else a
            for a, v, floor in zip(shares, y, self.floors, strict=True)
        ]

    def _rate(
        self,
        middle: float,
        clock: Any,
        constants: list[Any],
        moving: Mapping[int, Any],
        sums: dict[int, Any],
        zero: Any,
    ) -> Callable[[float, Any], Any]:
        """y' between two breaks, unchecked. Adding zero spreads a number over an ensemble.

        sums keeps each piece's rate, already summed over the parameters that are constant.
        """
        p, (piece, x) = len(self.coordinates), self._time_axes(middle * clock)
        if piece not in sums:
            sums[piece] = self.rates[piece].given(constants[self._moving - p :])
        at, scaled, lib = sums[piece], self.scaled, np if isinstance(zero, np.ndarray) else math
        if not (self.edges or self.periods or self.inputs):
            return lambda t, y: at(lib, *scaled(y))
        if self.edges:
            speeds = [2 / (self.edges[piece + 1] - self.edges[piece])]
        else:
            speeds = [math.tau / period for period in self.periods]
        time = [(a + zero, b * clock) for a, b in zip(x, speeds, strict=True)]  # each x, and its rate
        inputs = constants[: self._moving - p]

        def rate(t: float, y: Any) -> Any:
            for i, (order, jet) in moving.items():
                for j in range(order + 1):
                    centre, factor = self.axes[p + i + j]
                    inputs[i + j] = (derivative(jet, j, t - middle) - centre) * factor + zero
            return at(lib, *[a + b * (t - middle) for a, b in time], *scaled(y), *inputs)

        return rate

"""A model's simulate as one kernel. Its twin, standalone.Model.simulate, names whatever goes wrong."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from nairm_cli.algorithms.reduce.export.text import families
from nairm_cli.algorithms.reduce.standalone.integrator import MOST_STEPS
from nairm_cli.algorithms.reduce.standalone.manifold import TUBE_SLACK
from nairm_cli.algorithms.reduce.standalone.model import SAME_TIME, STEP_ERROR, Model
from nairm_cli.algorithms.reduce.standalone.signals import DEGREE, Signal
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.compiled.jit import inlined, inner, kernel
from nairm_cli.numerics.compiled.sums import FOLDED, OUTPUTS, Sums, Work, evaluate
from nairm_cli.numerics.steppers import DOPRI5

NODES, ERRORS, DENSE = np.append(DOPRI5.c, 1.0), np.array(DOPRI5.error), np.array(DOPRI5.bulge)
WEIGHTS = np.array([np.pad(row, (0, len(NODES) - len(row))) for row in ((), *DOPRI5.a, DOPRI5.b)])
NO_SIGNALS = np.empty((1, 0, DEGREE + 1)), np.empty((0, 2), dtype=np.int64)
MIDDLE, FACTOR, KNEE, LIMIT, LOW, HIGH, FLOOR = range(7)  # the columns of Packed.axes


class Packed(NamedTuple):
    """A Model as arrays. Its lists of sums stand in one, from `lift` on and so forth; 0 for none."""

    sums: Sums
    lift: int
    clock: int
    start: int
    dose_time: int
    jump: int
    p: int
    step_error: float
    span: tuple[float, float]
    start_time: float  # NaN if the start holds at any time
    axes: Array  # (values, 7)
    periods: Array
    edges: Array
    tube: Array  # (k, n + 1, n): each ellipsoid's shape, and then its centre
    dose_jumps: Any

    @classmethod
    def of(cls, model: Model) -> "Packed":
        lists, p = families(model), len(model.coordinates)
        firsts = dict(zip(lists, np.cumsum([0, *map(len, lists.values())]).tolist(), strict=False))
        moving = model.rates[0].terms.shape[1] - len(model.low) + model._moving
        series = [(each.terms, each.coefficients) for sums in lists.values() for each in sums]
        tube = np.empty((0, 1, 0))
        if model.centres is not None:
            tube = np.concatenate([model.shapes, model.centres[:, None]], axis=1)
        floors = np.pad(model.floors, (0, len(model.parameters)))
        return cls(
            Sums.of(model.rates[0].phases, moving, series),
            firsts["lift"],
            firsts.get("clock", 0),
            firsts.get("start", 0),
            firsts.get("dose_time", 0),
            firsts.get("jump", 0),
            p,
            STEP_ERROR * model.tol,
            model.span(),
            (model.start_time or 0.0) if model.starts_once() else math.nan,
            np.column_stack([model.axes, model.knees, model._limits, model.low, model.high, floors]),
            np.array(model.periods, dtype=float),
            np.array(model.edges, dtype=float),
            np.ascontiguousarray(tube),
            np.array(model.dose_jumps, dtype=np.int64),
        )

    def simulate(
        self, times: Array, y0: Array, parameters: Array, signals: Mapping[int, Signal]
    ) -> tuple[Array, Array] | None:
        """The lift's sums and y, as from `simulated`; None where anything is amiss."""
        if not signals:
            found = simulated(self, times, y0, parameters, times[[0, -1]], *NO_SIGNALS)
            return found[1:] if found[0] else None
        first, last = times[0], times[-1]
        frequency, span = max(each.frequency for each in signals.values()), (first, last)
        if not first < last < math.inf:
            return None
        grid = np.linspace(*span, 1 + math.ceil((last - first) * frequency))
        jets = np.stack([each.jets(grid[:-1], grid[1:], span).T for each in signals.values()], axis=1)
        places = np.array([(self.p + i, each.order) for i, each in signals.items()], dtype=np.int64)
        found = simulated(self, times, y0, parameters, grid, np.ascontiguousarray(jets), places)
        return found[1:] if found[0] else None


class _Run(NamedTuple):
    """One member of an ensemble."""

    work: Work
    values: Array  # y and the parameters
    grid: Array  # (n + 1,): the times between which a signal is one polynomial
    jets: Array  # (n, signals, degree + 1): its value and derivatives at their middle
    signals: Any  # (signals, 2): each one's place among the values, and the derivatives that are used
    ellipsoid: Any  # (1,): the one that is tried first


@inlined
def _warped(model: Packed, i: int, value: float) -> float:
    return math.asinh(value / model.axes[i, KNEE]) if model.axes[i, KNEE] else value


@inlined
def _place(model: Packed, run: _Run, t: float, y: Array, part: int, count: int) -> None:
    """Set y, the signals at t in this part of the grid, and the x of the first so many values."""
    for i in range(model.p):
        run.values[i] = y[i]
    for s in range(len(run.signals)):
        jet, offset = run.jets[part, s], t - (run.grid[part] + run.grid[part + 1]) / 2
        for j in range(run.signals[s, 1] + 1):
            total, i = jet[-1], run.signals[s, 0] + j
            for n in range(len(jet) - 2, j - 1, -1):
                total = jet[n] + total * (offset / (n - j + 1))
            run.values[i] = min(max(total, model.axes[i, LOW]), model.axes[i, HIGH])
    first = len(run.work.x) - len(run.values)
    for i in range(count):
        z = _warped(model, i, run.values[i])
        run.work.x[first + i] = (z - model.axes[i, MIDDLE]) * model.axes[i, FACTOR]


@inlined
def _is_inside(model: Packed, run: _Run) -> bool:
    """Whether the values that were placed last are in the domain."""
    x, tube, n = run.work.x[len(run.work.x) - len(run.values) :], model.tube, model.tube.shape[2]
    for i in range(len(x)):
        if not abs(x[i]) <= model.axes[i, LIMIT]:
            return False
    for tried in range(len(tube)):  # they follow the solutions, so a neighbour is the likeliest
        k, square = (run.ellipsoid[0] + (tried + 1) // 2 * (1 if tried % 2 else -1)) % len(tube), 0.0
        for i in range(n):
            along = 0.0
            for j in range(n):
                along += tube[k, i, j] * (
                    model.axes[j, MIDDLE] + x[j] / model.axes[j, FACTOR] - tube[k, n, j]
                )
            square += along * along
        if square <= TUBE_SLACK**2:
            run.ellipsoid[0] = k
            return True
    return len(tube) == 0


@inner
def _piece(model: Packed, t: float) -> tuple[int, float]:
    """That of the forcing's time t, and the whole periods before it."""
    edges, shift, piece = model.edges, 0.0, 0
    if len(edges) and len(model.periods):
        shift = model.periods[0] * np.floor((t - edges[0]) / model.periods[0])
    while piece < len(edges) - 2 and t - shift >= edges[piece + 1]:
        piece += 1
    return piece, shift


@inlined
def _set_time(model: Packed, x: Array, t: float, piece: int) -> None:
    if len(model.edges):
        x[0] = 2 * (t - model.edges[piece]) / (model.edges[piece + 1] - model.edges[piece]) - 1
    for a in range(model.sums.phases):
        turns = t / model.periods[a]
        x[a] = 2 * math.pi * (turns - np.floor(turns))


@inner
def _follow(
    model: Packed, run: _Run, times: Array, given: bool, k: Array, doses: Array, sums: Array, ys: Array
) -> bool:
    """Fill in the lift's sums (n, q) and y (n, p) at the times. k (11, p) is work space, and k[7] is y0."""
    t, last, p, x, work = times[0], times[-1], model.p, run.work.x, run.work
    y, new, between, jump = k[7], k[8], k[9], k[10]
    margin, moving = SAME_TIME * max(abs(t), abs(last)), model.sums.moving - len(x) + len(run.values)
    part, done, clock, wanted = np.int64(0), 0, 1.0, (last - t) / 100
    _place(model, run, t, y, part, len(run.values))
    if model.clock:
        evaluate(model.sums, work, model.clock, jump)
        clock = jump[0]
    if model.dose_time:
        evaluate(model.sums, work, model.dose_time, doses)
    for i in range(len(doses)):
        for time in times:
            doses[i] = time if abs(time - doses[i]) <= margin else doses[i]
    if not given:
        evaluate(model.sums, work, model.start, y)

    while True:
        _place(model, run, t, y, part, moving)
        if not _is_inside(model, run):
            return False
        while part < len(run.grid) - 2 and t >= run.grid[part + 1]:
            part += 1
        piece, shift = _piece(model, (t + margin) * clock)
        end = run.grid[part + 1]
        if len(model.edges) and (model.edges[piece + 1] + shift) / clock > t + margin:
            end = min(end, (model.edges[piece + 1] + shift) / clock)
        for dose in doses:
            end = dose if t < dose < end else end

        first_stage = 0
        for step in range(MOST_STEPS + 1):
            after = end if t + 1.01 * wanted >= end else t + wanted
            h, error = after - t, 0.0
            if step == MOST_STEPS or not (h > 0 or t == last):
                return False
            for stage in range(first_stage, len(NODES)):
                for i in range(p):
                    total = 0.0
                    for j in range(stage):
                        total += WEIGHTS[stage, j] * k[j, i]
                    new[i] = y[i] + h * total
                _place(model, run, t + NODES[stage] * h, new, part, moving)
                _set_time(model, x, (t + NODES[stage] * h) * clock - shift, piece)
                evaluate(model.sums, work, piece, k[stage])
            for i in range(p):
                total, floor = 0.0, model.axes[i, FLOOR]
                for j in range(len(NODES)):
                    total += ERRORS[j] * k[j, i]
                error += abs(h * total) / (abs(y[i]) + floor if floor else 2 / model.axes[i, FACTOR])
            error, first_stage = error / model.step_error, 1
            growth = min(5.0, max(0.2, 0.9 * (error + 1e-9) ** -0.2)) if error < math.inf else 0.2
            wanted = max(h * growth, wanted) if after == end and error <= 1 else h * growth
            if not error <= 1:
                continue
            if not _is_inside(model, run):
                return False
            while done < len(times) and (times[done] < after or t == last):
                s = (times[done] - t) / h if h else 0.0
                for i in range(p):
                    change, quartic = new[i] - y[i], 0.0
                    for j in range(len(NODES)):
                        quartic += h * DENSE[j] * k[j, i]
                    quadratic = h * k[0, i] - change
                    cubic = change - h * k[6, i] - quadratic
                    ys[done, i] = between[i] = y[i] + s * (
                        change + (1 - s) * (quadratic + s * (cubic + (1 - s) * quartic))
                    )
                _place(model, run, times[done], between, part, moving)
                own, periods = _piece(model, times[done] * clock)
                _set_time(model, x, times[done] * clock - periods, own)
                if not _is_inside(model, run):
                    return False
                evaluate(model.sums, work, model.lift + own, sums[done])
                done += 1
            if done == len(times):
                return True
            t = after
            for i in range(p):
                y[i], k[0, i] = new[i], k[6, i]
            if t == end:
                break

        for dose in range(len(doses)):
            if doses[dose] == end:
                _place(model, run, t, y, part, moving)
                evaluate(model.sums, work, model.jump + model.dose_jumps[dose], jump)
                for i in range(p):
                    y[i] += jump[i]


@kernel
def simulated(
    model: Packed, times: Array, y0: Array, parameters: Array, grid: Array, jets: Array, signals: Any
) -> tuple[bool, Array, Array]:
    """Whether all went well, and the lift's sums (m, n, q) and y (m, n, p) at the times (n,).

    parameters is (m, k), and y0 is (m, p), or (0, p) for the model's start. The rest is as in _Run.
    """
    sums, m, n, given = model.sums, len(parameters), len(times), len(y0) > 0
    lifts, ys = np.empty((m, n, np.int64(sums.spans[model.lift, OUTPUTS]))), np.empty((m, n, model.p))
    margin = SAME_TIME * max(abs(times[0]), abs(times[-1]))
    fine = model.span[0] - margin <= times[0] and times[-1] <= model.span[1] + margin and margin < math.inf
    fine = fine and (given or (model.start > 0 and not abs(times[0] - model.start_time) > margin))
    for i in range(n - 1):
        fine = fine and times[i] <= times[i + 1]
    axes = sums.tops.shape[1]
    work = Work(
        np.zeros(axes),
        np.empty((axes, sums.width)),
        np.empty(len(sums.products)),
        np.empty(np.int64(sums.spans[-1, FOLDED])),
        np.zeros(len(sums.tops)),
    )
    run = _Run(work, np.empty(len(model.axes)), grid, jets, signals, np.zeros(1, np.int64))
    k, doses = np.empty((11, model.p)), np.empty(len(model.dose_jumps))
    for member in range(m if fine else 0):
        for i in range(len(work.is_folded)):
            work.is_folded[i] = False
        for i in range(model.p):
            k[7, i] = y0[member, i] if given else model.axes[i, LOW]
        for i in range(parameters.shape[1]):
            run.values[model.p + i] = parameters[member, i]
        if not _follow(model, run, times, given, k, doses, lifts[member], ys[member]):
            return False, lifts, ys
    return fine, lifts, ys

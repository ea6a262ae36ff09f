"""Forward solutions of the full system, and their passes close to a requested point.

An inertial manifold contains the attractor. So where several invariant sheets fit a request, the one that
is meant is that of a solution which has settled.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from nairm_cli.algorithms.point.bvp.scaled_system import ScaledSystem
from nairm_cli.algorithms.point.guess.slow_state import jacobian_if_defined
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.scales import leading_eigenvalues
from nairm_cli.problems import Problem

ACCURACY = 1e-8  # relative; the anchor's error is damped over the window, like any other at the far end
MOST_STEPS = 8000  # about 80 turns of a chaotic flow, in a few tenths of a second
RECURRENCE = 1e-6  # of its extent: a solution that returns this close to itself has nothing new to show
LEAST_CYCLE = 1e-3  # of its extent: a return over less is a solution at rest, or a spiral's last turns
HORIZON = 1e12  # times 1 / rate: slower processes are lost in the rounding of t
SETTLING = 20.0  # e-folds of the slowest decay that a forced solution gets before τ
AFTER = 10.0  # times as long after τ: some tens of periods of a forcing on the slow time scale
STEPS_PER_INTERVAL = 10  # the integrator's, in one interval of order 11 at a like accuracy
LAGS = np.array([0.0, 1.3, 3.1])  # in the forcing's own time scale; unrelated, so that no period hides
ZOOMS, ZOOM_POINTS = 3, 33  # a pass's time is found to 16⁻³ of a step, and then by a secant
PASSES_REFINED = 24  # a few for each anchor that may be tried, since many share their recent past
UNBOUNDED = 1e12  # times its first size: a solution that grows so large has no attractor to show
ORBITS_KEPT = 4  # two for a start, and two for a point

_KEPT: WeakKeyDictionary[Problem, dict[tuple[Any, ...], "Orbit"]] = WeakKeyDictionary()


class Past(NamedTuple):
    """A solution up to some time, as a function of the offset from that time."""

    edges: Array  # ascending to 0: intervals that resolve it
    at: Callable[[Array], Array]  # offsets (m,) to states (m, d)
    distance: float | None = None  # scaled, of its first state from the manifold, if that is known
    may_stray: bool = False  # a backward solution may end on a repeller, and serves only while it decays


class Orbit:
    """The solution from u at t: up to t_end, until it repeats itself after τ, or while that is affordable."""

    def __init__(self, system: ScaledSystem, t: float, u: Array, t_end: float, tau: float = np.inf) -> None:
        fitted = system.fitted(t, u)
        u = system.problem.after_jump(t, u) if u is system.start else u
        flow = system.flow(t, u, t_end, (ACCURACY, None))
        self.flow, self.times, self.states = flow, np.array([t]), u[None]
        self.period = 0.0  # or a multiple of it, if the solution ends on a cycle of an autonomous system
        self.rate, checked = fitted.rate, 0
        for times, states in flow.legs():
            self.times, self.states = np.append(self.times, times), np.vstack([self.states, states])
            system.clock.check()
            if len(self.times) > MOST_STEPS or np.abs(states[-1]).max() > UNBOUNDED * fitted.scale.max():
                break
            if tau < times[-1] < t_end and len(self.times) > 1.5 * checked:  # breaks make many short legs
                if lag := self._recurrence(system):
                    turn = np.ptp(self.states[self.times >= times[-1] - lag], axis=0)
                    self.period = (
                        lag if system.autonomous and (turn > LEAST_CYCLE * self.extent).any() else 0.0
                    )
                    break
                checked = len(self.times)

    def at(self, times: Array) -> Array:
        return self.flow.sample(times)

    @property
    def extent(self) -> Array:
        """How much each variable varies, (d,)."""
        return np.ptp(self.states, axis=0) + ACCURACY * np.abs(self.states).max(axis=0) + np.finfo(float).tiny

    def past(self, t: float) -> Past:
        if self.period and t >= self.times[-1] - self.period:
            return self._periodic_past(t)
        edges = np.append(self.times[self.times < t], t)
        coarse = np.append(edges[0], edges[:0:-STEPS_PER_INTERVAL][::-1])
        return Past(coarse - t, lambda offsets: self.at(t + offsets))

    def _periodic_past(self, t: float) -> Past:
        """The last period over and over: a cycle that attracts weakly needs more turns than were followed."""
        first = self.times[-1] - self.period
        turn = self.times[self.times > first]
        steps = (turn - self.period * np.arange(MOST_STEPS // len(turn), -1, -1)[:, None]).ravel()
        edges = np.append(steps[steps < t], t)[::-STEPS_PER_INTERVAL][::-1]
        return Past(edges - t, lambda offsets: self.at(first + (t + offsets - first) % self.period))

    def _recurrence(self, system: ScaledSystem) -> float:
        """The time since an earlier state, with its forcing, was the same as the last; 0 if none was."""
        earlier = 3 * len(self.times) // 4
        if earlier < 2:
            return 0.0
        offset = _offset(system, self, self.times[-1], self.states[-1], list(range(system.d)))
        miss, t = _closest(self, offset, earlier, 1)[0]
        return float(self.times[-1] - t) if miss < RECURRENCE else 0.0


class Pass(NamedTuple):
    """Where a solution comes close to the request."""

    miss: float  # in the solution's extents
    state: Array
    past: Past
    extent: Array  # (d,)


def orbits(system: ScaledSystem, tau: float, state: Array, began: float) -> Iterator[Orbit]:
    """The solutions through a state at the time `began`, and from further back if the system is forced.

    They are kept for later points of the same problem, and depend on nothing but their key.
    """
    if system.autonomous:
        yield _orbit(system, 0.0, state, HORIZON / system.fitted(0.0, state).rate, 0.0)
        return
    values = leading_eigenvalues(system.jac(tau, state), system.p + 1)
    rate = system.fitted(tau, state).rate
    settling = SETTLING / max(np.abs(values.real).min(), rate / MOST_STEPS**0.5)
    # One of them goes on beyond τ, where a recurrent forcing may bring a closer pass.
    times = [
        t for t in (began, tau - settling) if t < tau and jacobian_if_defined(system, t, state) is not None
    ]
    for t in times[:-1]:
        yield _orbit(system, t, state, tau, tau)
    yield _orbit(system, times[-1] if times else tau, state, tau + AFTER * settling, tau)


def _orbit(system: ScaledSystem, t: float, state: Array, t_end: float, tau: float) -> Orbit:
    kept, key = (
        _KEPT.setdefault(system.problem, {}),
        (t, state.tobytes(), t_end, system.p),
    )
    kept[key] = orbit = kept.pop(key, None) or Orbit(system, t, state, t_end, tau)
    for old in list(kept)[:-ORBITS_KEPT]:
        kept.pop(old, None)
    return orbit


def passes(system: ScaledSystem, orbit: Orbit, tau: float, state: Array, known: list[int]) -> list[Pass]:
    """The orbit's passes by the components `known` of the state, under a forcing like that before τ."""
    if len(orbit.times) < 3:
        return []
    offset = _offset(system, orbit, tau, state, known)
    found = _closest(orbit, offset, len(orbit.times), PASSES_REFINED)
    if not system.autonomous and orbit.times[0] < tau <= orbit.times[-1]:
        exact = float(np.linalg.norm(offset(np.array([tau]), orbit.at(np.array([tau])))))
        found.append((exact, tau))
    out_of_phase = _since_breaks(system, orbit, tau, np.array([t for _, t in found]))
    return [
        Pass(float(np.hypot(miss, phase)), orbit.at(np.array([t]))[0], orbit.past(t), orbit.extent)
        for (miss, t), phase in zip(found, out_of_phase, strict=True)
        if t > orbit.times[0]
    ]


def _since_breaks(system: ScaledSystem, orbit: Orbit, tau: float, times: Array) -> Array:
    """How much more is remembered of the last pulse at these times than at τ. f itself does not show that."""
    breaks, memory = orbit.flow.breaks, SETTLING / orbit.rate
    if len(breaks) and not orbit.times[0] < tau <= orbit.times[-1]:
        breaks = np.union1d(breaks, system.problem.breaks_between(tau - 3 * memory, tau, orbit.states[0]))
    breaks, times = np.append(-np.inf, breaks), np.append(tau, times)
    remembered = np.exp((breaks[breaks.searchsorted(times) - 1] - times) / memory)
    return remembered[1:] - remembered[0]


def _offset(
    system: ScaledSystem, orbit: Orbit, tau: float, state: Array, known: list[int]
) -> Callable[[Array, Array], Array]:
    """A function of times (m,) and states (m, d) that vanishes where they match the state and its forcing."""
    extent, forcing = orbit.extent[known], _forcing(system, orbit, tau)
    return lambda times, states: np.hstack([(states[:, known] - state[known]) / extent, forcing(times)])


def _forcing(system: ScaledSystem, orbit: Orbit, tau: float) -> Callable[[Array], Array]:
    """A function that says how f(t, ·) differs from f(τ, ·) at a few lags, as (m, k), in its own range."""
    if system.autonomous:
        return lambda times: np.empty((len(times), 0))
    u = orbit.states[len(orbit.states) // 2]

    def rhs(times: Array) -> Array:
        return system.rhs_where_defined(times, np.broadcast_to(u, (len(times), len(u))))

    along = np.nan_to_num(rhs(orbit.times))
    ranges = np.ptp(along, axis=0)
    if not ranges.any():
        return lambda times: np.empty((len(times), 0))
    driven = np.argsort(-ranges / orbit.extent)[: min(len(LAGS), np.count_nonzero(ranges))]
    along, ranges = along[:, driven], ranges[driven]
    lags = LAGS * np.ptp(orbit.times) / (np.pi * (np.abs(np.diff(along, axis=0)) / ranges).sum(axis=0).max())

    def lagged(times: Array) -> Array:
        return (rhs((times[:, None] - lags).ravel())[:, driven] / ranges).reshape(len(times), -1)

    wanted = lagged(np.array([tau]))
    return lambda times: np.nan_to_num(lagged(times) - wanted)


def _closest(
    orbit: Orbit, offset: Callable[[Array, Array], Array], steps: int, count: int
) -> list[tuple[float, float]]:
    """The least local minima of ‖offset(t, u)‖ over the first steps, as (norm, t), ascending."""
    times = orbit.times[:steps]
    norms, shares = chord_distances(offset(times, orbit.states[:steps]))
    padded = np.pad(norms, 1, constant_values=np.inf)
    minima = np.flatnonzero((norms <= padded[:-2]) & (norms < padded[2:]))[::-1]  # later ones win a tie
    found = []
    for k in minima[np.argsort(norms[minima], kind="stable")][: max(count, 3)]:
        first, last = times[max(k - 1, 0)], times[min(k + 2, len(times) - 1)]
        for _ in range(ZOOMS):
            grid = np.linspace(first, last, ZOOM_POINTS)
            near, shares = chord_distances(offset(grid, orbit.at(grid)))
            j = int(near.argmin())
            first, last = grid[max(j - 1, 0)], grid[min(j + 2, ZOOM_POINTS - 1)]
        found.append((float(near[j]), float(grid[j] + shares[j] * (grid[j + 1] - grid[j]))))
    return sorted(found)[:count]


def chord_distances(points: Array) -> tuple[Array, Array]:
    """For the polygon through points (m, k): each side's least distance from 0, and where on it."""
    sides = np.diff(points, axis=0)
    shares = np.clip(-(points[:-1] * sides).sum(axis=1) / ((sides * sides).sum(axis=1) + 1e-300), 0, 1)
    return np.linalg.norm(points[:-1] + shares[:, None] * sides, axis=1), shares

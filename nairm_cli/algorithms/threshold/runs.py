"""Forward solutions for values of the parameter, and what it takes to judge them."""

import math
from bisect import bisect
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from nairm_cli.algorithms.threshold.result import Path
from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.clock import now
from nairm_cli.numerics.compiled import backend
from nairm_cli.numerics.curve import split
from nairm_cli.numerics.integrators import MOST_STEPS, Cause, Stuck, Tolerance, Until, quiet, sketch
from nairm_cli.numerics.pieces import just_before, sampled
from nairm_cli.numerics.sizes import Extent, fastest_rate, own_tolerance
from nairm_cli.problems import Problem
from nairm_cli.problems.family import Family
from nairm_cli.problems.scan import are_sharp

KEPT_NUMBERS = 1_000_000  # of one solution; beyond that every other step is dropped
INSTANT = 16  # roundings of the time: a piece this short is passed over
COLLAPSED = 1e-13  # of the time so far: a sketch ends at a step this short
BLOWN_UP, SUDDEN = 20.0, 1e-6  # it blows up if a variable has grown so many times in that share of it
STENCIL = 1e-3  # of the shortest piece: the spacing of the samples that tell a kink from a smooth feature
BRIEF = 1e-7  # of the span: a shorter piece begins afresh, as if its ends were sharp
STOPS = 4  # in each piece of a smooth feature
STEP_SECONDS, AT_ONCE = 5e-6, 200  # what a sketch takes for a step; and the kernel's, between looks at until
LEAST_RANGE = 1e-3  # of a variable's largest value: its size, if it moves less than that


class Undecided(SolveError):
    """A solution's fate cannot be told."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause, remedy)
        self.cause, self.remedy = cause, remedy

    def __str__(self) -> str:
        return f"{self.cause}. {self.remedy}."


@dataclass(frozen=True, eq=False)
class Run:
    """A solution, and how it ends."""

    path: Path
    outcome: Any  # the judge's own
    is_bounded: bool  # if not, its values may say nothing of the variables' sizes


class Judge:
    """Follows solutions from the start, over span. A subclass says when two end alike."""

    has_two_fates = False  # so that no third can lie between them

    def __init__(self, family: Family, span: tuple[float, float], deadline: float = math.inf) -> None:
        self.family, self.span, self.length, self.deadline = family, span, span[1] - span[0], deadline
        self.count = 0
        self._latest: Extent | None = None  # of the last bounded solution
        self._breaks: dict[float, tuple[Array, Any]] = {}  # by value: those of the span, and which are sharp

    def run(self, value: float, tolerance: float, *, thorough: bool = False) -> Run:
        """With thorough, nothing is presumed from the solutions seen so far."""
        raise NotImplementedError

    def same(self, a: Run, b: Run) -> bool:
        raise NotImplementedError

    def describe(self, run: Run) -> str:
        """What it does, to follow "it"."""
        raise NotImplementedError

    def is_on_edge(self, run: Run) -> bool:
        """Whether it ends at a state that repels."""
        return False

    def is_gradual(self, a: Run, between: Run, b: Run) -> bool:
        """Whether the one between them shows that two fates differ only by a smooth change."""
        return False

    def side(self, run: Run, low: Run, high: Run) -> float:
        """Negative if it ends more as low does than as high. Where it can be, it is continuous."""
        raise NotImplementedError

    def remark(self, trace: "Trace") -> str:
        return f"That is for {self.family.names[0]} = {trace.path.value:.10g}."

    def problem(self, value: float) -> Problem:
        """Its differential equations: every state here is of those."""
        full = self.family([value])
        return _held(full.algebra.problem if full.algebra else full)

    def in_full(self, value: float, t: Any, u: Array) -> Array:
        """States (…, k) with the algebraic variables, if there are any, as (…, d)."""
        algebra = self.family([value]).algebra
        return algebra.expand(t, u) if algebra else u

    def pieces(self, trace: "Trace", thorough: bool) -> list[Array]:
        """The span in pieces, each with the times at which a sketch of it must stop.

        Finding breaks costs more than a sketch, and so does starting afresh at each. So unless thorough, they
        are interpolated if none moves past a neighbour, and those at which f is smooth are mere stops.
        """
        problem, value, known = trace.problem, trace.path.value, sorted(self._breaks)
        if (
            not (thorough or problem.jumps)
            and len(known) > 2
            and 0 < (k := bisect(known, value)) < len(known)
        ):
            (a, sharp), (b, also) = self._breaks[known[k - 1]], self._breaks[known[k]]
            if len(a) == len(b) and (np.maximum(a, b)[:-1] < np.minimum(a, b)[1:]).all():
                return _cut(a + (b - a) * (value - known[k - 1]) / (known[k] - known[k - 1]), sharp | also)
        edges = edges_between(problem, *self.span)
        if thorough:
            return _cut(edges, np.ones(len(edges)))
        self._breaks[value] = edges, (sharp := sharp_among(problem, edges))
        return _cut(edges, sharp)

    def begin(self, value: float) -> "Trace":
        self.count += 1
        return Trace(self.problem(value), value, self.span[0], self.deadline)


def first_state(problem: Problem, t: float) -> Array:
    assert problem.start is not None
    return problem.after_jump(t, problem.start)


def edges_between(problem: Problem, start: float, end: float) -> Array:
    """These two times, and the breaks between them."""
    return np.union1d([start, end], problem.breaks_between(start, end, first_state(problem, start)))


def sharp_among(problem: Problem, edges: Array) -> Any:
    """Whether a solution must begin afresh at each of these breaks, or f is smooth there."""
    sharp, lengths = np.ones(len(edges), dtype=bool), np.diff(edges)
    if not problem.jumps:
        brief, u = lengths < BRIEF * lengths.sum(), first_state(problem, edges[0])
        sharp[1:-1] = are_sharp(problem.probe, u, edges[1:-1], STENCIL * lengths[~brief].min())
        sharp[1:-1] |= brief[1:] | brief[:-1]
    return sharp


def _cut(edges: Array, sharp: Any) -> list[Array]:
    """LSODA samples f once in a step, so between two smooth breaks it gets further stops."""
    return [
        edges[a : b + 1] if b == a + 1 else split(edges[a : b + 1], np.full(b - a, STOPS))
        for a, b in pairwise(np.flatnonzero(sharp).tolist())
    ]


def _held(problem: Problem) -> Problem:
    """With the forcing held where a table ends: it has stopped changing by then."""
    last, held = problem.defined[1], copy(problem)
    if last == math.inf:
        return problem
    for name in ("f", "jac", "rates", "probe", "jacobians"):
        own = getattr(problem, name)
        setattr(held, name, lambda t, u, own=own: own(np.minimum(t, last), u))
    held.recorder = None
    return held


class Trace:
    """One solution while it is computed."""

    def __init__(self, problem: Problem, value: float, t: float, deadline: float) -> None:
        self.problem, self._deadline, self.steps = problem, deadline, 0
        self.path = Path(value, np.array([t]), first_state(problem, t)[None])
        self.obstacle: Stuck | None = None
        self.sample: Callable[[Array], Array]  # within the leg that legs() has just given

    @property
    def t(self) -> float:
        return float(self.path.t[-1])

    @property
    def u(self) -> Array:
        return self.path.u[-1]

    def legs(self, end: float, tolerance: float, until: Until | None) -> Iterator[tuple[Array, Array]]:
        """Go on to end, an obstacle or until."""
        flow = self.problem.flow(self.t, self.u, end, (tolerance, None))
        self.sample = flow.sample
        for t, u in flow.legs(until):
            if self.problem.jumps and len(self.problem.jumps.times(t[-1], t[-1])):
                t = np.append(t[:-1], [just_before(t[-1]), t[-1]])
                u = np.vstack([u[:-1], flow.sample(t[-2:-1]), u[-1]])
            self._add(t, u)
            yield t, u
            flow.anchor(self.t)
        self.obstacle = flow.obstacle

    def sketched(
        self, pieces: list[Array], tolerance: float, until: Until | None, like: Extent | None
    ) -> Iterator[tuple[Array, Array]]:
        """The same, faster, across these pieces. It stops short at any difficulty.

        like is the extent of a similar solution, which shows in advance which variables cross zero.
        """
        problem = self.problem
        for stops in pieces:
            start, end = stops[[0, -1]].tolist()
            first, last = sampled(start, end)
            if last - first <= INSTANT * math.ulp(end):
                self._add(np.array([end]), problem.after_jump(end, self.u)[None])
                continue
            with quiet():
                if not isinstance(J := problem.jac(first, self.u), np.ndarray):
                    return
                extent = (like or Extent(self.u, self.u)).including(self.path.u)
                atol = own_tolerance(problem.f, J, (first, last), self.u, extent, tolerance)[0]
                stops, tolerances = stops.clip(first, last), (tolerance, atol)
                t, u = _compiled(problem, stops, self.u, tolerances, until) or sketch(
                    problem.f,
                    problem.jac,
                    stops,
                    self.u,
                    tolerances,
                    fastest_rate(abs(J)),
                    until,
                    problem.f_of_list,
                )
            backend.charge(STEP_SECONDS * len(t) if problem.tape else 0.0)
            # LSODA can pass through a pole of f by chance, in steps that the time hardly resolves.
            collapsed = np.diff(t, prepend=first) < COLLAPSED * (t - first)
            t, u = (t[: collapsed.argmax()], u[: collapsed.argmax()]) if collapsed.any() else (t, u)
            if not len(t):
                return
            if t[-1] == last:
                t, u = np.append(t, end), np.vstack([u, problem.after_jump(end, u[-1])])
            self._add(t, u)
            yield t, u
            if self.t < end:
                before = abs(self.path.u[self.path.t <= self.t - SUDDEN * (self.t - start)]).max(axis=0)
                if ((abs(self.u) > BLOWN_UP * before) & (before > 0)).any():
                    self.obstacle = Stuck(self.t, self.u, Cause.BLOW_UP)
                return

    def _add(self, t: Array, u: Array) -> None:
        if now() > self._deadline:
            raise Undecided("solver.max_seconds ran out", "Raise it")
        value, times, states = self.path
        every = 2 if states.size > KEPT_NUMBERS else 1
        self.path = Path(value, np.append(times[::every], t), np.vstack([states[::every], u]))
        self.steps += len(t)


def _compiled(
    problem: Problem, stops: Array, u: Array, tolerance: Tolerance, until: Until | None
) -> tuple[Array, Array] | None:
    """The twin of sketch. What the kernel gives up on is left to that."""
    if not (problem.tape and backend.chosen()):
        return None
    from nairm_cli.numerics.compiled.paths import Path as Steps

    tape, t, states = problem.tape(), stops[0], [u[None]]
    times: list[Array] = []
    for stop in [*stops[STOPS:-1:STOPS], stops[-1]]:  # its steps have a dozen samples of their own
        while t < stop:
            path = Steps.of(
                tape, (t, stop), (stops[0], stops[-1]), states[-1][-1], tolerance, np.inf, AT_ONCE
            )
            if path is None or len(times) * AT_ONCE > MOST_STEPS:
                return None
            times.append(path.ts[1:])
            states.append(path(times[-1]).T)
            t = times[-1][-1]
            if until and until(t, states[-1][-1]):
                return np.concatenate(times), np.vstack(states[1:])
    return np.concatenate(times), np.vstack(states[1:])


def sizes_of(*states: Array) -> Array:
    """Of each variable (d,), from its values (m, d). It is zero for one that stays at zero."""
    u = np.vstack(states)
    return np.maximum(np.ptp(u, axis=0), LEAST_RANGE * abs(u).max(axis=0))


def states_at(path: Path, t: Array) -> Array:
    """By lines between the steps, with a last axis of length d."""
    place = np.interp(t, path.t, np.arange(len(path.t)))
    before = np.minimum(place.astype(int), len(path.t) - 2)
    return path.u[before] + (place - before)[..., None] * (path.u[before + 1] - path.u[before])

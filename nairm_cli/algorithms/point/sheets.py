"""Which sheet a cold solve returns, where several invariant ones fit the request.

Continuation from a held state follows the slow sheet that comes in from infinity. The inertial manifold is
the one that holds the attractor, and the two often differ. So windows are also anchored on the passes of a
forward solution, and the point is, in this order,

    1. the one nearest to `near` or `guess`,
    2. the one on the closest pass of the solution from the problem's start,
    3. the continued one.

A guess is rough, so it does not tell a sheet that settled solutions visit from one just beside it, which they
pass on their way there or not at all. It means the one that they settle on.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from nairm_cli.algorithms.point.bvp.anchored import AnchoredProblem
from nairm_cli.algorithms.point.bvp.scaled_system import OutOfTime
from nairm_cli.algorithms.point.estimate.gap import lacks_gap
from nairm_cli.algorithms.point.findings import Stop
from nairm_cli.algorithms.point.guess.backward import leaves_every_sheet, own_past
from nairm_cli.algorithms.point.guess.cold import first_state
from nairm_cli.algorithms.point.guess.orbit import Orbit, Pass, Past, orbits, passes
from nairm_cli.algorithms.point.guess.slow_state import jacobian_if_defined
from nairm_cli.algorithms.point.starts import Starts
from nairm_cli.algorithms.point.window_length.select import Candidate
from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array, lengths
from nairm_cli.numerics.window.criteria import on_other_sheets

TRIES = 4  # anchors solved on, each at about the cost of the continuation
CLOSE_PASS = 0.3  # of the solution's extent: a pass further away is no guess for Newton's method
EXACT_PASS = 1e-5  # passes this close are as good as each other, for the integrator's error
OTHER_PAST = 0.1  # of the extent: pasts that never differ by this much belong to one sheet
BESIDE = 0.1  # sheets may be beside each other if they differ by less than this share of every size
CURVED = 0.5  # and f between them departs from its linearisation by less than this share of its change
PAST_SAMPLES = 24  # at which two pasts are compared: several for each of a window's few turns


class Choice(NamedTuple):
    candidate: Candidate
    other: Array | None = None  # a point of another sheet that fits as well
    lost_at: float | None = None  # where the solution from the start broke off, if it showed no sheet


def choose_sheet(starts: Starts) -> Choice:
    """Raises a SolveError if no start gives a point."""
    request = starts.request
    if not starts.can_anchor or starts.options.start == "ivp":
        return Choice(starts.continued(request.guess))
    search = _Search(starts)
    target = request.guess if request.near is None else request.near
    try:
        search.by_values() if target is None else search.around(target)
    except OutOfTime:
        if not search.found:
            raise
    return search.choice(target)


@dataclass
class _Search:
    starts: Starts
    found: list[Candidate] = field(default_factory=list)  # the preferred first
    visited: list[Array] = field(default_factory=list)  # states of the solution on other sheets
    settled: list[Candidate] = field(default_factory=list)  # those found on passes of a settled solution
    has_visit: bool = False  # whether a close pass had settled
    failure: SolveError | None = None
    lost_at: float | None = None

    def __post_init__(self) -> None:
        self.system, self.request = self.starts.system, self.starts.request
        self.is_last_resort = self.system.one_sheet or self.system.is_dear_to_follow

    @property
    def converged(self) -> list[Candidate]:
        return [each for each in self.found if each.stop is Stop.DONE]

    def by_values(self) -> None:
        start = self.system.start
        if start is None or self.is_last_resort:
            self._continue(None)
            if self.converged or (start is None and not self.system.is_small):
                return
            if start is None:  # any solution shows the attractor, if there is only one
                start = (
                    self.found[0].window.point if self.found else first_state(self.system, self.request, None)
                )
        continued, self.found = self.found, []
        try:
            solutions = self._orbits(start, 0.0)
            self._follow(close := self._passes(solutions, self._with_values(start)))
            if start is self.system.start and not self.has_visit:
                self.lost_at = next((each.times[-1] for each in solutions[-1:] if each.flow.obstacle), None)
        finally:
            self.found += continued
        if not (self.converged or continued or self.failure):
            self._continue(close[0].state if close else None)

    def around(self, target: Array) -> None:
        """Look for the sheet through the target, or else for the nearest one."""
        t, start = self.request.t, self.system.start
        self._continue(self.request.guess)
        if self._has_reached(target) or (self.is_last_resort and self.converged):
            return
        if jacobian_if_defined(self.system, t, target) is None:
            return
        if (
            self.request.near is not None
            and self.converged
            and leaves_every_sheet(target, self.converged[0].window)
        ):
            return
        solutions = self._orbits(target, t) + ([] if start is None else self._orbits(start, 0.0))
        close = self._passes(solutions, self._with_values(target), target)
        own = own_past(self.system, t, target, np.vstack([each.states for each in solutions]))
        attempts = [partial(self._on_pass, each) for each in close if each.miss < CLOSE_PASS]
        attempts.insert(sum(each.miss < EXACT_PASS for each in close), partial(self._anchored, own))
        tried = 0
        for attempt in attempts:
            tried += attempt()
            if self._has_reached(target) or tried > TRIES or self._lacks_gap:
                return

    @property
    def _lacks_gap(self) -> bool:
        """Whether the attractor has shown that there is no manifold with this p, so that no pass can help."""
        window = self.found[-1].window if self.found and self.has_visit else None
        return isinstance(window, AnchoredProblem) and lacks_gap(window.anchor.past)

    def choice(self, target: Array | None) -> Choice:
        if not self.found:
            assert self.failure is not None
            raise self.failure
        found, scale = self.found, self.found[0].window.system.scale
        if (near := self.request.near) is not None and self._lacks_gap:
            # A curve that is further off than the attractor itself is no inertial manifold.
            last = found[-1].window
            assert isinstance(last, AnchoredProblem)
            reach = lengths((last.anchor.past.point - near) / scale)
            nearer = (each for each in found[:-1] if lengths((each.window.point - near) / scale) <= reach)
            found = [*nearer, found[-1]]
        if target is not None:
            found = sorted(
                found, key=lambda each: ((abs(each.window.point - target) + each.errors) / scale).max()
            )
        if (guess := self.request.guess) is not None and not self._has_reached(guess):
            done = (each for each in self.settled if each.stop is Stop.DONE)  # the best settled is the first
            visited = (each for each in done if each is found[0] or _is_beside(each, found[0]))
            found = [next(visited, found[0]), *found]
        # A limited point is on the right sheet, unless a better one lies within its error.
        alike = [each for each in found if not _differ(found[0], each.window.point, each.errors)]
        best = next((each for each in alike if each.stop is Stop.DONE), None)
        best = best or min(alike, key=lambda each: (each.errors / scale).max())
        return Choice(best, next(iter(self._other_sheets(best)), None), self.lost_at)

    def _other_sheets(self, best: Candidate) -> list[Array]:
        """Points that fit as well. One that misses the tolerance counts, if its error cannot explain it."""
        differing = [
            each for each in self.found if each.has_gap and _differ(best, each.window.point, each.errors)
        ]
        return [each.window.point for each in differing] + self.visited

    def _follow(self, close: list[Pass]) -> None:
        """Solve on the closest pass that serves, and then look for another sheet."""
        close, tried = [each for each in close if each.miss < CLOSE_PASS], 0
        while close and tried < TRIES and not self._lacks_gap:
            tried += self._on_pass(first := close.pop(0))
            if self.converged:
                self._find_another(first, close)
                return

    def _find_another(self, first: Pass, others: list[Pass]) -> None:
        """Two sheets are the further apart, the more recently their pasts parted; so try those first."""
        best, tried = self.converged[0], 0
        parted = [(_parting(first, each, best.window.T), each) for each in others]
        for before, each in sorted(parted, key=lambda pair: pair[0]):
            if before == np.inf or tried == TRIES:
                return
            if _is_across(each, best):  # no solve is needed to show that
                self.visited += [each.state] * (self.starts.anchor(each.past) is not None)
            else:
                tried += self._anchored(each.past)
            if self._other_sheets(best):
                return

    def _continue(self, hint: Array | None) -> None:
        try:
            self._add(self.starts.continued(hint))
        except SolveError as error:
            self.failure = error

    def _on_pass(self, each: Pass) -> bool:
        count = len(self.found)
        settled = self._anchored(each.past)
        self.settled += self.found[count:]
        self.has_visit |= settled and each.miss < OTHER_PAST
        return settled

    def _anchored(self, past: Past | None) -> bool:
        """Returns whether the past was long enough to try."""
        anchor = self.starts.anchor(past) if past else None
        if anchor and (candidate := self.starts.anchored(anchor, "solution")):
            self._add(candidate)
        return anchor is not None

    def _add(self, candidate: Candidate) -> None:
        self.found.append(candidate)
        if candidate.stop is Stop.TIME:
            raise OutOfTime

    def _has_reached(self, target: Array) -> bool:
        windows = (each.window for each in self.converged)
        return any((np.abs(each.point - target) <= each.system.tolerance(target)).all() for each in windows)

    def _with_values(self, state: Array) -> Array:
        state = state.copy()
        if self.request.given is not None:
            state[self.request.given] = self.request.values
        return state

    def _orbits(self, state: Array, began: float) -> list[Orbit]:
        if jacobian_if_defined(self.system, self.request.t, state) is None:
            return []
        self.system.verify(self.request.t, state)
        self.starts.progress("Following a solution to the attractor", None)
        return list(orbits(self.system, self.request.t, state, began))

    def _passes(self, solutions: list[Orbit], state: Array, target: Array | None = None) -> list[Pass]:
        """The distinct passes, the closest first. In a tie, the longer past is first."""
        known = self.request.given or list(range(self.system.d))
        every = [
            each for orbit in solutions for each in passes(self.system, orbit, self.request.t, state, known)
        ]
        alike = EXACT_PASS if self.request.guess is None else BESIDE  # a guess is too rough to rank those

        def rank(each: Pass) -> tuple[float, float, float]:
            aside = 0.0 if target is None else float(np.linalg.norm((each.state - target) / each.extent))
            return max(each.miss, aside, alike), max(each.miss, EXACT_PASS), each.past.edges[0]

        distinct: list[Pass] = []
        for each in sorted(every, key=rank):
            apart = (np.abs((each.state - other.state) / each.extent).max() for other in distinct)
            if min(apart, default=np.inf) > EXACT_PASS + OTHER_PAST * each.miss:
                distinct.append(each)
        return distinct


def _differ(candidate: Candidate, point: Array, errors: Array) -> bool:
    """Whether two points are further apart than their errors and the tolerance explain."""
    own = candidate.window.point
    return bool(
        on_other_sheets(own, point, candidate.errors + errors, candidate.window.system.tolerance(own))
    )


def _is_beside(candidate: Candidate, other: Candidate) -> bool:
    """Whether two points are close, and on one branch: between two branches f has a repelling part."""
    window, system, t = candidate.window, candidate.window.system, candidate.window.mesh.origin
    here, way = window.point, other.window.point - window.point
    linear = system.jac(t, here) @ way
    curved = system.f(t, here + way) - system.f(t, here) - linear
    close = (np.abs(way) < BESIDE * other.window.sizes(other.window.point)).all()
    return bool(close and lengths(curved / system.scale) < CURVED * lengths(linear / system.scale))


def _is_across(each: Pass, best: Candidate) -> bool:
    """Whether a pass nearly has the values, and yet lies far from the candidate's tangent plane."""
    window = best.window
    tangent = window.sweep.slow[-1] * window.system.scale[:, None]
    way = each.state - window.point
    across = way - tangent @ np.linalg.lstsq(window.normals.T @ tangent, way @ window.normals, rcond=None)[0]
    return bool(np.abs(across / each.extent).max() > OTHER_PAST > 3 * each.miss)


def _parting(first: Pass, second: Pass, T: float) -> float:
    """How long before τ two pasts last differed; infinite if they agree over two windows of length T."""
    offsets = np.linspace(0, max(-2 * T, first.past.edges[0], second.past.edges[0]), PAST_SAMPLES)
    apart = np.abs((first.past.at(offsets) - second.past.at(offsets)) / first.extent).max(axis=1)
    return float(np.min(-offsets[apart > OTHER_PAST], initial=np.inf))

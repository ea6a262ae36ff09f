"""A solve that keeps the conserved totals: in the variables that they leave free, and then in all again."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nairm_cli.algorithms.point.bvp.scaled_system import ScaledSystem
from nairm_cli.algorithms.point.findings import Cause, Diagnosis
from nairm_cli.algorithms.point.frames import Frames
from nairm_cli.algorithms.point.guess.orbit import chord_distances
from nairm_cli.algorithms.point.guess.warm_start import WarmStart
from nairm_cli.algorithms.point.own_sizes import judged
from nairm_cli.algorithms.point.repeats import TIGHTEST, Guess, Solve, excess, restated, until_met
from nairm_cli.algorithms.point.request import Request
from nairm_cli.algorithms.point.result import Point, Window
from nairm_cli.algorithms.point.totals import changed_total, home_of, negative_concentrations
from nairm_cli.errors import ModelError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.clock import now
from nairm_cli.numerics.qr import orthonormal
from nairm_cli.problems import Problem
from nairm_cli.problems.conservation import Restriction, TiedError, gained, laws_of, restrict, unstated_laws
from nairm_cli.quoting import shown

WORTH_A_CHANGE = 30.0  # the factor by which other variables must magnify errors less, for a cold solve
ROUGH_PASS = 1e-4  # of its extent: passes of a rough solution that are this close are as good as each other
LEAK = 1e-8  # of the size of f's terms: more than this is no rounding


def restriction_of(problem: Problem, warm: WarmStart | None) -> Restriction | None:
    """That in which an earlier point of this problem was solved, if any."""
    if warm is None or not len(warm.home):
        return None
    return restrict(problem, warm.home, warm.t, solved_for=warm.solved_for.tolist())


def solve_keeping_totals(
    solve: Solve, system: ScaledSystem, request: Request, guess: Guess, *, strict: bool
) -> Point:
    """The point in all variables.

    A request with a frame continues the guess's trajectory. strict holds every variable to the tolerance.
    """
    problem, warm = system.problem, guess.warm_start if isinstance(guess, Point) else guess
    home = home_of(problem, request.t, request.stable, request.about, request.near)
    if request.frame is not None and warm is not None and len(warm.home):
        home = warm.home + gained(problem, request.t, warm.t)
    if problem.conserved == "auto" and home is not None and len(laws_of(problem, request.t, home)):
        return _WithinTotals(solve, system, request, home).point(guess, strict)
    if warm is not None and len(warm.home):  # its window lacks some of these variables
        return solve(system, replace(request, guess=guess.u if isinstance(guess, Point) else None), None)
    return solve(system, request, guess)


def remarks_on_totals(system: ScaledSystem, request: Request, point: Point) -> list[str]:
    """Sentences on negative concentrations, and on totals that are not those of the state given."""
    negative = [*negative_concentrations(system.problem, point.u, point.errors)]
    return negative + (_moved_totals(system, request, point) if request.frame is None else [])


def _moved_totals(system: ScaledSystem, request: Request, point: Point) -> list[str]:
    problem, kept = system.problem, system.problem.conserved == "auto"
    state, source = request.near, "the given state"
    if state is None:
        state, source = home_of(problem, request.t, False, None, None), "the start"
    if state is None or (request.stable and not kept):
        return []
    laws = laws_of(problem, request.t, state) if kept else unstated_laws(problem, request.t, point.u)
    if not laws:
        return []
    allowed = system.accuracy.allowed(np.maximum(np.abs(state), np.abs(point.u)), point.findings.sizes)
    allowed = allowed + (0 if kept else point.errors)
    if not (change := changed_total(laws, state, point.u, allowed)):
        return []
    if kept:
        owner = "manifold.about" if request.stable else "the problem's start"
        return [f"The point has the conserved totals of {owner}, not those of {source}: that moves {change}."]
    return [
        f"The point moves a conserved total of {source}: {change}. Set problem.conserved to auto to keep the "
        "totals; p then does not count them."
    ]


@dataclass
class _WithinTotals:
    solve: Solve
    system: ScaledSystem
    request: Request
    home: Array

    def point(self, guess: Guess, strict: bool) -> Point:
        began, share = now(), 1.0
        restriction, guess = self._first_choice(guess)
        if self.request.near is not None and self.request.frame is None:
            # The abundant variables make up for totals that differ, once and for all solves.
            near = restriction.expand(self.request.near[restriction.kept])
            self.request = replace(self.request, near=near if np.isfinite(near).all() else self.request.near)
        if (
            guess is None
            and self.request.guess is None
            and self.request.given
            and restriction.path is not None
        ):
            self.request = replace(self.request, guess=_closest_pass(restriction.path, self.request))

        def again(point: Point) -> Point | None:
            nonlocal restriction, share
            if (other := self._other_choice(restriction, point)) is not None:
                self.request = replace(self.request, guess=None if self.request.given is None else point.u)
                return self._solved(restriction := other, None, share)
            if point.status != "converged":
                return None
            share /= 2 * excess(point)
            within_reach = self.system.accuracy.rtol * share > TIGHTEST
            return self._solved(restriction, point.warm_start, share) if within_reach else None

        point = self._solved(restriction, guess, share)
        return replace(until_met(point, again, _cancels) if strict else point, solve_seconds=now() - began)

    def _first_choice(self, guess: Guess) -> tuple[Restriction, Guess]:
        """The guess's own choice of variables where it serves, and then the guess in those."""
        request, warm = self.request, guess.warm_start if isinstance(guess, Point) else guess
        if warm is not None and len(warm.home):
            solved_for = warm.solved_for.tolist()
            with suppress(TiedError):
                same = self._restrict(solved_for=solved_for)
                if set(same.solved_for) == set(solved_for) and not set(solved_for) & set(request.given or ()):
                    frames = guess._frames if isinstance(guess, Point) else None
                    return same, frames.point if isinstance(frames, _InAllVariables) else warm
        if isinstance(guess, Point) and request.near is None:
            self.request = request = replace(request, guess=guess.u)
        known = (each for each in (request.near, request.guess) if each is not None)
        return self._restrict(typical=None if self.system.problem.structure.rest else next(known, None)), None

    def _other_choice(self, restriction: Restriction, point: Point) -> Restriction | None:
        """The variables that are abundant there, if solving for them would magnify the errors far less."""

        def magnification(each: Restriction) -> float:
            return float((each.errors(u[each.kept], allowed[each.kept]) / allowed).max())

        u, allowed, other = point.u, point.findings.allowed, self._restrict(typical=point.u)
        return other if magnification(restriction) > WORTH_A_CHANGE * magnification(other) else None

    def _restrict(self, typical: Array | None = None, solved_for: list[int] | None = None) -> Restriction:
        problem, t, keep = self.system.problem, self.request.t, self.request.given or ()
        return restrict(problem, self.home, t, keep=keep, typical=typical, solved_for=solved_for)

    def _solved(self, restriction: Restriction, guess: Guess, share: float) -> Point:
        system, request, kept = self.system, self.request, restriction.kept
        smaller = ScaledSystem(
            restriction.problem, system.p, system.accuracy.of(kept).times(share), system.clock
        )
        point = self.solve(smaller, _restricted(request, restriction), guess)
        if system.problem.structure.directions is None and point.findings.stop is not None:
            _confirm_laws(restriction, point)
        u, errors = restriction.expand(point.u), restriction.errors(point.u, point.errors)
        u[kept] = point.u
        findings, other = point.findings, point.findings.other_sheet
        sizes = np.maximum(np.abs(u), restriction.errors(point.u, findings.sizes + 0 * point.u))
        other = None if other is None else restriction.expand(other)
        whole = restated(
            point,
            u,
            errors,
            findings=replace(findings, sizes=sizes, other_sheet=other),
            variables=system.problem.variables,
            conserved=restriction.totals,
            _warm_start=replace(
                point.warm_start, home=self.home, solved_for=np.array(restriction.solved_for)
            ),
            _frames=_InAllVariables(point, restriction),
        )
        return judged(system, whole)


def _cancels(name: str) -> Diagnosis:
    why = f"{name} is a small difference of a conserved total and its other members"
    return Diagnosis(Cause.CANCELLATION, why, ["giving its value instead of theirs"])


def _closest_pass(path: Array, request: Request) -> Array:
    """The state (d,) of the polygon path (n, d) nearest the values; of equals the last, most settled."""
    assert request.values is not None
    path = np.vstack([path, path[-1]])  # at least one side
    extent = np.ptp(path[:, request.given], axis=0) + np.finfo(float).tiny
    with np.errstate(all="ignore"):
        misses, shares = chord_distances((path[:, request.given] - request.values) / extent)
    k = len(misses) - 1 - int(np.argmin(np.maximum(misses[::-1], ROUGH_PASS)))
    return path[k] + shares[k] * (path[k + 1] - path[k])


def _restricted(request: Request, restriction: Restriction) -> Request:
    kept, frame = restriction.kept, request.frame
    near, about, guess = (
        None if u is None else u[kept] for u in (request.near, request.about, request.guess)
    )
    if frame is not None and near is not None:
        # A stable manifold's frame holds tangents, and an inertial one's holds normals.
        frame = orthonormal(frame[kept] if request.stable else restriction.tangents(near).T @ frame)
    given = None if request.given is None else np.searchsorted(kept, request.given).tolist()
    return replace(
        request, given=given, near=near, about=about, guess=guess, frame=frame, metric=restriction.metric
    )


def _confirm_laws(restriction: Restriction, point: Point) -> None:
    """Laws that were found by sampling f must hold along the window too."""
    assert isinstance(point._frames, Frames)
    full, laws, window = restriction.full, restriction.laws, point._frames.solved
    u = restriction.expand(window.u, window.mesh.times)
    rates, terms = full.probe(window.mesh.times, u), abs(full.jac(point.t, restriction.expand(point.u)))
    sizes = (np.abs(rates) + terms @ np.abs(u).max(axis=0)) @ np.abs(laws.matrix).T
    for node, law in np.argwhere(np.abs(rates @ laws.matrix.T) > LEAK * sizes)[-1:]:
        raise ModelError(
            f"{shown(laws.labels[law])} is conserved wherever f was sampled, but changes at "
            f"t = {window.mesh.times[node]:.6g}. Give the times of any input in problem.breaks, or set "
            "problem.conserved to none."
        )


@dataclass(eq=False)
class _InAllVariables:
    """The frames of a restricted point. They are tangent to the states that share its totals."""

    point: Point
    restriction: Restriction

    @cached_property
    def at_tau(self) -> Array:
        return orthonormal(self.restriction.tangents(self.point.u) @ self.point.Q)

    @cached_property
    def window(self) -> Window:
        window = self.point.window
        u = self.restriction.expand(window.u, self.point._frames.solved.mesh.times)  # type: ignore[attr-defined]
        Q = np.array([orthonormal(frame) for frame in self.restriction.tangents(window.u) @ window.Q])
        return Window.of(window.t, u, Q)

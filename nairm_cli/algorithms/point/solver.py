"""Algorithm 1: one point of the manifold, from its settings to a Point."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from nairm_cli.algorithms.point import algebraic
from nairm_cli.algorithms.point.bvp.scaled_system import Clock, ScaledSystem
from nairm_cli.algorithms.point.conserved import remarks_on_totals, solve_keeping_totals
from nairm_cli.algorithms.point.driver import Driver
from nairm_cli.algorithms.point.findings import NoPoint
from nairm_cli.algorithms.point.guess.warm_start import WarmStart
from nairm_cli.algorithms.point.options import ManifoldOptions, PointOptions, SolverOptions
from nairm_cli.algorithms.point.own_sizes import judged, solve_to_own_sizes
from nairm_cli.algorithms.point.repeats import Guess, Solve
from nairm_cli.algorithms.point.report import report
from nairm_cli.algorithms.point.request import Request, given_reflectors, make_request
from nairm_cli.algorithms.point.result import Point
from nairm_cli.algorithms.point.totals import run_out
from nairm_cli.algorithms.point.tracking import Tracker
from nairm_cli.algorithms.progress import Progress, silent
from nairm_cli.algorithms.settings import from_keywords, with_settings
from nairm_cli.errors import AccuracyWarning, InputError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.clock import now
from nairm_cli.numerics.tolerance import Accuracy
from nairm_cli.problems import Problem


@with_settings(ManifoldOptions, PointOptions, SolverOptions)
def solve_point(
    problem: Problem,
    *,
    guess: Point | Sequence[float] | Array | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Point:
    """One point of the inertial or the stable manifold of u' = f(t, u).

    guess is an earlier Point to start from, or a rough state that picks the sheet. progress(text, fraction)
    is told of each step. Raises
    InputError for bad arguments and SolveError where there is no answer; an answer short of the
    tolerance comes with an AccuracyWarning.
    """
    if not isinstance(guess, Point | None):
        settings, guess = settings | {"guess": guess}, None
    manifold, point, solver = from_keywords(settings, ManifoldOptions, PointOptions, SolverOptions)
    found = PointSolver(problem, manifold, solver, progress or silent).solve(point, guess, alone=True)
    # Under forcing, a saddle of the unforced system is easily taken for a solution.
    strays = found.findings.departure and manifold.about is not None and not problem.autonomous
    if found.status == "limited" or strays:
        warnings.warn(found.message, AccuracyWarning, stacklevel=2)
    return found


class PointSolver:
    """Solves for points of one manifold with one set of solver settings."""

    def __init__(
        self, problem: Problem, manifold: ManifoldOptions, solver: SolverOptions, progress: Progress = silent
    ) -> None:
        self.problem, self.manifold, self.progress = problem, manifold, progress
        self.options = solver.suited_to(problem)

    def solve(
        self, point: PointOptions, guess: Point | WarmStart | None = None, *, alone: bool = False
    ) -> Point:
        """The point that these settings name. alone says that no batch or trajectory goes on from it."""
        request = make_request(self.problem, self.manifold, point, self.options)
        system, method = self._system(request.p), Driver if point.tracks is None else Tracker

        def solve(system: ScaledSystem, request: Request, guess: Guess) -> Point:
            return method(system, request, self.options, self.progress).run(guess)

        if space := algebraic.space_for(self.problem, request, alone=alone):
            solver_for = partial(PointSolver, space.problem, progress=self.progress)
            settings = self.manifold, point, self.options
            found = algebraic.solve_lifted(solver_for, space, settings, request, guess)
        else:
            found = self._solved(solve, system, request, self._usable(guess), estimate=True)
        found = self._reported(found, system, request)
        return found if point.state is None else replace(found, moved=float(abs(found.u - point.state).max()))

    def project(
        self,
        t: float,
        state: Array,
        frame: Array,
        guess: Point | WarmStart | None,
        *,
        accuracy: Accuracy | None = None,
        about: Array | None = None,
        estimate: bool = True,
    ) -> Point:
        """The point u with frameᵀ(u − state) = 0; on a stable manifold, with u − state in the frame's span.

        This is a trajectory's solve: a given T shrinks where it must. With estimate=False the guess's T
        and mesh are trusted, and its estimate is passed on.
        """
        (d, p), stable = frame.shape, self.manifold.kind == "stable"
        if stable and about is None:
            about = np.zeros(d) if self.manifold.about is None else np.array(self.manifold.about)
        if isinstance(guess, WarmStart) and len(guess.home if len(guess.home) else guess.point) != d:
            guess = None  # it is of the differential variables alone
        reflectors = given_reflectors(self.options, d, p)
        request = Request(float(t), p, stable, near=state, frame=frame, about=about, reflectors=reflectors)

        def solve(system: ScaledSystem, request: Request, guess: Guess) -> Point:
            return Driver(system, request, self.options, self.progress, True, estimate).run(guess)

        system = self._system(p, accuracy)
        return self._reported(self._solved(solve, system, request, guess, estimate=estimate), system, request)

    def _solved(
        self, solve: Solve, system: ScaledSystem, request: Request, guess: Guess, *, estimate: bool
    ) -> Point:
        """The point in all variables."""
        if (strict := estimate and self.options.T == "auto") and system.accuracy.own:
            solve = partial(solve_to_own_sizes, solve)
        point = solve_keeping_totals(solve, system, request, guess, strict=strict)
        if self.problem.algebra and request.frame is None:
            return algebraic.made_consistent(point, system, request.given or [], strict=strict)
        return point

    def _reported(self, point: Point, system: ScaledSystem, request: Request) -> Point:
        """With its message."""
        if diagnosis := run_out(self.problem, point.t, point.u, point.errors):
            raise NoPoint.of(diagnosis)
        if point.findings.allowed is None and point.findings.stop is not None:
            point = judged(system, point)
        said = report(point, request, point.findings.allowed, fixed_T=self.options.T != "auto")
        return replace(point, message=" ".join([*said, *remarks_on_totals(system, request, point)]))

    def _system(self, p: int, accuracy: Accuracy | None = None) -> ScaledSystem:
        clock = Clock(now() + (self.options.max_seconds or np.inf))
        return ScaledSystem(self.problem, p, accuracy or self.options.accuracy, clock)

    def _usable(self, guess: Guess) -> Guess:
        if guess is None or (isinstance(guess, Point) and isinstance(guess._frames, algebraic.Lifted)):
            return None
        d = len(guess.u if isinstance(guess, Point) else guess.home if len(guess.home) else guess.point)
        if d != self.problem.d:
            raise InputError(f"guess has {d} variables, but the problem has {self.problem.d}.")
        return guess

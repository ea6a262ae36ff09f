"""One solve: from the guess if there is one, and then from each cold start, until a point converges."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from nairm_cli.algorithms.point.bvp import WindowProblem
from nairm_cli.algorithms.point.bvp.inertial import InertialProblem
from nairm_cli.algorithms.point.bvp.scaled_system import OutOfTime, ScaledSystem
from nairm_cli.algorithms.point.continuation.fixed_T import fixed
from nairm_cli.algorithms.point.continuation.select import (
    Candidate,
    automatic,
    better_of,
    out_of_time,
    shortened_to_fit,
)
from nairm_cli.algorithms.point.continuation.steps import Continuation, Stop, begin_continuation
from nairm_cli.algorithms.point.diagnosis import describe, explain_failure, success
from nairm_cli.algorithms.point.estimate.refine import solve_adaptively
from nairm_cli.algorithms.point.estimate.solution import EstimatedSolution
from nairm_cli.algorithms.point.frames import Frames, with_householder_chart
from nairm_cli.algorithms.point.guess.chord import chord_solve
from nairm_cli.algorithms.point.guess.cold import (
    chart_of_values,
    first_state,
    inertial_windows,
    stable_windows,
)
from nairm_cli.algorithms.point.guess.forward import forward_guess
from nairm_cli.algorithms.point.guess.warm import warm_start_from, warm_start_on_trust, warm_windows
from nairm_cli.algorithms.point.guess.warm_start import WarmStart
from nairm_cli.algorithms.point.options import SolverOptions
from nairm_cli.algorithms.point.request import Request
from nairm_cli.algorithms.point.result import Point
from nairm_cli.algorithms.progress import Progress
from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array

WARM_ITERATIONS = 12
WARM_STEP = 0.3  # of T: a warm window should be nearly long enough
CLOSE = 0.01  # of the point's size
IVP_ITERATIONS = 40


@dataclass
class Driver:
    system: ScaledSystem
    request: Request
    options: SolverOptions
    progress: Progress
    in_trajectory: bool = False  # then a given T shrinks where it must, and a limited warm point is kept
    estimate: bool = True  # or else trust the guess's T and mesh, and pass its estimate on
    began: float = field(default_factory=time.perf_counter)

    @property
    def T(self) -> float | None:
        return None if isinstance(self.options.T, str) else self.options.T

    def run(self, guess: Point | WarmStart | None) -> Point:
        warm = guess._warm_start if isinstance(guess, Point) else guess
        try:
            with np.errstate(all="ignore"):  # diverging iterates overflow, and Newton's method backs off
                if warm is None:
                    return self._finished(self._cold(None))
                self.system.verify(self.request.t, warm.point)
                if (warm.tangent.shape[1], warm.stable) != (self.request.p, self.request.stable):
                    return self._finished(self._cold(warm.point))
                return (isinstance(guess, Point) and self._by_chord(guess)) or self._warm(warm)
        except OutOfTime:
            ran_out = f"solver.max_seconds = {self.options.max_seconds:g} ran out before any point was found."
            raise SolveError(f"{ran_out} Allow more time.") from None

    def _by_chord(self, guess: Point) -> Point | None:
        """The quickest way: for other values at the same time, keep the guess's factors and its estimate."""
        frames, warm, request = guess._frames, guess._warm_start, self.request
        if not (isinstance(frames, Frames) and frames.solution and request.given and not request.stable):
            return None
        same_window = (
            warm.problem is self.system.problem and warm.t == request.t and self.T in (None, guess.T)
        )
        same_end = np.array_equal(np.asarray(request.reflectors), np.asarray(frames.reflectors))
        if not (same_window and same_end):
            return None
        system = replace(self.system, rate=warm.rate, scale=warm.scale)
        found = chord_solve(frames.solution, warm.u, system, chart_of_values(request, system.d))
        if found is None or not (found[1] <= system.tolerance(found[0].point)).all():
            return None
        window, errors = found
        warm = warm_start_on_trust(window, warm, errors)
        return self._point(self._frames(window, frames.solution), warm, success(errors, window.T))

    def _warm(self, warm: WarmStart) -> Point:
        candidate, windows = None, warm_windows(self.system, self.request, warm, self.T, settle=self.estimate)
        for tries, window in enumerate(windows):
            if window.solve(exact=True, iterations=WARM_ITERATIONS):
                if not (self.estimate or tries):
                    return self._point(
                        self._frames(window), warm_start_on_trust(window, warm, warm.errors), ""
                    )
                candidate = self._search(
                    Continuation(window, self.progress, WARM_STEP * window.T, start="guess")
                )
                break
        if candidate is None:
            candidate = self._cold(warm.point)
        elif not self.in_trajectory and _guess_may_be_to_blame(candidate, warm):
            candidate = self._cold(None, candidate)
        return self._finished(candidate)

    def _cold(self, hint: Array | None, best: Candidate | None = None) -> Candidate:
        """Try each way to start until one converges, and return the best candidate."""
        state, failure = first_state(self.system, self.request, hint), ""
        self.system.verify(self.request.t, state)
        try:
            for first, continuation in self._openings(state):
                candidate = None if continuation is None else self._search(continuation)
                if candidate is None:
                    failure = failure or explain_failure(first, continuation, self.request, self.T)
                    continue
                best = (
                    candidate if best is None or candidate.stop is Stop.DONE else better_of(best, candidate)
                )
                if not _worth_another_start(candidate):
                    break
        except OutOfTime:
            if best is None:
                raise
        if best is None:
            raise SolveError(failure)
        return best

    def _openings(self, state: Array) -> Iterator[tuple[WindowProblem, Continuation | None]]:
        """First windows, each with its continuation if it can be solved."""
        opening = stable_windows if self.request.stable else inertial_windows
        windows: Iterable[WindowProblem] = opening(self.system, self.request, state)
        for count, first in enumerate(windows):
            if count:
                self.progress("Trying another start", None)
            elif self.options.start == "ivp":
                guessed = forward_guess(first, self.T or first.T)
                if guessed is not None and guessed.solve(exact=False, iterations=IVP_ITERATIONS):
                    self.progress(f"T = {guessed.T:.4g}: solved from the forward solution", None)
                    yield first, Continuation(guessed, self.progress, guessed.T, start="ivp")
                self.progress("The forward solution was no help as a guess; continuing in T instead", None)
            continuation = begin_continuation(first, self.T, self.progress)
            if (
                continuation
                and not count
                and isinstance(continuation.window, InertialProblem)
                and continuation.window.prefers_origin()
            ):
                yield (
                    first,
                    Continuation(
                        continuation.window.copy(through_origin=True), self.progress, continuation.step
                    ),
                )
            yield first, continuation

    def _search(self, continuation: Continuation) -> Candidate | None:
        if self.T is None:
            return automatic(continuation)
        try:
            if candidate := fixed(continuation, self.T):
                return candidate
            return shortened_to_fit(continuation) if self.in_trajectory else None
        except OutOfTime:
            return out_of_time(continuation)

    def _finished(self, candidate: Candidate) -> Point:
        solution = candidate.solution
        frames = self._frames(
            solution.window, solution if solution.converged and candidate.error_ratio <= 1 else None
        )
        if frames.by_householder:
            try:
                candidate, frames = self._by_householder(candidate, frames)
            except OutOfTime:
                candidate = replace(candidate, stop=Stop.TIME)
        self.system.clock.deadline = np.inf  # there is a point now, and it is not to be lost
        frames.by_householder &= candidate.stop is not Stop.TIME
        message = describe(candidate, self.request, self.T is not None)
        return self._point(
            frames,
            warm_start_from(candidate, limited=candidate.stop is not Stop.DONE),
            message,
            candidate.continuation.start,
        )

    def _by_householder(self, candidate: Candidate, frames: Frames) -> tuple[Candidate, Frames]:
        """Solve again with the frame of the equations for ŵ, if the conditions use a frame."""
        window = None if candidate.stop is Stop.TIME else with_householder_chart(frames)
        if window is None:
            return candidate, frames
        before, again = candidate.solution, solve_adaptively(window)
        if again is None or again.error_ratio(again.mesh_errors) > max(
            1.0, 2 * before.error_ratio(before.mesh_errors)
        ):
            raise SolveError("The equations for ŵ gave no solution near that of the QR steps. Try frame: qr.")
        return replace(candidate, solution=again), self._frames(again.window)

    def _frames(self, window: WindowProblem, solution: EstimatedSolution | None = None) -> Frames:
        return Frames(window, self.request.reflectors, self.options.frame == "householder", solution)

    def _point(self, frames: Frames, warm: WarmStart, message: str, start: str = "guess") -> Point:
        self.system.clock.deadline = np.inf  # the frames are computed later, on demand
        request, u, worst = self.request, warm.point.copy(), float(warm.errors.max())
        if request.given is not None:
            u[request.given] = request.values  # to the last bit
        return Point(
            status="limited" if warm.limited else "converged",
            message=message,
            variables=self.system.variables,
            kind="stable" if request.stable else "inertial",
            t=request.t,
            u=u,
            p=request.p,
            T=frames.solved.T,
            error_estimate=np.inf if np.isnan(worst) else worst,
            errors=warm.errors.copy(),
            statistics={"intervals": frames.solved.mesh.n, **self.system.work},
            solve_seconds=time.perf_counter() - self.began,
            start=start,
            _warm_start=warm,
            _frames=frames,
        )


def _guess_may_be_to_blame(candidate: Candidate, warm: WarmStart) -> bool:
    window = candidate.window
    close = np.abs((window.point - warm.point) / window.sizes(window.point)).max() < CLOSE
    return candidate.stop in (Stop.BLOW_UP, Stop.NO_GAP) and not (close and candidate.has_gap)


def _worth_another_start(candidate: Candidate) -> bool:
    """Whether another far end might do better, at a cost in proportion."""
    window = candidate.window
    if candidate.stop is Stop.BLOW_UP:
        return window.system.is_small or not candidate.has_gap
    return candidate.stop is Stop.NO_GAP and isinstance(window, InertialProblem) and window.through_origin

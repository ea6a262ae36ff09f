"""One solve: from an earlier point if there is one, or else cold, and the Point that it gives."""

from dataclasses import dataclass, field, replace

import numpy as np

from nairm_cli.algorithms.point.bvp import WindowProblem
from nairm_cli.algorithms.point.bvp.scaled_system import OutOfTime, ScaledSystem
from nairm_cli.algorithms.point.causes import OUT_OF_TIME
from nairm_cli.algorithms.point.diagnosis import examine
from nairm_cli.algorithms.point.estimate.history import beyond_tables
from nairm_cli.algorithms.point.estimate.refine import solve_adaptively
from nairm_cli.algorithms.point.estimate.solution import EstimatedSolution
from nairm_cli.algorithms.point.findings import SETTLED, Findings, NoPoint, Stop
from nairm_cli.algorithms.point.frames import Frames, with_householder_chart
from nairm_cli.algorithms.point.guess.chord import chord_solve
from nairm_cli.algorithms.point.guess.cold import chart_of_values
from nairm_cli.algorithms.point.guess.warm import warm_past, warm_start_from, warm_start_on_trust, warm_window
from nairm_cli.algorithms.point.guess.warm_start import WarmStart
from nairm_cli.algorithms.point.options import SolverOptions
from nairm_cli.algorithms.point.request import Request
from nairm_cli.algorithms.point.result import Point
from nairm_cli.algorithms.point.sheets import Choice, choose_sheet
from nairm_cli.algorithms.point.starts import PREDICTED_STEP, Starts
from nairm_cli.algorithms.point.window_length.select import Candidate
from nairm_cli.algorithms.point.window_length.steps import Continuation
from nairm_cli.algorithms.progress import Progress
from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.clock import now

CLOSE = 0.01  # of the point's size: a guess this close has not led the solve astray


@dataclass
class Driver:
    system: ScaledSystem
    request: Request
    options: SolverOptions
    progress: Progress
    in_trajectory: bool = False  # then a given T shrinks where it must, and a limited warm point is kept
    estimate: bool = True  # or else trust the guess's T and mesh, and pass its estimate on
    began: float = field(default_factory=now)

    def __post_init__(self) -> None:
        # The clock is its own, since it stops it once there is a point.
        self.system = replace(self.system, tau=self.request.t, clock=replace(self.system.clock))
        self.starts = Starts(self.system, self.request, self.options, self.progress, self.in_trajectory)
        self.T = self.starts.T

    def run(self, guess: Point | WarmStart | None) -> Point:
        warm = guess.warm_start if isinstance(guess, Point) else guess
        try:
            with np.errstate(all="ignore"):  # diverging iterates overflow, and Newton's method backs off
                if warm is None:
                    return self._cold(self.request.guess)
                self.system.verify(self.request.t, warm.point)
                if (warm.tangent.shape[1], warm.stable) != (self.request.p, self.request.stable):
                    return self._cold(warm.point)
                return (isinstance(guess, Point) and self._by_chord(guess)) or self._warm(warm)
        except OutOfTime:
            ran_out = f"solver.max_seconds = {self.options.max_seconds:g} ran out before any point was found"
            raise NoPoint.of(OUT_OF_TIME._replace(why=ran_out)) from None

    def _by_chord(self, guess: Point) -> Point | None:
        """The quickest way: for other values at the same time, keep the guess's factors and its estimate."""
        frames, warm, request = guess._frames, guess.warm_start, self.request
        if not (isinstance(frames, Frames) and frames.solution and request.given and not request.stable):
            return None
        same_window = (
            warm.problem is self.system.problem and warm.t == request.t and self.T in (None, guess.T)
        )
        same_end = np.array_equal(np.asarray(request.reflectors), np.asarray(frames.reflectors))
        if not (same_window and same_end):
            return None
        system = replace(self.system, rate=warm.rate, scale=warm.scale)
        found = chord_solve(frames.solution, frames.solved.u, system, chart_of_values(request, system.d))
        if found is None or not (found[1] <= system.tolerance(found[0].point)).all():
            return None
        window, errors = found
        warm = warm_start_on_trust(window, warm, errors)
        return self._point(self._frames(window, frames.solution), warm, replace(SETTLED, sizes=warm.scale))

    def _warm(self, warm: WarmStart) -> Point:
        if warm.anchored and (own := self._on_own_past(warm)):
            return self._finished(own)
        candidate, window = None, warm_window(self.system, self.request, warm, self.T, settle=self.estimate)
        if window.solve(exact=True):
            if not self.estimate:
                return self._point(
                    self._frames(window),
                    warm_start_on_trust(window, warm, warm.errors),
                    Findings(sizes=warm.scale),
                )
            candidate = self.starts.search(
                Continuation(window, self.progress, PREDICTED_STEP * window.T, "guess")
            )
        if candidate is None:
            return self._cold(warm.point)
        if not self.in_trajectory and _guess_may_be_to_blame(candidate, warm):
            candidate = self.starts.continued(None, candidate)
        return self._finished(candidate)

    def _on_own_past(self, warm: WarmStart) -> Candidate | None:
        """The window anchored on the guess's own solution, if that converges."""
        if warm.limited or not (self.starts.can_anchor and warm.problem in (None, self.system.problem)):
            return None
        past = warm_past(self.system, warm, self.request.t)
        anchor = self.starts.anchor(past) if past else None
        candidate = self.starts.anchored(anchor, "guess") if anchor else None
        return candidate if candidate and candidate.stop is Stop.DONE else None

    def _cold(self, guess: Array | None) -> Point:
        """guess is a rough state, which picks the sheet."""
        request = replace(self.request, guess=guess)
        choice = choose_sheet(replace(self.starts, request=request))
        if choice.candidate.stop is not Stop.DONE and request.near is not None and request.frame is None:
            choice = self._state_itself(request, request.near) or choice
        return self._finished(*choice)

    def _state_itself(self, request: Request, near: Array) -> Choice | None:
        """The point `near`, if that lies on the manifold: then any projection returns it.

        The usual one all but holds the variables with the largest numbers, which may chart the manifold
        badly. This one weighs each variable by its size.
        """
        scale = self.system.fitted(request.t, near).scale
        if not self.system.is_small or scale.min() == scale.max() or request.reflectors is not None:
            return None
        try:
            choice = choose_sheet(replace(self.starts, request=replace(request, metric=np.diag(scale**-2.0))))
        except (NoPoint, OutOfTime):
            return None
        window = choice.candidate.window
        reached = (np.abs(window.point - near) <= window.system.tolerance(window.point)).all()
        return choice if reached and choice.candidate.stop is Stop.DONE else None

    def _finished(
        self, candidate: Candidate, other: Array | None = None, lost_at: float | None = None
    ) -> Point:
        candidate = self._within_tables(candidate)
        solution, sound = candidate.solution, candidate.error_ratio <= 1 and candidate.stop is not Stop.TABLE
        frames = self._frames(solution.window, solution if solution.converged and sound else None)
        if frames.by_householder:
            try:
                candidate, frames = self._by_householder(candidate, frames)
            except OutOfTime:
                candidate = replace(candidate, stop=Stop.TIME)
        self.system.clock.deadline = np.inf  # there is a point now, and it is not to be lost
        frames.by_householder &= candidate.stop is not Stop.TIME
        findings = replace(examine(candidate, self.request), other_sheet=other, lost_at=lost_at)
        return self._point(
            frames,
            warm_start_from(candidate, limited=candidate.stop is not Stop.DONE),
            findings,
            candidate.continuation.start,
        )

    def _within_tables(self, candidate: Candidate) -> Candidate:
        """With the error that comes of not knowing the inputs beyond their tables."""
        if not self.system.problem.inputs:
            return candidate
        unknown, overrun = beyond_tables(candidate.window)
        counted = replace(candidate, errors=candidate.errors + unknown)
        done = candidate.stop is Stop.DONE
        decisive = self.T is None and counted.error_ratio > (1 if done else 2 * candidate.error_ratio)
        if decisive or (overrun and done):
            return replace(counted, stop=Stop.TABLE)
        return counted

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

    def _point(self, frames: Frames, warm: WarmStart, findings: Findings, start: str = "guess") -> Point:
        self.system.clock.deadline = np.inf  # the frames are computed later, on demand
        request, u, worst = self.request, warm.point.copy(), float(warm.errors.max())
        if request.given is not None:
            u[request.given] = request.values  # to the last bit
        return Point(
            status="limited" if warm.limited else "converged",
            message="",  # the caller may yet change the errors and the findings
            variables=self.system.variables,
            kind="stable" if request.stable else "inertial",
            t=request.t,
            u=u,
            p=request.p,
            T=frames.solved.T,
            error_estimate=np.inf if np.isnan(worst) else worst,
            errors=warm.errors.copy(),
            statistics={"intervals": frames.solved.mesh.n, **self.system.work},
            solve_seconds=now() - self.began,
            start=start,
            findings=findings,
            _warm_start=warm,
            _frames=frames,
        )


def _guess_may_be_to_blame(candidate: Candidate, warm: WarmStart) -> bool:
    window = candidate.window
    close = np.abs((window.point - warm.point) / window.sizes(window.point)).max() < CLOSE
    return candidate.stop in (Stop.BLOW_UP, Stop.NO_GAP) and not (close and candidate.has_gap)

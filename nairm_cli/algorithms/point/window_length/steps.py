"""Continuation in T: lengthen the window to a given T, or until the point meets the tolerance.

Each longer window keeps the intervals of the last, with their factors, and adds new ones at the far
end. On the way the windows are solved only roughly.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nairm_cli.algorithms.point.bvp import WindowProblem
from nairm_cli.algorithms.point.bvp.collocation import DAMPED_ITERATIONS
from nairm_cli.algorithms.point.estimate.gap import lacks_gap
from nairm_cli.algorithms.point.estimate.mesh_error import predict_refinement, refined, unresolved
from nairm_cli.algorithms.point.estimate.refine import MESH_SHARE, most_intervals, solve_adaptively
from nairm_cli.algorithms.point.estimate.solution import EstimatedSolution
from nairm_cli.algorithms.point.findings import Stop
from nairm_cli.algorithms.point.window_length.lengths import (
    STRETCH,
    edges_for,
    presumed_length,
    wanted_length,
    with_length,
)
from nairm_cli.algorithms.point.window_length.pulses import followed_forward, has_new_breaks
from nairm_cli.algorithms.progress import Progress

GROWTH = 2.5  # a step that went well may be followed by one of this many times the whole window
STEP_ITERATIONS = 9  # a step that needs more leaves a diverged far end, even if it converges
RESOLVING_TRIES = 5  # each cuts an interval in four; one that a thousandth does not resolve holds a pole
RETREAT = 0.4  # a step that failed is tried again at this share of its length
LEAST_STEP = 0.06  # of T: where no longer step succeeds, T has met its ceiling
LEAST_STEP_TO_GIVEN_T = 0.001  # a given T may lie just short of the ceiling
FIRST_TRIES = 10  # each with a window a quarter as long
JUMP = 0.3  # points that differ by this share of their size may lie on different branches
NEARLY_LINEAR = 3  # a solve of so few iterations has stayed on its branch, however far the point moved
SOLUTIONS_KEPT = 6  # the best, to be compared once the search has ended; each holds its factors
SINGULAR = 0.01  # a scaled error that no mesh removes is not rounding, but a singularity in the window


class StepRecord(NamedTuple):
    """What is remembered of an estimated window."""

    T: float
    size: float  # the largest scaled error. The tolerance would not do: it favours a large, diverged point
    has_gap: bool

    @classmethod
    def of(cls, solution: EstimatedSolution) -> "StepRecord":
        window, errors = solution.window, solution.errors
        return cls(window.T, float((errors / window.system.scale).max()), solution.has_gap)


@dataclass
class Continuation:
    """The windows of one continuation."""

    window: WindowProblem  # the longest so far
    progress: Progress
    step: float  # the next lengthening to try
    start: str = "continuation"  # where the first window came from, as Point.start names it
    records: list[StepRecord] = field(default_factory=list)  # of every window that was estimated
    solutions: list[EstimatedSolution] = field(default_factory=list)  # the best few
    shorter: list[WindowProblem] = field(default_factory=list)  # the windows before it, if they are small
    failed: WindowProblem | None = None  # the last window that had no solution

    def lengthen(self, wanted: float, least: float, *, reject_blow_up: bool) -> bool:
        """One step towards the length wanted, solved to the tolerance if it gets there.

        With reject_blow_up, a window whose past is blowing up counts as having no solution.
        """
        window = self.window
        last = wanted - window.T <= STRETCH * self.step
        edges = (
            window.mesh.edges if window.finished else refined(window, predict_refinement(window, last=last))
        )
        if len(edges) > most_intervals(window):
            edges = window.mesh.edges
        while True:
            arrives = wanted - window.T <= STRETCH * self.step
            T = wanted if arrives else window.T + min(self.step, (wanted - window.T) / 1.5)
            guess = window.resized(edges_for(window, edges, T))
            longer = _solved(guess, exact=arrives)
            if longer and not (_changed_branch(window, longer) or (reject_blow_up and longer.blows_up())):
                break
            self.progress(f"T = {T:.4g}: no solution found", None)
            self.failed, self.step = guess, RETREAT * (T - window.T)
            if self.step < least * window.T:
                return False
        self.step = T - window.T if longer.damped else GROWTH * T
        self.shorter += [window] * window.system.is_small
        self.window = longer
        self.progress(f"T = {T:.4g}: solved on {longer.mesh.n} intervals", None)
        return True

    def estimate(self, window: WindowProblem) -> EstimatedSolution | None:
        """Solve a window to the tolerance, and keep it with its estimate."""
        solution = solve_adaptively(window.copy(finished=window.finished))
        if solution is not None:
            self.record(solution)
        return solution

    def record(self, solution: EstimatedSolution) -> None:
        window, errors = solution.window, solution.errors
        self.records.append(StepRecord.of(solution))
        ranked = sorted(
            [*self.solutions, solution],
            key=lambda each: (not each.converged, (each.errors / window.system.scale).max()),
        )
        self.solutions = ranked[: SOLUTIONS_KEPT if window.system.is_small else 1]
        self.progress(f"T = {window.T:.4g}: estimated error {errors.max():.2g}", None)

    def run_to(self, T: float) -> bool:
        """Lengthen the window to T, and say whether it got there."""
        while self.window.T < T * (1 - 1e-12):
            if not self.lengthen(T, LEAST_STEP_TO_GIVEN_T, reject_blow_up=False):
                return self._solve_directly(T)
        return True

    def _solve_directly(self, T: float) -> bool:
        """Go straight to T from an early window: the way there may only have crossed a pole or a fold."""
        for window in self.shorter[:3] or [self.window]:
            longer = with_length(window, T)
            if longer.mesh.n <= most_intervals(window) and longer.solve(
                exact=False, iterations=DAMPED_ITERATIONS
            ):
                solution = solve_adaptively(longer)
                if solution and solution.error_ratio(solution.mesh_errors) <= 1:
                    self.progress(f"T = {T:.4g}: solved directly, perhaps on another branch", None)
                    self.window = solution.window
                    return True
        return False

    def run(self) -> Stop:
        """Lengthen the window until its point has converged, or no longer one can do better."""
        wanted, least = None, 0.5 / self.window.system.rate  # least: the shortest step after an estimate
        while True:
            window = self.window
            goal = window.T if window.finished else wanted or presumed_length(window)
            if goal * (1 - 1e-9) <= window.T:
                solution = self.estimate(window)
                if solution is None:
                    return Stop.BLOW_UP
                if solution.converged:
                    return Stop.DONE
                if stop := self._stagnation(solution):
                    return stop
                self.window = window = solution.window
                # One fit of θ is noisy, so a small one is believed only by degrees.
                theta = max(solution.truncation.theta, 0.6 ** len(self.records))
                wanted = wanted_length(window, solution.error_ratio(solution.truncation.errors), theta)
                goal = wanted = min(max(wanted, window.T + least), 3 * window.T)
                least *= 2
            if lacks_gap(window):
                return Stop.NO_GAP
            room = (most_intervals(window) - window.mesh.n) * min(
                window.longest_interval, 2 * window.mesh.h.max()
            )
            if room < LEAST_STEP * window.T:
                return Stop.TOO_LONG
            self.step = min(self.step, room)
            if not self.lengthen(goal, LEAST_STEP, reject_blow_up=True):
                return Stop.BLOW_UP

    def _stagnation(self, solution: EstimatedSolution) -> Stop | None:
        mesh, truncation = (
            solution.error_ratio(solution.mesh_errors),
            solution.error_ratio(solution.truncation.errors),
        )
        if solution.has_gap and mesh > 2 * MESH_SHARE and truncation < mesh:
            if len(refined(solution.window, solution.mesh.refinement)) > most_intervals(solution.window):
                return Stop.TOO_LONG  # the mesh was not allowed to be finer
            return Stop.ROUNDING if self.records[-1].size < SINGULAR else Stop.BLOW_UP
        earlier, now = [record.size for record in self.records[:-1] if record.has_gap], self.records[-1].size
        if earlier and solution.truncation.is_noise and min(earlier) < now < SINGULAR:
            return Stop.ROUNDING
        if earlier and min(earlier) < SINGULAR**2 and now > 1:  # from four digits to none
            return Stop.BLOW_UP
        return None


def _solved(guess: WindowProblem, *, exact: bool) -> WindowProblem | None:
    """From the guess itself, or else from the forward solution across its breaks."""
    if solved := _resolved(tried := guess.copy(), exact=exact):
        return solved
    forward = followed_forward(tried)
    return forward and _resolved(forward, exact=exact)


def _resolved(window: WindowProblem, *, exact: bool) -> WindowProblem | None:
    """The window solved on a mesh that at least resolves it; a coarse one can step over a pole of f."""
    for _ in range(RESOLVING_TRIES):
        if not window.solve(exact=exact, iterations=STEP_ITERATIONS):
            break
        edges = refined(window, unresolved(window))
        if len(edges) == len(window.mesh.edges) or len(edges) > most_intervals(window):
            return window
        window = window.resized(edges)
    return None


def _moved(before: WindowProblem, after: WindowProblem) -> float:
    return float(np.abs((after.point - before.point) / before.sizes(before.point)).max())


def _changed_branch(before: WindowProblem, after: WindowProblem) -> bool:
    if has_new_breaks(before, after):
        return False  # a pulse moves the point however short the step that reaches it
    if not ((after.damped or after.iterations > NEARLY_LINEAR) and _moved(before, after) > JUMP):
        return False
    if before.mesh.at_break.any() and before.is_linearised and not before.finished:
        accurate = solve_adaptively(before.copy())  # a rough solve can be far off after a strong pulse
        return accurate is None or _moved(accurate.window, after) > JUMP
    return True


def begin_continuation(window: WindowProblem, T: float | None, progress: Progress) -> Continuation | None:
    """Solve the first window, no longer than T, and shortening it until that succeeds."""
    length = min(window.T, T or np.inf)
    for tries in range(FIRST_TRIES):
        trial = window.copy() if length == window.T else with_length(window, length)
        if trial.solve(exact=False) and not (
            trial.blows_up() or (tries < 2 and _changed_branch(window, trial))
        ):
            return Continuation(trial, progress, step=GROWTH * length)
        length /= 4
    return None

"""From a first window to the one that is returned, and what limits it."""

from dataclasses import dataclass

import numpy as np

from nairm_cli.algorithms.point.bvp import WindowProblem
from nairm_cli.algorithms.point.bvp.scaled_system import OutOfTime
from nairm_cli.algorithms.point.estimate.compare import limited_errors
from nairm_cli.algorithms.point.estimate.mesh_error import estimate_mesh_error
from nairm_cli.algorithms.point.estimate.solution import EstimatedSolution
from nairm_cli.algorithms.point.findings import Stop
from nairm_cli.algorithms.point.window_length.lengths import with_length
from nairm_cli.algorithms.point.window_length.steps import Continuation, StepRecord
from nairm_cli.numerics.arrays import Array

SHORTER = 0.8  # each window tried on the way back from a ceiling is this share of the last
MAX_SHORTENINGS = 8  # 0.8⁸ is a sixth
SETTLED_LENGTH = 12.0  # without a gap, the point is taken from a window of this many times 1 / rate


@dataclass(frozen=True, eq=False)
class Candidate:
    """A solution that may be returned."""

    solution: EstimatedSolution
    errors: Array  # (d,): the distance from the true manifold
    stop: Stop
    continuation: Continuation
    has_gap: bool

    @property
    def window(self) -> WindowProblem:
        return self.solution.window

    @property
    def error_ratio(self) -> float:
        return self.solution.error_ratio(self.errors)


def better_of(first: Candidate, second: Candidate) -> Candidate:
    """The better of two limited candidates from different starts."""
    scale = np.minimum(first.window.system.scale, second.window.system.scale)
    return min(first, second, key=lambda each: (each.errors / scale).max())


def automatic(continuation: Continuation) -> Candidate | None:
    """The point that meets the tolerance, or else the best of any T; None if no window can be solved."""
    try:
        stop = continuation.run()
        if stop is Stop.NO_GAP:
            window = continuation.window
            continuation.solutions.clear()
            if not continuation.estimate(
                with_length(window, min(window.T, SETTLED_LENGTH / window.system.rate))
            ):
                continuation.estimate(window)
        elif stop is Stop.TOO_LONG:
            continuation.estimate(continuation.window)
        elif stop is not Stop.DONE:
            _back_off(continuation)
    except OutOfTime:
        return out_of_time(continuation)
    if not continuation.solutions:
        return None
    solution = continuation.solutions[0]
    if solution.converged:
        return Candidate(solution, solution.errors, Stop.DONE, continuation, True)
    return _best(continuation, stop)


def out_of_time(continuation: Continuation) -> Candidate:
    """The best point so far, with no more work than it takes to estimate its error."""
    window = continuation.window
    window.system.clock.deadline = np.inf
    if not any(record.T == window.T for record in continuation.records):
        continuation.record(EstimatedSolution(window, estimate_mesh_error(window)))
    return _best(continuation, Stop.TIME)


def shortened_to_fit(continuation: Continuation) -> Candidate | None:
    """For a trajectory whose given T has no solution here: the best shorter window."""
    _back_off(continuation)
    return _best(continuation, Stop.BLOW_UP) if continuation.solutions else None


def _back_off(continuation: Continuation) -> None:
    """Estimate ever shorter windows while that helps: near its ceiling the far end diverges."""
    window, best, records = continuation.window, np.inf, continuation.records

    def record_of(window: WindowProblem) -> StepRecord | None:
        return records[-1] if records and records[-1].T == window.T else None

    for _ in range(MAX_SHORTENINGS):
        if not record_of(window) and (solution := continuation.estimate(window)):
            window = solution.window
            if solution.converged:
                return
        record = record_of(window)
        if record and record.size > 2 * best:
            return
        if record and record.has_gap:  # without one the estimates are too rough to show a trend
            best = min(best, record.size)
        # A window from the way up is the better guess: the longest may have strayed to another branch.
        T = SHORTER * window.T
        window = with_length(
            next((each for each in continuation.shorter if T <= each.T < window.T), window), T
        )


def _best(continuation: Continuation, stop: Stop) -> Candidate:
    """The solution of least error."""
    scale, blow_up = continuation.window.system.scale, stop is Stop.BLOW_UP
    compared = [(each, limited_errors(each, blow_up=blow_up)) for each in continuation.solutions]
    solution, errors = min(compared, key=lambda pair: (pair[1] / scale).max())
    return Candidate(solution, errors, stop, continuation, solution.has_gap)

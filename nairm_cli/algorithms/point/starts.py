"""From a first guess to a candidate: by continuation from a held state, or anchored on a known solution."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from nairm_cli.algorithms.point.bvp import WindowProblem
from nairm_cli.algorithms.point.bvp.anchored import Anchor
from nairm_cli.algorithms.point.bvp.collocation import DAMPED_ITERATIONS
from nairm_cli.algorithms.point.bvp.inertial import InertialProblem
from nairm_cli.algorithms.point.bvp.scaled_system import OutOfTime, ScaledSystem
from nairm_cli.algorithms.point.bvp.stable import StableProblem
from nairm_cli.algorithms.point.diagnosis import diagnose_failure
from nairm_cli.algorithms.point.estimate.gap import lacks_gap
from nairm_cli.algorithms.point.findings import NoPoint, Stop
from nairm_cli.algorithms.point.guess.along_base import solved_along_base
from nairm_cli.algorithms.point.guess.anchoring import anchor_on, first_windows
from nairm_cli.algorithms.point.guess.cold import chart_of, first_state, inertial_windows, stable_windows
from nairm_cli.algorithms.point.guess.forward import forward_guess
from nairm_cli.algorithms.point.guess.orbit import Past
from nairm_cli.algorithms.point.options import SolverOptions
from nairm_cli.algorithms.point.request import Request
from nairm_cli.algorithms.point.window_length.fixed_T import fixed
from nairm_cli.algorithms.point.window_length.select import (
    Candidate,
    automatic,
    better_of,
    out_of_time,
    shortened_to_fit,
)
from nairm_cli.algorithms.point.window_length.steps import Continuation, begin_continuation
from nairm_cli.algorithms.progress import Progress
from nairm_cli.numerics.arrays import Array

PREDICTED_STEP = 0.3  # of T: a window whose length was predicted, or inherited, should be nearly long enough
SETTLED_DECAY = -5.0  # a log influence: with less, the solution has not yet reached a manifold


@dataclass
class Starts:
    system: ScaledSystem
    request: Request
    options: SolverOptions
    progress: Progress
    in_trajectory: bool = False  # then a given T shrinks where it must

    @property
    def T(self) -> float | None:
        return None if isinstance(self.options.T, str) else self.options.T

    @property
    def can_anchor(self) -> bool:
        """Whether the far end is the solver's to choose, and the conditions at τ do not depend on it."""
        request = self.request
        return (
            self.options.anchors and not request.stable and request.reflectors is None and request.y is None
        )

    def search(self, continuation: Continuation) -> Candidate | None:
        """The candidate for the T that was asked for."""
        if self.T is None:
            return automatic(continuation)
        try:
            if candidate := fixed(continuation, self.T):
                return candidate
            return shortened_to_fit(continuation) if self.in_trajectory else None
        except OutOfTime:
            return out_of_time(continuation)

    def anchor(self, past: Past) -> Anchor | None:
        """The anchor on this past, if the solution had settled by its end."""
        anchor = anchor_on(self.system, past, self.request.t, chart_of(self.request, self.system.d, None))
        if anchor is None or past.distance is not None or lacks_gap(anchor.past):
            return anchor
        return anchor if anchor.past.log_influence()[0] < SETTLED_DECAY else None

    def anchored(self, anchor: Anchor, start: str) -> Candidate | None:
        for window in first_windows(anchor, self.T):
            if window.solve(exact=True) and not window.blows_up():
                self.progress(f"T = {window.T:.4g}: solved from the past of a known solution", None)
                return self.search(Continuation(window, self.progress, PREDICTED_STEP * window.T, start))
        return None

    def continued(self, hint: Array | None, best: Candidate | None = None) -> Candidate:
        """Try each held state until one converges, and return the best candidate."""
        state, failure = first_state(self.system, self.request, hint), None
        self.system.verify(self.request.t, state)
        try:
            for first, continuation in self._openings(state):
                candidate = None if continuation is None else self.search(continuation)
                if candidate is None:
                    failure = failure or diagnose_failure(first, continuation, self.request, self.T)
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
            assert failure is not None
            raise NoPoint.of(failure)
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
                if guessed is not None and guessed.solve(exact=False, iterations=DAMPED_ITERATIONS):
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
        if isinstance(first, StableProblem) and (along := solved_along_base(first, self.T or np.inf)):
            self.progress(f"T = {along.T:.4g}: solved from the solution through manifold.about", None)
            yield first, Continuation(along, self.progress, PREDICTED_STEP * along.T)


def _worth_another_start(candidate: Candidate) -> bool:
    """Whether another far end might do better, at a cost in proportion."""
    window = candidate.window
    if candidate.stop is Stop.BLOW_UP:
        return window.system.is_small or not candidate.has_gap
    return candidate.stop is Stop.NO_GAP and isinstance(window, InertialProblem) and window.through_origin

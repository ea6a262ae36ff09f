"""The point of the inertial manifold that a state tracks.

The states whose solutions approach that of u₀ at the fast rate are its stable manifold, or fibre. The
tracked point is where that fibre meets the inertial manifold. For a limit cycle the fibre is an isochron.
From a point w of the inertial manifold, with the frame Q, one step is

    s  = the point of the fibre in w + span Q,                 a stable solve about u₀
    w′ = the point of the manifold with Qᵀ(w′ − s) = 0,        an inertial solve

This is Newton's method for the intersection, since s is within O(|s − w|²) of the manifold. With P the
projection on span Q along the fibre, and e_s and e_w the errors of the two solves,

    error of w′ = e_s + (I − P) e_w + P (w′ − s).
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from nairm_cli.algorithms.point.bvp import WindowProblem
from nairm_cli.algorithms.point.bvp.scaled_system import SMALL, OutOfTime, ScaledSystem
from nairm_cli.algorithms.point.causes import OUT_OF_TIME
from nairm_cli.algorithms.point.driver import Driver
from nairm_cli.algorithms.point.findings import Cause, Diagnosis, Findings, NoPoint, Stop
from nairm_cli.algorithms.point.first_points import FirstPoints, SolutionEnds, fibre_start
from nairm_cli.algorithms.point.frames import Frames
from nairm_cli.algorithms.point.guess.warm_start import WarmStart
from nairm_cli.algorithms.point.options import SolverOptions
from nairm_cli.algorithms.point.request import Request
from nairm_cli.algorithms.point.result import Point
from nairm_cli.algorithms.point.window_length.lengths import length_at_rounding
from nairm_cli.algorithms.progress import Progress, silent
from nairm_cli.errors import ModelError, SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.clock import now

SHARE = 0.25  # of the tolerance, for each solve: the three terms of the error then leave a margin
STEPS = 12  # Newton's method takes three or four where it converges at all
PROBES = 4  # random vectors that measure P in a large system, to about a factor of 2
TWO_DIGITS = 0.01  # of each variable's size


@dataclass(frozen=True)
class Crossing:
    """One step's two points, and the terms (d,) of the error of the second."""

    on_fibre: Point
    point: Point
    carried: Array  # |I − P| e_w
    apart: Array  # what Newton's method has left

    @property
    def errors(self) -> Array:
        return self.on_fibre.errors + self.carried + self.apart

    @property
    def trusted(self) -> bool:
        return self.on_fibre.status == self.point.status == "converged"


@dataclass
class Tracker:
    """Finds the point that request.near tracks."""

    system: ScaledSystem
    request: Request
    options: SolverOptions
    progress: Progress
    began: float = field(default_factory=now)

    def run(self, guess: Point | WarmStart | None) -> Point:
        """Try each first point, until one leads to a crossing that is worth keeping."""
        found: list[tuple[Crossing, Point]] = []
        failures: list[SolveError] = []
        with np.errstate(all="ignore"):
            for first_point in FirstPoints(self._tightened(SHARE), self.request, self._solve).ways(guess):
                try:
                    if first := first_point():
                        found.append((self._intersect(first), first))
                except ModelError:
                    raise
                except SolveError as error:
                    failures.append(error)
                except OutOfTime:
                    failures.append(NoPoint.of(OUT_OF_TIME))
                if (found and self._has_digits(found[-1][0])) or self._out_of_time:
                    break
        return self._point(found, failures)

    def _intersect(self, point: Point) -> Crossing:
        """Newton's method, until it meets the tolerance or leaves less than the two solves do."""
        share, T, on_fibre, last, settled = SHARE, None, None, None, None
        for step in range(STEPS):
            try:
                on_fibre = self._on_fibre(point, on_fibre, T)
                point = self._on_manifold(on_fibre, point, share)
            except SolveError:
                if last and self._out_of_time:
                    return last
                raise
            last = _crossing(on_fibre, point)
            self.progress(f"Step {step + 1} to the tracked point: error {last.errors.max():.1e}", None)
            excess = self._ratio(last, self._reducible(last))
            if self._converged(last):
                on_fibre = self._contradiction(last)
                if self._out_of_time:  # so the longer window may not have been seen
                    return replace(last, on_fibre=replace(last.on_fibre, status="limited"))
                if on_fibre is None:
                    return last
                T, settled = on_fibre.T, None
            elif self._ratio(last, last.apart) <= excess:
                if settled and not excess < self._ratio(settled, self._reducible(settled)) / 2:
                    return min(settled, last, key=self._rank)
                if not last.trusted:
                    return last
                # An oblique fibre magnifies e_w, so ask for less than what the last solve reached.
                share, settled = min(share, self._ratio(last, point.errors)) * SHARE / excess, last
        raise SolveError("Newton's method did not settle, so there may be none.")

    def _contradiction(self, found: Crossing) -> Point | None:
        """The fibre's point from a window up to twice as long, if the errors do not cover its distance.

        A window's estimate extrapolates what it has seen. It cannot know that the two solutions will
        later meet a pulse, or a threshold, that turns what is left of their difference into a slow one.
        """
        T = min(2 * found.on_fibre.T, length_at_rounding(_window(found.on_fibre)))
        if T <= found.on_fibre.T:
            return None
        try:
            longer = self._on_fibre(found.point, found.on_fibre, T)
        except ModelError:
            raise
        except SolveError:  # the future ends, and has nothing more to show
            return None
        return longer if (np.abs(longer.u - found.point.u) > longer.errors + found.errors).any() else None

    def _on_fibre(self, point: Point, guess: Point | None, T: float | None) -> Point:
        """The fibre's point in the tangent space at `point`. The user's window is not meant for this one."""
        state = self.request.near
        request = Request(point.t, point.p, stable=True, about=state, near=point.u, frame=point.Q)
        options = SolverOptions.model_validate({"T": T or "auto", "max_seconds": self.options.max_seconds})

        def solve(guess: Point | WarmStart | None) -> Point:
            return Driver(self._tightened(SHARE), request, options, silent).run(guess)

        def from_solutions() -> Point | None:
            start = fibre_start(self._tightened(SHARE), request, options)
            return solve(start) if start else None

        if guess is not None:
            return solve(guess)
        # A spiral isochron meets a cycle's tangent many times, and continuation may end at a far crossing.
        if point.start == "solution":
            return from_solutions() or solve(None)
        return _first_converged(lambda: solve(None), from_solutions)

    def _on_manifold(self, on_fibre: Point, before: Point, share: float) -> Point:
        """A limited window may have left its sheet, so it is no guess: a cold solve looks for the nearest."""
        solve = partial(self._solve, replace(self.request, near=on_fibre.u, frame=before.Q), share=share)
        if before.status != "converged":
            return solve(None)
        return _first_converged(lambda: solve(before), lambda: solve(None))

    def _solve(self, request: Request, guess: Point | WarmStart | None, share: float = SHARE) -> Point:
        return Driver(self._tightened(share), request, self.options, silent).run(guess)

    def _tightened(self, share: float) -> ScaledSystem:
        return replace(self.system, accuracy=self.system.accuracy.times(share), tracking=True)

    @property
    def _out_of_time(self) -> bool:
        return now() > self.system.clock.deadline

    def _reducible(self, found: Crossing) -> Array:
        """The error that tighter solves would lessen. That of a given T is the user's choice."""
        return found.on_fibre.errors + (found.carried if self.options.T == "auto" else 0.0)

    def _ratio(self, found: Crossing, errors: Array) -> float:
        return float(np.max(errors / self.system.accuracy.allowed(found.point.u, found.point.findings.sizes)))

    def _converged(self, found: Crossing) -> bool:
        return found.trusted and self._ratio(found, self._reducible(found) + found.apart) <= 1

    def _has_digits(self, found: Crossing) -> bool:
        """Such a point is kept even if limited: one from a later guess would be on a less apt sheet."""
        sizes = _window(found.point).sizes(found.point.u)
        return self._converged(found) or bool((found.errors < TWO_DIGITS * sizes).all())

    def _point(self, found: list[tuple[Crossing, Point]], failures: list[SolveError]) -> Point:
        best, first = min(found, key=lambda each: self._rank(each[0]), default=(None, None))
        ends = [each for each in failures if isinstance(each, SolutionEnds)]
        if best is None or first is None or (ends and not self._has_digits(best)):
            raise SolveError(f"No point was found that this state tracks. {(ends or failures)[0]}")
        if self._converged(best) and not _window(best.on_fibre).sweep.fast_from_start[-1] < 0:
            raise SolveError(
                f"The state tracks no point: direction {best.point.p + 1} does not decay, so the manifold "
                "does not attract its solution. Try a larger p, or point.near."
            )
        return replace(
            best.point,
            status="converged" if self._converged(best) else "limited",
            findings=self._findings(best),
            errors=best.errors,
            error_estimate=float(best.errors.max()),
            solve_seconds=now() - self.began,
            start=first.start,
        )

    def _rank(self, found: Crossing) -> tuple[bool, float]:
        return not self._has_digits(found), float(found.errors.max())

    def _findings(self, found: Crossing) -> Findings:
        """The inertial solve's, with the cause of whatever limits the crossing."""
        findings = replace(found.point.findings, compared_for=found.on_fibre.T)
        if self._converged(found):
            return findings
        if self._out_of_time:
            return replace(findings, stop=Stop.TIME, diagnosis=OUT_OF_TIME)
        for each in (found.point.findings, found.on_fibre.findings):
            if each.stop is not Stop.DONE:
                return replace(findings, stop=each.stop, diagnosis=each.diagnosis)
        stalled = Diagnosis(Cause.ROUNDING, "Tighter solves bring the point no closer", ["a looser rtol"])
        return replace(findings, stop=Stop.ROUNDING, diagnosis=stalled)


def _first_converged(first: Callable[[], Point], second: Callable[[], Point | None]) -> Point:
    """The second way's point if only that converges; otherwise whatever the first gives or raises."""
    try:
        found: Point | SolveError = first()
    except ModelError:
        raise
    except SolveError as error:
        found = error
    if isinstance(found, SolveError) or found.status != "converged":
        try:
            if (other := second()) and other.status == "converged":
                return other
        except ModelError:
            raise
        except (SolveError, OutOfTime):
            pass
    if isinstance(found, SolveError):
        raise found
    return found


def _crossing(on_fibre: Point, point: Point) -> Crossing:
    d, apart = len(point.u), point.u - on_fibre.u
    if d <= SMALL:
        carried = np.abs(_along_fibre(on_fibre, np.diag(point.errors))).sum(axis=0)
    else:
        # With random signs, the mean of (P e)_i² is Σ P_ij² e_j², and d times that bounds (Σ |P_ij| e_j)².
        probes = point.errors * np.random.default_rng(0).choice([-1.0, 1.0], (PROBES, d))
        carried = point.errors + np.sqrt(d * np.mean((probes - _along_fibre(on_fibre, probes)) ** 2, axis=0))
    # |w′ − s| itself is counted too, so that terms of second order in it are negligible.
    left = np.abs(apart) + np.abs(apart - _along_fibre(on_fibre, apart[None])[0])
    return Crossing(on_fibre, point, *np.nan_to_num([carried, left], nan=np.inf, posinf=np.inf))


def _along_fibre(on_fibre: Point, changes: Array) -> Array:
    """(I − P) v for each row v of changes (m, d): the solution of the fibre's linearised window."""
    window = _window(on_fibre)
    sweep, scale = window.sweep, window.system.scale
    no_residuals, far_end = np.zeros(sweep.carried.shape[:2]), np.zeros(sweep.p)
    with np.errstate(all="ignore"):
        return scale * [sweep.change(v, sweep.forward(v, no_residuals), far_end)[0] for v in changes / scale]


def _window(point: Point) -> WindowProblem:
    assert isinstance(point._frames, Frames)
    return point._frames.solved

"""Why a solve fell short, and what to try: the messages of `limited` and `failed`."""

from typing import NamedTuple

import numpy as np

from nairm_cli.algorithms.point.bvp import WindowProblem
from nairm_cli.algorithms.point.bvp.far_end import (
    FIRST_RELAXATION_STEPS,
    RELAXATION_REACH,
    linearised_fast_normals,
)
from nairm_cli.algorithms.point.continuation.select import Candidate
from nairm_cli.algorithms.point.continuation.steps import Continuation, Stop
from nairm_cli.algorithms.point.estimate.gap import gap_shortfall
from nairm_cli.algorithms.point.guess.slow_state import plane_at
from nairm_cli.algorithms.point.request import Request
from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.qr import best_rows
from nairm_cli.numerics.scales import leading_eigenvalues

POOR_CHART = 20.0  # a chart this many times more oblique than the best one is blamed
TELLING_LENGTH = 20.0  # T times the rate, beyond which a missing gap is not just a short window
WEAK_GAP = 0.1  # the separation, as a share of the decay or growth, that counts as none
EQUAL_RATES = 1e-3  # the relative difference of two eigenvalues' real parts that counts as none
LOST_DIGITS = np.log(1e11)  # backward growth at which rounding errors fill the far end
NAMES_SHOWN = 12
SEVERAL_SHEETS = "Several sheets fit"
ANOTHER_P = "another p (`nairm spectrum` shows where the gaps are)"


class Cause(NamedTuple):
    why: str
    remedies: list[str]  # each continues "Try …"
    looser_helps: bool = True
    hopeless: bool = False  # whether a point with no correct digit is better not returned


def success(errors: Array, T: float) -> str:
    return f"The estimated error, {errors.max():.1e}, meets the tolerance at T = {T:.3g}."


def describe(candidate: Candidate, request: Request, fixed_T: bool) -> str:
    """The message of a solve that has a point. Raises SolveError if that point means nothing."""
    window, error = candidate.window, float(candidate.errors.max())
    if candidate.stop is Stop.DONE:
        return _fixed_T(candidate, request) if fixed_T else success(candidate.errors, window.T)

    cause = _cause(candidate.continuation, window, request, candidate.stop)
    why, remedies, looser_helps = cause[:3]
    size = window.sizes(window.point).max()
    if cause.hopeless and not error < size:
        raise SolveError(f"{why}. {_try(remedies)}")
    if candidate.error_ratio <= 1:
        return f"{why}, so the estimated error, {error:.1e}, cannot be trusted. {_try(remedies)}"
    allowed = window.system.tolerance(window.point)
    worst = int(np.argmax(np.where(candidate.errors > allowed, candidate.errors, 0.0)))
    name = window.system.variables[worst]
    shortfall = (
        f"{why}, so the error in {name} is about {candidate.errors[worst]:.1e}, not {allowed[worst]:.1e}."
    )
    if not error < size and candidate.stop is Stop.BLOW_UP and looser_helps:
        shortfall += " The manifold may have no such point."
    elif looser_helps and error < 0.1 * size:
        remedies = [*remedies, f"--set solver.atol={10.0 ** np.ceil(np.log10(2 * error)):.0e}"]
    return f"{shortfall} {_try(remedies)}"


def another_sheet(window: WindowProblem, other: Array, request: Request) -> str:
    """What to say where the point `other` fits the request too."""
    i = int(np.argmax(np.abs(other - window.point) / window.sizes(window.point)))
    digits = int(np.clip(3 - np.log10(abs(other[i] - window.point[i]) / window.sizes(other)[i]), 3, 12))
    where = f"{SEVERAL_SHEETS}: on another, {window.system.variables[i]} is {other[i]:.{digits}g}."
    if request.near is not None:
        return f"{where} This is the nearest."
    if request.guess is not None:
        return f"{where} This is the nearest to the guess."
    return f"{where} To choose, give a rough state as point.guess."


def _fixed_T(candidate: Candidate, request: Request) -> str:
    solved = f"The problem for T = {candidate.window.T:.4g} is solved to the tolerance"
    error, no_gap = candidate.errors.max(), f"No gap shows at p = {request.p}, so that estimate is rough."
    if candidate.error_ratio <= 1:
        near = f"{solved}, and is within about {error:.1e} of the true manifold."
        return near if candidate.has_gap else f"{near} {no_gap}"
    far = f"{solved}, but its distance from the true manifold, about {error:.1e}, exceeds the tolerance."
    return f"{far} Try T: auto." if candidate.has_gap else f"{far} {no_gap} Try T: auto, or {ANOTHER_P}."


def explain_failure(
    window: WindowProblem, continuation: Continuation | None, request: Request, T: float | None
) -> str:
    """The message of a solve that has none; window is the first guess."""
    if continuation is not None:
        why, remedies, *_ = _cause(continuation, continuation.window, request, Stop.BLOW_UP)
        if T is None:
            return f"{why}, and no window could be solved to the tolerance. {_try(remedies)}"
        if request.y is not None and request.reflectors is not None:
            why += ", or the solutions fold there, as y changes its meaning with T"
            remedies = ["point.values instead of y"]
        shorter = f"T ≤ {0.9 * min(T, continuation.window.T):.2g}"
        return f"No solution was found for T = {T:.4g}. {why}. {_try(['T: auto', shorter, *remedies])}"
    if cause := _undefined(window) or _poor_chart(window, request, POOR_CHART):
        return f"{cause.why}. {_try(cause.remedies)}"
    other = _poor_chart(window, request, 1.0)
    remedies = other.remedies if other else ["a full state as point.near"] * (request.near is None)
    return (
        "Newton's method found no point with these conditions, even for a very short window: the manifold "
        "may fold before it reaches them, or f may not be smooth there. "
        + _try(["a point nearer the attractor", *remedies])
    )


def _try(remedies: list[str]) -> str:
    *first, last = remedies
    return f"Try {', '.join(first)}, or {last}." if first else f"Try {last}."


def _cause(continuation: Continuation, best: WindowProblem, request: Request, stop: Stop) -> Cause:
    """What limits this continuation; best is the window whose point is returned."""
    window, p = continuation.window, request.p
    far, T = window.far_index, f"T = {window.T:.3g}"
    if stop is Stop.TIME:
        return Cause(f"solver.max_seconds ran out at {T}", ["allowing more time"])
    if stop is Stop.TABLE:
        end, when, way = (np.inf, "future", "an earlier") if request.stable else (-np.inf, "past", "a later")
        why = f"The point depends on more of the {when} than is known: {window.system.problem.uncovered(end)}"
        return Cause(why, [f"{way} point.t", "a longer table"])
    influence, separation = window.log_influence()[far], window.log_separation()[far]
    proved, fall = gap_shortfall(best) <= 1, max(abs(influence), abs(separation - influence))
    separate = proved or -separation > max(1.0, WEAK_GAP * fall)
    paired = not proved and gap_shortfall(window) > 1 and _splits_a_pair(best)
    # Without a gap the frame is anywhere, and says nothing of the chart; a stable one's is taken at `about`.
    if not paired and (separate or request.stable) and (cause := _poor_chart(best, request, POOR_CHART)):
        return cause
    if stop is Stop.ROUNDING:
        return Cause("Rounding, or a lack of smoothness in f, is the limit", ["a looser rtol"])
    cut_short = stop is Stop.BLOW_UP and window.T * window.system.rate < TELLING_LENGTH
    if stop is Stop.NO_GAP or paired or not (separate or cut_short):
        why = f"There is no gap at p = {p}: directions {p} and {p + 1} have not separated by {T}"
        return Cause(why, [ANOTHER_P], looser_helps=False)
    if stop is Stop.TOO_LONG:
        return Cause(
            f"The gap at p = {p} is too small: {T} already takes {window.mesh.n} intervals", [ANOTHER_P]
        )
    if continuation.failed is not None and (cause := _undefined(continuation.failed)):
        return cause
    if request.stable:
        why = f"The future of this point blows up, or is lost to rounding, beyond {T}"
        return Cause(why, ["a point nearer manifold.about"])
    grown = np.abs(window.u[0] / window.sizes(window.point)).max()
    if separation - influence - np.log(max(1.0, grown)) > LOST_DIGITS:
        why = f"Rounding is the limit: its errors grow into the past, and fill the window beyond {T}"
        return Cause(why, [ANOTHER_P])
    larger = [f"p = {p + 1}"] * (p + 1 < window.system.d)
    return Cause(f"The past of this point blows up beyond {T}", [*larger, "a point nearer the attractor"])


def _splits_a_pair(window: WindowProblem) -> bool:
    """Whether eigenvalues p and p + 1 at the point decay alike, and the Jacobian does not vary with t."""
    system = window.system
    first, last = (system.jac(t, window.point) for t in window.mesh.times[[0, -1]])
    if abs(first - last).max() != 0:
        return False
    values = leading_eigenvalues(last, system.p + 1)
    return bool(values[-2].real - values[-1].real <= EQUAL_RATES * abs(values[-1]))


def _undefined(window: WindowProblem) -> Cause | None:
    """Where the model is not finite on a window's guess, which continues states that were fine nearer τ."""
    system, times = window.system, window.mesh.times
    finite = np.isfinite(system.rhs(times, window.u)).all(axis=1) | ~np.isfinite(window.u).all(axis=1)
    if finite.all():
        return None
    node = np.flatnonzero(~finite)[window.tau_index]
    where = str(system.explain_nonfinite(times[node], window.u[node])).rstrip(".")
    return Cause(f"The window leaves the model's domain. {where}", ["defining f there", "another point"])


def _poor_chart(window: WindowProblem, request: Request, factor: float) -> Cause | None:
    """Whether other variables than the given ones would chart the manifold this many times better."""
    if request.given is None:
        return None
    system, p, d = window.system, request.p, window.system.d
    named = request.given
    if request.about is not None:  # the free variables must be able to move the point off the manifold
        frame, h = system.scaled_frame(np.zeros((d, 0)))[:, :p], RELAXATION_REACH / system.rate
        frame = linearised_fast_normals(system, request.t, request.about, frame, h, FIRST_RELAXATION_STEPS)
        named = sorted(set(range(d)) - set(named))
    elif window.is_linearised and np.isfinite(window.sweep.frames[-1]).all():
        frame = window.sweep.slow[-1]
    else:
        frame = plane_at(system, request.t, window.point).frame[:, :p]
    best = best_rows(frame)
    own, other = (np.linalg.svd(frame[rows], compute_uv=False)[-1] for rows in (named, best))
    if sorted(named) == best or other <= factor * own:
        return None
    better = sorted(set(range(d)) - set(best)) if request.stable else best
    return Cause(
        f"The values of {_names(window, request.given)} do not chart the manifold here",
        [f"giving {_names(window, better)} instead", "a full state as point.near"],
        looser_helps=False,
        hopeless=True,
    )


def _names(window: WindowProblem, components: list[int]) -> str:
    names, more = [window.system.variables[i] for i in components], len(components) - NAMES_SHOWN
    return ", ".join(names[:NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")

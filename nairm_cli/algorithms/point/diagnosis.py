"""The messages of a solve: what it reached, and else why not and what to try."""

import numpy as np

from nairm_cli.algorithms.point.bvp import WindowProblem
from nairm_cli.algorithms.point.causes import (
    ANOTHER_P,
    POOR_CHART,
    cause_of,
    not_attracting,
    poor_chart,
    undefined,
)
from nairm_cli.algorithms.point.request import Request
from nairm_cli.algorithms.point.window_length.select import Candidate
from nairm_cli.algorithms.point.window_length.steps import JUMP, Continuation, Stop
from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array

SEVERAL_SHEETS = "Several sheets fit"


def success(errors: Array, T: float) -> str:
    return f"The estimated error, {errors.max():.1e}, meets the tolerance at T = {T:.3g}."


def describe(candidate: Candidate, request: Request, fixed_T: bool) -> str:
    """The message of a solve that has a point. Raises SolveError if that point means nothing."""
    window, error = candidate.window, float(candidate.errors.max())
    if candidate.stop is Stop.DONE:
        reached = _fixed_T(candidate, request) if fixed_T else success(candidate.errors, window.T)
        return reached + _far_from_near(window, request)

    cause = cause_of(candidate.continuation, window, request, candidate.stop)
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


def _far_from_near(window: WindowProblem, request: Request) -> str:
    if request.near is None or request.frame is not None:
        return ""
    moves = np.abs(window.point - request.near)
    i = int(np.argmax(moves / window.sizes(request.near)))
    if moves[i] < JUMP * window.sizes(request.near)[i]:
        return ""
    far = f" The point is far from the state given: {window.system.variables[i]} has moved by {moves[i]:.2g}."
    saddle = not_attracting(window, request)
    return f"{far} {saddle.why}." if saddle else far


def another_sheet(window: WindowProblem, other: Array, request: Request) -> str:
    """What to say where the point `other` fits the request too."""
    i = int(np.argmax(np.abs(other - window.point) / window.sizes(window.point)))
    digits = int(np.clip(3 - np.log10(abs(other[i] - window.point[i]) / window.sizes(other)[i]), 3, 12))
    where = f"{SEVERAL_SHEETS}: on another, {window.system.variables[i]} is about {other[i]:.{digits}g}."
    if request.near is not None:
        return f"{where} This is the nearest."
    if request.guess is not None:
        return f"{where} This is the nearest to the guess."
    return f"{where} To choose, give a rough state as point.guess."


def lost_start(t: float) -> str:
    """What to say where the solution from the start broke off at t, before it showed a sheet."""
    return (
        f"The solution from problem.start could not be followed beyond t = {t:.4g}, "
        "so the point may not be on its sheet."
    )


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
        why, remedies, *_ = cause_of(continuation, continuation.window, request, Stop.BLOW_UP)
        if T is None:
            return f"{why}, and no window could be solved to the tolerance. {_try(remedies)}"
        if request.y is not None and request.reflectors is not None:
            why += ", or the solutions fold there, as y changes its meaning with T"
            remedies = ["point.values instead of y"]
        shorter = f"T ≤ {0.9 * min(T, continuation.window.T):.2g}"
        return f"No solution was found for T = {T:.4g}. {why}. {_try(['T: auto', shorter, *remedies])}"
    if (
        cause := undefined(window)
        or not_attracting(window, request)
        or poor_chart(window, request, POOR_CHART)
    ):
        return f"{cause.why}. {_try(cause.remedies)}"
    other = poor_chart(window, request, 1.0)
    remedies = other.remedies if other else ["a full state as point.near"] * (request.near is None)
    return (
        "Newton's method found no point with these conditions, even for a very short window: the manifold "
        "may fold before it reaches them, or f may not be smooth there. "
        + _try(["a point nearer the attractor", *remedies])
    )


def _try(remedies: list[str]) -> str:
    *first, last = remedies
    return f"Try {', '.join(first)}, or {last}." if first else f"Try {last}."

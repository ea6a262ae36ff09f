"""The findings of a solve that has a point, and the diagnosis of one that has none."""

from dataclasses import replace

import numpy as np

from nairm_cli.algorithms.point.bvp import WindowProblem
from nairm_cli.algorithms.point.bvp.stable import StableProblem
from nairm_cli.algorithms.point.causes import (
    POOR_CHART,
    cause_of,
    not_attracting,
    poor_chart,
    reset,
    undefined,
)
from nairm_cli.algorithms.point.findings import MEANINGLESS, Cause, Diagnosis, Findings, NoPoint, Stop
from nairm_cli.algorithms.point.request import Request
from nairm_cli.algorithms.point.window_length.select import Candidate
from nairm_cli.algorithms.point.window_length.steps import JUMP, Continuation

DEPARTED = 100  # tolerances: a saddle that is given to the tolerance moves less within a window


def examine(candidate: Candidate, request: Request) -> Findings:
    """Raises NoPoint if the candidate's point means nothing."""
    window = candidate.window
    findings = Findings(candidate.stop, candidate.has_gap, sizes=window.sizes(window.point))
    if isinstance(window, StableProblem) and not window.system.tracking:
        findings = replace(findings, departure=_departure(window))
    if candidate.stop is not Stop.DONE:
        diagnosis = cause_of(candidate.continuation, window, request, candidate.stop)
        if diagnosis.cause in MEANINGLESS and not (candidate.errors < findings.sizes).all():
            raise NoPoint.of(diagnosis)
        return replace(findings, diagnosis=diagnosis)
    if request.near is None or request.frame is not None:
        return findings
    moves, sizes = np.abs(window.point - request.near), window.sizes(request.near)
    i = int(np.argmax(moves / sizes))
    if moves[i] < JUMP * sizes[i]:
        return findings
    displaced = window.system.variables[i], float(moves[i])
    return replace(findings, displaced=displaced, diagnosis=not_attracting(window, request))


def _departure(window: StableProblem) -> tuple[str, float] | None:
    base = window.base.u
    moves = np.abs(base - base[0]).max(axis=0)
    shares = moves / window.system.tolerance(np.maximum(np.abs(base[0]), np.abs(window.point)))
    i = int(np.argmax(shares))
    return (window.system.variables[i], float(moves[i])) if shares[i] > DEPARTED else None


def diagnose_failure(
    window: WindowProblem, continuation: Continuation | None, request: Request, T: float | None
) -> Diagnosis:
    """window is the first guess, and continuation the windows that were solved from it, if any."""
    if continuation is not None:
        cause, why, remedies = cause_of(continuation, continuation.window, request, Stop.BLOW_UP)
        if T is None:
            return Diagnosis(cause, f"{why}, and no window could be solved to the tolerance", remedies)
        if request.y is not None and request.reflectors is not None:
            why += ", or the solutions fold there, as y changes its meaning with T"
            remedies = ["point.values instead of y"]
        shorter = f"T ≤ {0.9 * min(T, continuation.window.T):.2g}"
        return Diagnosis(
            cause, f"No solution was found for T = {T:.4g}. {why}", ["T: auto", shorter, *remedies]
        )
    if (
        known := reset(window)
        or undefined(window)
        or not_attracting(window, request)
        or poor_chart(window, request, POOR_CHART)
    ):
        return known
    other = poor_chart(window, request, 1.0)
    remedies = other.remedies if other else ["a full state as point.near"] * (request.near is None)
    why = (
        "Newton's method found no point with these conditions, even for a very short window: the manifold "
        "may fold before it reaches them, or f may not be smooth there"
    )
    return Diagnosis(Cause.UNKNOWN, why, ["a point nearer the attractor", *remedies])

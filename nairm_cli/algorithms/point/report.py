"""A point's message, written from its findings: what was reached, or else why not and what to try."""

import numpy as np

from nairm_cli.algorithms.point.causes import ANOTHER_P
from nairm_cli.algorithms.point.findings import NO_MANIFOLD, Cause, Findings, Stop, advice
from nairm_cli.algorithms.point.request import Request
from nairm_cli.algorithms.point.result import Point
from nairm_cli.algorithms.point.window_length.steps import JUMP
from nairm_cli.numerics.arrays import Array

ONE_DIGIT = 0.1  # a looser tolerance is advised only if every error is below this share of its size


def report(point: Point, request: Request, allowed: Array, *, fixed_T: bool) -> list[str]:
    """The sentences for a point whose components may be off by allowed (d,)."""
    findings = point.findings
    if findings.stop is None:
        return []
    if findings.stop is not Stop.DONE:
        said = [_shortfall(point, allowed)]
    else:
        said = [_fixed_T(point, allowed) if fixed_T else success(point.errors.max(), point.T, findings)]
    if findings.displaced:
        said.append(
            "The point is far from the state given: {} has moved by {:.2g}.".format(*findings.displaced)
        )
        said += [f"{findings.diagnosis.why}."] if findings.diagnosis else []
    if findings.departure:
        name, move = findings.departure
        said.append(
            f"The solution through manifold.about leaves it: {name} moves by {move:.2g}. So this is the "
            "stable manifold of that moving solution. For a threshold under forcing, use nairm threshold."
        )
    if findings.other_sheet is not None:
        said.append(_another_sheet(point, findings.other_sheet, request))
    elif request.guess is not None and findings.stop is Stop.DONE:
        said += _far_from_guess(point, request.guess)
    return said + lost_start(findings)


def success(error: float, T: float, findings: Findings) -> str:
    compared = findings.compared_for
    tracked = "" if compared is None else f", with the two solutions compared for {compared:.3g}"
    return f"The estimated error, {error:.1e}, meets the tolerance at T = {T:.3g}{tracked}."


def lost_start(findings: Findings) -> list[str]:
    if findings.lost_at is None:
        return []
    lost = f"The solution from problem.start could not be followed beyond t = {findings.lost_at:.4g}"
    return [f"{lost}, so the point may not be on its sheet."]


def _shortfall(point: Point, allowed: Array) -> str:
    findings, errors = point.findings, point.errors
    assert findings.diagnosis is not None
    cause, why, remedies = findings.diagnosis
    if (errors <= allowed).all():
        return f"{why}, so the estimated error, {errors.max():.1e}, cannot be trusted. {advice(remedies)}"
    i = int(np.argmax(np.where(errors > allowed, errors / findings.sizes, 0.0)))
    said = f"{why}, so the error in {point.variables[i]} is about {errors[i]:.1e}, not {allowed[i]:.1e}."
    if cause not in NO_MANIFOLD | {Cause.GROWING_FORCING}:
        relative = (errors / findings.sizes).max()
        if not relative < 1 and findings.stop is Stop.BLOW_UP:
            said += " The manifold may have no such point."
        elif relative < ONE_DIGIT:
            least = 2 * errors[errors > allowed].max()
            remedies = [*remedies, f"--set solver.atol={10.0 ** np.ceil(np.log10(least)):.0e}"]
    return f"{said} {advice(remedies)}"


def _fixed_T(point: Point, allowed: Array) -> str:
    solved = f"The problem for T = {point.T:.4g} is solved to the tolerance"
    error, has_gap = point.errors.max(), point.findings.has_gap
    no_gap = f"No gap shows at p = {point.p}, so that estimate is rough."
    if (point.errors <= allowed).all():
        near = f"{solved}, and is within about {error:.1e} of the true manifold."
        return near if has_gap else f"{near} {no_gap}"
    far = f"{solved}, but its distance from the true manifold, about {error:.1e}, exceeds the tolerance."
    return f"{far} Try T: auto." if has_gap else f"{far} {no_gap} Try T: auto, or {ANOTHER_P}."


def _far_from_guess(point: Point, guess: Array) -> list[str]:
    apart = np.abs(guess - point.u) / np.maximum(point.findings.sizes, np.abs(guess))
    i = int(np.argmax(apart))
    far = f"No sheet was found near the guess: there {point.variables[i]} is {guess[i]:.3g}."
    return [far] * bool(apart[i] > JUMP)


def _another_sheet(point: Point, other: Array, request: Request) -> str:
    apart = np.abs(other - point.u) / point.findings.sizes
    i = int(np.argmax(apart))
    digits = int(np.clip(3 - np.log10(apart[i]), 3, 12))  # enough to tell the two apart
    where = f"Several sheets fit: on another, {point.variables[i]} is about {other[i]:.{digits}g}."
    if request.near is not None:
        return f"{where} This is the nearest."
    if request.guess is not None:
        return f"{where} This is the one that the guess picks."
    return f"{where} To choose, give a rough state as point.guess."

"""Solving again, where a point turns out to miss a tolerance that its solve could not know.

Its variables may be smaller than they were guessed to be, or those that follow from the others may magnify
their errors. Each such case says how to ask for more, and what is to blame if that fails.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from nairm_cli.algorithms.point.bvp.scaled_system import ScaledSystem
from nairm_cli.algorithms.point.findings import Diagnosis, Stop
from nairm_cli.algorithms.point.guess.warm_start import WarmStart
from nairm_cli.algorithms.point.request import Request
from nairm_cli.algorithms.point.result import Point
from nairm_cli.errors import ModelError, SolveError
from nairm_cli.numerics.arrays import Array

REPEATS = 3  # each may bring to light a variable that is driven by one that the last had not resolved
TIGHTEST = 1e-14  # rtol

Guess = Point | WarmStart | None
Solve = Callable[[ScaledSystem, Request, Guess], Point]
Blame = Callable[[str], Diagnosis]  # from the name of the variable that misses its tolerance most


def until_met(point: Point, again: Callable[[Point], Point | None], blame: Blame) -> Point:
    """The first point that meets its findings' tolerance, or else the best, which is then `limited`.

    again gives the next point from the last, or None if there is nothing more to try.
    """
    points = [point]
    while len(points) <= REPEATS and not _meets(points[-1]):
        try:
            found = again(points[-1])
        except ModelError:
            raise
        except SolveError:
            break
        if found is None:
            break
        points.append(found)
    best, allowed = points[-1], points[-1].findings.allowed  # the last knows the sizes best
    if not _meets(best):
        best = min(points, key=lambda each: (not each.findings.on_manifold, _ratios(each, allowed).max()))
    if len(points) > 1:
        point = replace(best, solve_seconds=sum(each.solve_seconds for each in points))
    return held(point, blame)


def held(point: Point, blame: Blame) -> Point:
    """The point, which stays `converged` only if it meets its findings' tolerance."""
    if point.status != "converged" or _meets(point):
        return point
    diagnosis = blame(point.variables[int(np.argmax(_ratios(point, point.findings.allowed)))])
    findings = replace(point.findings, stop=Stop.ROUNDING, diagnosis=diagnosis)
    return replace(point, status="limited", findings=findings)


def restated(point: Point, u: Array, errors: Array, **changes: Any) -> Point:
    """The point with another state and errors (d,), as when it is told in more variables."""
    worst = float(np.nan_to_num(errors, nan=np.inf, posinf=np.inf).max())
    return replace(point, u=u, errors=errors, error_estimate=worst, **changes)


def excess(point: Point) -> float:
    """Its largest error, in tolerances."""
    return float(_ratios(point, point.findings.allowed).max())


def _meets(point: Point) -> bool:
    return point.status == "converged" and bool((point.errors <= point.findings.allowed).all())


@np.errstate(all="ignore")
def _ratios(point: Point, allowed: Array) -> Array:
    return np.where(point.errors == 0, 0.0, np.nan_to_num(point.errors / allowed, nan=np.inf))

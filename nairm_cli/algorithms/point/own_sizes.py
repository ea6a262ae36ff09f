"""atol: auto, which holds each variable to a share of its own size.

A solve takes the sizes from its first guess, which may be off by any factor. So they are measured again at
the point itself, and the solve is repeated if it misses the tolerance that they give.
"""

from dataclasses import replace

import numpy as np

from nairm_cli.algorithms.point.bvp.scaled_system import ScaledSystem
from nairm_cli.algorithms.point.findings import Cause, Diagnosis
from nairm_cli.algorithms.point.repeats import Guess, Solve, until_met
from nairm_cli.algorithms.point.request import Request
from nairm_cli.algorithms.point.result import Point
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.scales import UNIFORM, own_sizes

MARGIN = 0.1  # a repeated solve gets this share of atol, since the sizes move a little with the point
SLACK = 2 * UNIFORM  # a solve's sizes may be this many times the variables' own, as it rounds and shares them


def allowed_at(system: ScaledSystem, t: float, u: Array, errors: Array, sizes: Array, rate: float) -> Array:
    """The tolerance (d,) of a point that was solved for with these sizes (d,), and has these errors (d,).

    A variable that is zero within its error, and that nothing drives, has no size of its own: it keeps that.
    """
    accuracy = system.accuracy
    if accuracy.own and (errors > accuracy.allowed(u, 0.0)).any():
        with np.errstate(all="ignore"):
            state = np.where(np.abs(u) > errors, u, 0.0)
            own = own_sizes(
                state, system.rhs_where_defined(np.array([t]), state[None])[0], system.jac(t, u), rate
            )
        sizes = np.where(own > 0, np.minimum(SLACK * own, sizes), sizes)
    return accuracy.allowed(u, sizes)


def judged(system: ScaledSystem, point: Point) -> Point:
    """The point with its tolerance among its findings."""
    return replace(point, findings=replace(point.findings, allowed=_allowed_for(system, point)))


def _allowed_for(system: ScaledSystem, point: Point) -> Array:
    return allowed_at(system, point.t, point.u, point.errors, point.findings.sizes, point.warm_start.rate)


def solve_to_own_sizes(solve: Solve, system: ScaledSystem, request: Request, guess: Guess) -> Point:
    """The point, `converged` only if it meets the tolerance for the sizes that it turns out to have."""

    def again(point: Point) -> Point | None:
        if point.status != "converged":
            return None
        atol = MARGIN * _allowed_for(replace(system, accuracy=system.accuracy._replace(rtol=0.0)), point)
        stricter = replace(system, accuracy=system.accuracy._replace(atol=atol, own=0.0))
        found = solve(
            stricter, request if request.near is not None else replace(request, guess=point.u), None
        )
        findings = replace(found.findings, lost_at=point.findings.lost_at)
        return judged(system, replace(found, start=point.start, findings=findings))

    return until_met(judged(system, solve(system, request, guess)), again, _too_small)


def _too_small(name: str) -> Diagnosis:
    return Diagnosis(Cause.ROUNDING, "A variable is too small to be resolved", ["a looser rtol"])

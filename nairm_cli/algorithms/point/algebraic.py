"""Points of a problem with algebraic equations.

Its own f draws solutions onto the consistent states, so the solver needs no other case, and a point is only
made consistent at the end. But that f is stiff, has a dense Jacobian, and has fast directions that the
problem lacks. So where it can be, a point is solved in the differential variables, and lifted.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nairm_cli.algorithms.point.findings import Cause, Diagnosis, Stop
from nairm_cli.algorithms.point.options import ManifoldOptions, PointOptions
from nairm_cli.algorithms.point.request import Request
from nairm_cli.algorithms.point.result import Point, Window
from nairm_cli.errors import InputError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.qr import orthonormal
from nairm_cli.numerics.stages import DIRECT_LIMIT
from nairm_cli.problems import Problem
from nairm_cli.problems.algebraic.state_space import StateSpace
from nairm_cli.problems.conservation import kept_laws


def space_for(problem: Problem, request: Request, *, alone: bool) -> StateSpace | None:
    """That in which the point is better solved, if any. Unless it is alone, others need its window."""
    if problem.algebra is None or not (alone or request.stable or problem.d > DIRECT_LIMIT):
        return None
    space = problem.algebra.keeping(request.given or ())
    suits = (
        request.y is None
        and request.x is None
        and request.reflectors is None
        and request.p
        < problem.algebra.k
        - len(kept_laws(problem, request.t, np.ones(problem.d) if problem.start is None else problem.start))
    )
    if request.stable and not (space and suits):
        message = "A stable manifold needs point.near, or values of variables that are not algebraic."
        raise InputError(message, ("point",))
    return space if suits else None


def differential(
    space: StateSpace, manifold: ManifoldOptions, point: PointOptions, request: Request
) -> tuple[ManifoldOptions, PointOptions]:
    """The settings in the differential variables."""
    if request.given is not None and request.values is not None:
        names = [space.full.variables[i] for i in request.given]
        point = point.model_copy(update={"values": dict(zip(names, request.values.tolist(), strict=True))})
    manifold = space.contracted(manifold, "about").model_copy(update={"p": request.p})
    return manifold, space.contracted(point, "near", "tracks", "guess")


def lifted(point: Point, space: StateSpace) -> Point:
    """A point of the differential equations in all variables."""
    t, findings = np.array([point.t]), point.findings
    u = space.require(t, point.u[None])
    errors, sizes = (
        space.errors(t, u, each + 0 * point.u[None])[0] for each in (point.errors, findings.sizes)
    )
    other = None if findings.other_sheet is None else space.expand(point.t, findings.other_sheet)
    findings = replace(findings, sizes=np.maximum(sizes, np.abs(u[0])), other_sheet=other)
    point = replace(point, variables=space.full.variables, findings=findings, _frames=Lifted(point, space))
    return _at(point, u[0], errors)


def made_consistent(point: Point, problem: Problem, given: list[int]) -> Point:
    """It is so already, except just after a jump. A given value that this would move counts as an error."""
    assert problem.algebra
    u, errors = problem.algebra.consistent(point.t, point.u), point.errors.copy()
    errors[given] = np.where(np.isin(given, problem.algebra.places), 0.0, np.abs(u - point.u)[given])
    u[given] = point.u[given]
    return _at(point, u, errors)


def _at(point: Point, u: Array, errors: Array) -> Point:
    worst = float(np.nan_to_num(errors, nan=np.inf, posinf=np.inf).max())
    return replace(point, u=u, errors=errors, error_estimate=worst)


def held_to(point: Point, allowed: Array) -> Point:
    """Limited, if an algebraic variable misses the tolerance (d,)."""
    if point.status != "converged" or (point.errors <= allowed).all():
        return point
    name = point.variables[int(np.argmax(point.errors - allowed))]
    why = f"The algebraic equations make {name} jump here, or magnify the errors of the others"
    diagnosis = Diagnosis(Cause.CANCELLATION, why, ["values of differential variables", "a looser rtol"])
    return replace(
        point, status="limited", findings=replace(point.findings, stop=Stop.ROUNDING, diagnosis=diagnosis)
    )


@dataclass(eq=False)
class Lifted:
    """The frames of a lifted point. They are tangent to the consistent states."""

    point: Point
    space: StateSpace

    def _frames(self, t: Array, y: Array, Q: Array) -> Any:
        u = self.space.require(t, y)
        return u, np.array([orthonormal(frame) for frame in self.space.vectors(t, u, Q)])

    @cached_property
    def at_tau(self) -> Array:
        return self._frames(np.array([self.point.t]), self.point.u[None], self.point.Q[None])[1][0]

    @cached_property
    def window(self) -> Window:
        window = self.point.window
        return Window.of(window.t, *self._frames(window.t, window.u, window.Q))

"""Points of a problem with algebraic equations.

Its own f draws solutions onto the consistent states, so the solver needs no other case, and a point is only
made consistent at the end. But that f is stiff, has a dense Jacobian, and has fast directions that the
problem lacks. So where it can be, a point is solved in the differential variables, and lifted.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nairm_cli.algorithms.point.bvp.scaled_system import ScaledSystem
from nairm_cli.algorithms.point.findings import Cause, Diagnosis, NoPoint
from nairm_cli.algorithms.point.options import ManifoldOptions, PointOptions, SolverOptions
from nairm_cli.algorithms.point.own_sizes import judged
from nairm_cli.algorithms.point.repeats import TIGHTEST, Guess, excess, held, restated, until_met
from nairm_cli.algorithms.point.request import Request
from nairm_cli.algorithms.point.result import Point, Window
from nairm_cli.errors import InputError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.qr import orthonormal
from nairm_cli.numerics.stages import DIRECT_LIMIT
from nairm_cli.problems import Problem
from nairm_cli.problems.algebraic.state_space import StateSpace
from nairm_cli.problems.conservation import kept_laws
from nairm_cli.problems.guard import as_csc
from nairm_cli.problems.mass import SINGULAR, independent_columns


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


def solve_lifted(
    solver_for: Callable[[ManifoldOptions, SolverOptions], Any],
    space: StateSpace,
    settings: tuple[ManifoldOptions, PointOptions, SolverOptions],
    request: Request,
    guess: Guess,
) -> Point:
    """The point by solves in the differential variables; tighter ones if the others magnify their errors."""
    manifold, point, options = settings
    if request.given is not None and request.values is not None:
        names = [space.full.variables[i] for i in request.given]
        point = point.model_copy(update={"values": dict(zip(names, request.values.tolist(), strict=True))})
    manifold = space.contracted(manifold, "about").model_copy(update={"p": request.p})
    point, accuracy = space.contracted(point, "near", "tracks", "guess"), options.accuracy.of(space.form.free)

    def solved(guess: Guess, **tolerance: Any) -> Point:
        if isinstance(guess, Point):
            guess = guess._frames.point if isinstance(guess._frames, Lifted) else None
        solver = solver_for(manifold, options.model_copy(update=tolerance))
        return _lifted(solver.solve(point, guess), space, options)

    def again(last: Point) -> Point | None:
        nonlocal accuracy
        if last.status != "converged" or accuracy.rtol < 2 * TIGHTEST:
            return None
        assert isinstance(last._frames, Lifted)
        accuracy = accuracy.times(max(0.5 / excess(last), TIGHTEST / accuracy.rtol))
        return solved(last, rtol=accuracy.rtol, atol=accuracy.allowed(0.0, last._frames.point.findings.sizes))

    first = solved(guess, **({"atol": accuracy.atol} if np.ndim(accuracy.atol) else {}))
    return until_met(first, again, _magnified) if options.T == "auto" else first


def _lifted(point: Point, space: StateSpace, options: SolverOptions) -> Point:
    """A point of the differential equations in all variables."""
    t, findings = np.array([point.t]), point.findings
    u = space.require(t, point.u[None])
    errors, sizes = (
        space.errors(t, u, each + 0 * point.u[None])[0] for each in (point.errors, findings.sizes)
    )
    other = None if findings.other_sheet is None else space.expand(point.t, findings.other_sheet)
    sizes = np.maximum(sizes, np.abs(u[0]))
    findings = replace(
        findings, sizes=sizes, other_sheet=other, allowed=options.accuracy.allowed(u[0], sizes)
    )
    names, frames = space.full.variables, Lifted(point, space)
    return restated(point, u[0], errors, variables=names, findings=findings, _frames=frames)


def made_consistent(point: Point, system: ScaledSystem, given: list[int], *, strict: bool) -> Point:
    """It is so already, except just after a jump. A given value that this would move counts as an error."""
    space = system.problem.algebra
    assert space
    u, errors = space.consistent(point.t, point.u), point.errors.copy()
    if given and point.findings.cause is Cause.POOR_CHART:
        _refuse_tied(point, space, u, given)
    errors[given] = np.where(np.isin(given, space.places), 0.0, np.abs(u - point.u)[given])
    u[given] = point.u[given]
    point = judged(system, restated(point, u, errors))
    return held(point, _magnified) if strict else point


def _refuse_tied(point: Point, space: StateSpace, u: Array, given: list[int]) -> None:
    """Values that the algebraic equations make dependent leave a direction open, and so name no point."""
    sizes = point.findings.sizes * np.ones(len(u))
    slopes = (space.tangents(np.array([point.t]), u[None])[0] * sizes[space.form.free] / sizes[:, None])[
        given
    ]
    if np.isfinite(slopes.sum()) and len(independent_columns(as_csc(slopes).toarray(), SINGULAR)) < len(
        given
    ):
        why = f"The algebraic equations tie the values of {', '.join(point.variables[i] for i in given)} here"
        raise NoPoint.of(Diagnosis(Cause.POOR_CHART, why, ["values of differential variables"]))


def _magnified(name: str) -> Diagnosis:
    why = f"The algebraic equations make {name} jump here, or magnify the errors of the others"
    return Diagnosis(Cause.CANCELLATION, why, ["values of differential variables", "a looser rtol"])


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

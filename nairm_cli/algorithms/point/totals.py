"""Whose conserved totals a point keeps, and what is said of totals and concentrations."""

from collections.abc import Iterator

import numpy as np

from nairm_cli.algorithms.point.findings import Cause, Diagnosis
from nairm_cli.algorithms.point.options import HouseholderEnd, ManifoldOptions, PointOptions, SolverOptions
from nairm_cli.errors import InputError
from nairm_cli.numerics.arrays import Array
from nairm_cli.problems import Problem
from nairm_cli.problems.conservation import Laws, TiedError, gained, laws_of, restrict
from nairm_cli.quoting import shown

NOT_WITH_TOTALS = "which conserved totals do not allow"
INSTEAD = "or set problem.conserved to none"


def home_of(
    problem: Problem, t: float, stable: bool, about: Array | None, state: Array | None
) -> Array | None:
    """The state (d,) at t whose totals are kept. A stable manifold lies among those of its own solution."""
    return about if stable else state if problem.start is None else problem.start + gained(problem, t)


def free_dimension(
    problem: Problem, manifold: ManifoldOptions, point: PointOptions, solver: SolverOptions
) -> int:
    """How many variables the totals leave free. Raises an InputError for settings that do not suit them."""
    if problem.conserved != "auto":
        return problem.d
    stable = manifold.kind == "stable"
    about, state = (None if each is None else np.array(each) for each in (manifold.about, point.state))
    if (home := home_of(problem, point.t, stable, about, state)) is None:
        source = "manifold.about" if stable else "problem.start"
        message = f"problem.conserved: auto keeps the totals of {source}, which is missing. Give that state."
        raise InputError(message, tuple(source.split(".")))
    if not len(laws_of(problem, point.t, home)):
        return problem.d
    for way in ("y", "x"):
        if getattr(point, way) is not None:
            message = f"point.{way} needs a frame of all variables, {NOT_WITH_TOTALS}. Use values, {INSTEAD}."
            raise InputError(message, ("point", way))
    if isinstance(solver.far_end, HouseholderEnd):
        message = f"solver.far_end gives a frame of all variables, {NOT_WITH_TOTALS}. Use auto, {INSTEAD}."
        raise InputError(message, ("solver", "far_end"))
    free = len(restrict(problem, home, point.t).kept)
    if free < 2:
        message = (
            f"The conserved totals leave {free} of {problem.d} variables free, so nothing is left to reduce."
        )
        raise InputError(message, ("problem",))
    values = point.values or ()
    given = (
        [problem.variables.index(name) for name in values] if isinstance(values, dict) else range(len(values))
    )
    try:
        if len(given) < free:  # or else there are too many, which is the first thing to say
            restrict(problem, home, point.t, keep=given)
    except TiedError as error:
        advice = "Give other variables, by name; `nairm spectrum` suggests some."
        raise InputError(f"point.values: {error} {advice}", ("point", "values")) from None
    return free


def changed_total(laws: Laws, before: Array, after: Array, allowed: Array) -> str:
    """The total that differs most between two states (d,), as a phrase; none if allowed (d,) covers it."""
    first, last = laws.totals(before), laws.totals(after)
    excess = np.abs(last - first) / (np.abs(laws.gradients(before)) @ allowed)
    if not (excess > 1).any():
        return ""
    i, more = int(np.nanargmax(excess)), int((excess > 1).sum()) - 1
    others = f" (and {more} more)" if more else ""
    return f"{shown(laws.labels[i])} from {first[i]:.7g} to {last[i]:.7g}{others}"


def negative_concentrations(problem: Problem, u: Array, errors: Array) -> Iterator[str]:
    """A sentence, if the state (d,) has any that its errors (d,) do not explain."""
    negative = [i for i in problem.structure.concentrations if u[i] < -errors[i]]
    if negative:
        worst, more = min(negative, key=u.__getitem__), len(negative) - 1
        others = f", as {'is 1 other' if more == 1 else f'are {more} others'}" if more else ""
        yield (
            f"The concentration of {problem.variables[worst]} is negative, {u[worst]:.3g}{others}: "
            "no real mixture is in this state."
        )


def run_out(problem: Problem, t: float, u: Array, errors: Array) -> Diagnosis | None:
    """Whether a concentration is negative where its rate law ends at zero, as one of fractional order does.

    Mass action goes on smoothly through zero, and its manifold with it. Such a law does not: below zero the
    species is merely left where it is, and any amount would fit.
    """
    for i in (i for i in problem.structure.concentrations if u[i] < -errors[i]):
        states = np.array([u, u, u])
        states[1:, i] *= 2, -1
        here, below, above = problem.probe(np.full(3, t), states)[:, i]
        if here == below != above:
            why = f"{problem.variables[i]} has run out, and its rate law does not hold below zero"
            return Diagnosis(Cause.UNDEFINED, why, [f"a start without {problem.variables[i]}", "a larger p"])
    return None

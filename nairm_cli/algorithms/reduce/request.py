"""The settings of a reduction, checked against the problem before any long work."""

import math
from dataclasses import dataclass

import numpy as np

from nairm_cli.algorithms.point.options import ManifoldOptions
from nairm_cli.algorithms.reduce.domain import Domain
from nairm_cli.algorithms.reduce.forcing import Forcing, independent
from nairm_cli.algorithms.reduce.options import ReduceOptions
from nairm_cli.algorithms.reduce.sites import Sites
from nairm_cli.algorithms.reduce.spaces import Conserved, Space
from nairm_cli.algorithms.spelling import is_number
from nairm_cli.errors import InputError, Mistake
from nairm_cli.numerics.arrays import Array
from nairm_cli.problems import Problem
from nairm_cli.problems.conservation import TiedError
from nairm_cli.problems.family import Family
from nairm_cli.problems.problem import Build
from nairm_cli.quoting import shown, suggestion

# A fit of a smooth function gains about a digit with each degree. A domain is refused if all the terms
# of that degree are five times what a fit may have: choosing among them seldom saves more.
MOST_FULL_TERMS = 10_000
MOST_AXES = 24


@dataclass(frozen=True)
class Request:
    """What is asked. With along, the domain has no coordinates yet."""

    family: Family
    options: ReduceOptions
    domain: Domain
    p: int | None  # None where the spectrum is to give it
    defaults: Array  # the problem's own values of the parameters that the model covers

    def space(self, chart: list[int], typical: Array | None = None) -> Space:
        """The problem's own variables, less those that conserved totals fix."""
        if self.family().conserved != "auto":
            return Space(self.family, chart)
        home = None if self.options.along is None else np.array(self.options.along[0])
        return Conserved(self.family, chart, home, typical)

    def forcing(self, states: Array) -> Forcing:
        """f at these states (n, d), for the middle and the ends of the parameters' ranges."""
        ends = [end[self.domain.p :] for end in (self.domain.low, self.domain.high) if self.family.names]
        return Forcing([self.family(), *map(self.family, ends)], states)


def make_request(build: Build, options: ReduceOptions, manifold: ManifoldOptions) -> Request:
    """Raises InputError if the settings do not fit each other or the problem. No point is solved."""
    problem = build({})
    if manifold.kind != "inertial":
        raise InputError("reduce is for the inertial manifold. Remove manifold.kind.", ("manifold", "kind"))
    if options.over is None and options.along is None:
        message = (
            "reduce needs a domain: over, the slow variables and their ranges, or along, a list of starts."
        )
        raise InputError(message, ("reduce",))
    if mistakes := [*_wrong_names(problem, options), *_wrong_dimension(problem, options, manifold)]:
        raise InputError.of(mistakes)

    ranges = {**(options.over or {}), **options.parameters}
    low, high = np.array([*(options.over or {}).values(), *options.parameters.values()]).reshape(-1, 2).T
    names, n = tuple(options.parameters), len(options.over or ())
    family = Family(build, names, (low + high)[n:] / 2)
    span = None if options.t is None else (options.t[0], options.t[1])
    domain = Domain(tuple(ranges)[:n], names, low, high, independent(options.period or ()), span)
    p = n or (manifold.p if isinstance(manifold.p, int) else None)
    defaults = np.array([float(problem.parameters[name]) for name in names])
    request = Request(family, options, domain, p, defaults)
    _check_size(request)
    _check_parameters(request)
    _check_totals(request)
    return _with_forcing_checked(request)


def _wrong_names(problem: Problem, options: ReduceOptions) -> list[Mistake]:
    mistakes = []
    for name in options.over or ():
        if name not in problem.variables:
            hint = suggestion(name, problem.variables, "The variables are")
            message = f"reduce.over.{shown(name)} is not a variable of the problem.{hint}"
            mistakes.append(Mistake(message, ("reduce", "over", name)))
    numbers = [name for name, value in problem.parameters.items() if is_number(value)]
    for name in options.parameters:
        if name not in numbers:
            hint = suggestion(name, numbers, "Its parameters are") or " It has none."
            message = f"reduce.parameters.{shown(name)} is not a parameter of the problem.{hint}"
            mistakes.append(Mistake(message, ("reduce", "parameters", name)))
    for i, start in enumerate(options.along or ()):
        if len(start) != problem.d:
            message = f"reduce.along[{i}] has {len(start)} numbers. Give a full state of {problem.d}."
            mistakes.append(Mistake(message, ("reduce", "along", i)))
    return mistakes


def _wrong_dimension(problem: Problem, options: ReduceOptions, manifold: ManifoldOptions) -> list[Mistake]:
    stated = manifold.p if isinstance(manifold.p, int) else None
    if options.over is not None and stated not in (None, len(options.over)):
        message = f"reduce.over has {len(options.over)} variables, but manifold.p is {stated}. Leave p out."
        return [Mistake(message, ("reduce", "over"))]
    if (p := len(options.over or ()) or stated or 1) >= problem.d:
        message = f"The problem has {problem.d} variables, so a reduced model must have fewer, not {p}."
        return [Mistake(message, ("reduce", "over") if options.over else ("manifold", "p"))]
    return []


def _check_size(request: Request) -> None:
    domain, tol = request.domain, request.options.tol
    # The region that solutions cover is thin: about three axes count, however many it has.
    axes = len(domain.periodic) + (0 if domain.p else min(request.p or 1, 3))
    degree = max(2, math.ceil(-math.log10(tol) - 1e-9))
    terms = math.comb(axes + degree, degree)
    if terms > MOST_FULL_TERMS or max(axes, request.p or 1) > MOST_AXES:
        raise InputError(
            f"reduce: the domain is too large to fit. With {max(axes, request.p or 1)} axes "
            "(coordinates, phases "
            f"and parameters), tol = {tol:g} would take some {terms:,} terms or more. Take "
            "fewer axes or a looser "
            "tol" + (", or use reduce.along, which covers only what solutions visit." if domain.p else "."),
            ("reduce", "over" if domain.p else "along"),
        )


def _check_parameters(request: Request) -> None:
    """Every value in the ranges must make a problem with the same variables."""
    domain, family = request.domain, request.family
    for share in (0, 1, 1 / np.pi) if family.names else ():
        values = (domain.low + share * (domain.high - domain.low))[domain.p :]
        try:
            same = family(values).variables == family.build({}).variables
        except InputError as error:
            raise InputError(f"reduce.parameters cannot vary so: {error}", ("reduce", "parameters")) from None
        if not same:
            raise InputError("reduce.parameters must not change the variables.", ("reduce", "parameters"))


def _check_totals(request: Request) -> None:
    problem, key = request.family(), ("reduce", "over" if request.domain.p else "along")
    if problem.conserved != "auto":
        return
    try:
        space = request.space([problem.variables.index(name) for name in request.domain.coordinates])
    except TiedError as error:
        raise InputError(f"reduce.over: {error} Take other variables.", key) from None
    if (request.p or 1) >= len(space.kept):
        message = (
            f"The conserved totals leave {len(space.kept)} free variables, so a reduced model "
            "must have fewer."
        )
        raise InputError(message, key)
    if request.options.along:
        starts = np.array(request.options.along)
        middle = Sites.along(np.zeros(len(starts)), starts[:, :0], request.family.middle)
        moved = abs(space.expand(middle, starts[:, space.kept]) - starts)
        if not (moved <= request.options.tol * abs(starts).max(axis=0) + 1e-9 * abs(starts).max()).all():
            message = (
                "reduce.along: the starts differ in their conserved totals, and one model has "
                "one set of totals."
            )
            raise InputError(message, key)


def _with_forcing_checked(request: Request) -> Request:
    domain, problem = request.domain, request.family()
    if request.options.along:
        states = np.array(request.options.along[:2])
    else:
        typical = np.ones(problem.d) if problem.start is None else problem.start
        states = np.tile(typical, (2, 1))
    # A state of zeros may hide a forcing that multiplies it.
    states = states + 0.1 * np.random.default_rng(0).random(states.shape) * np.where(states == 0, 1, states)
    for name, low, high in zip(domain.coordinates, domain.low, domain.high, strict=False):
        states[:, problem.variables.index(name)] = low + (high - low) * np.array([0.31, 0.87])
    forcing = request.forcing(states)
    if domain.span:
        for t in domain.span:
            problem.require_covered(t, "reduce", "t")
        forcing.edges(domain.span, request.options.tol, 0.0)
    elif domain.periods:
        forcing.check_periods(domain.periods, request.options.tol)
    elif not forcing.is_steady():
        raise InputError(
            "The problem is forced: f depends on t. Give reduce.period if the forcing "
            "repeats, or else the span "
            "of time that the model is for, as reduce.t: [start, end].",
            ("reduce",),
        )
    return request

"""The settings of a reduction, checked against the problem before any long work."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nairm_cli.algorithms.point.options import ManifoldOptions
from nairm_cli.algorithms.reduce.domain import Domain, latin_hypercube
from nairm_cli.algorithms.reduce.forcing import ROUNDING, SAMPLES, Forcing
from nairm_cli.algorithms.reduce.members import Members
from nairm_cli.algorithms.reduce.options import ReduceOptions
from nairm_cli.algorithms.reduce.periods import KEY, exact_periods, is_steady
from nairm_cli.algorithms.reduce.spaces import Changed, Conserved, Scale, Space
from nairm_cli.algorithms.reduce.sums import read_sums
from nairm_cli.algorithms.spelling import is_number
from nairm_cli.algorithms.time_scales.experiment import SETTLE_SHARE
from nairm_cli.algorithms.time_scales.totals import Coordinates
from nairm_cli.errors import InputError, Mistake
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.clock import wall
from nairm_cli.numerics.regions import Mask
from nairm_cli.numerics.series import Series, fit, linear_terms, values_at
from nairm_cli.problems import Problem
from nairm_cli.problems.conservation import OverRanges, TiedError, kept_laws, laws_of
from nairm_cli.problems.family import Family
from nairm_cli.problems.problem import Build
from nairm_cli.quoting import shown, suggestion

# A fit of a smooth function gains about a digit with each degree. A domain is refused if all the terms
# of that degree are five times what a fit may have: choosing among them seldom saves more.
MOST_FULL_TERMS = 10_000
MOST_AXES = 24
WIDE = 10  # along solutions, a parameter whose range spans more than this factor gets a logarithmic axis
MOST_DOSES = 1000  # repeats that a model keeps of a dose without end, where nothing else bounds the time
FOR_EVER = 1e300  # the last time of a model that has all the doses
HELD = np.array([0.31, 0.87])  # shares of each range, away from any symmetry, at which the forcing is read
NUDGE = 0.1  # of each variable's size, by which those states are moved: zeros may hide a forcing's factor
CLOCK_ERROR = 1e-14  # relative, of the series for a period that depends on the parameters


@dataclass(frozen=True)
class Request:
    """What is asked. With along, the domain has no coordinates yet."""

    members: Members
    options: ReduceOptions
    domain: Domain
    p: int | None  # None where nairm is to choose it
    defaults: Array  # the problem's own values of the parameters that the model covers
    over: Coordinates | None
    seconds: float = 0.0  # that its checks took
    is_rehearsed: bool = False  # whole experiments judge the model, so any manifold serves that they follow
    sizes: Array | None = None  # (d,), of the variables, if they are not to be taken from the domain

    def _family(self, members: Members) -> Family:
        p, ranges = self.domain.p, {name: (a, b) for name, (a, b) in self.options.parameters.items()}
        middle = (self.domain.low + self.domain.high)[p:] / 2
        return Family(OverRanges(members, ranges), self.domain.parameters, middle)

    @cached_property
    def family(self) -> Family:
        """The problems without their doses, whose manifold is fitted."""
        return self._family(self.members)

    @cached_property
    def dosed(self) -> Family:
        return self._family(replace(self.members, dosed=True)) if self.members.own.jumps else self.family

    @property
    def first(self) -> float:
        """The time of the starts."""
        return self.members.first

    @property
    def end(self) -> float:
        """The time up to which they are followed, or infinity if that is open."""
        return _end(self.options)

    @property
    def last_dose(self) -> float:
        """The time up to which the model is to take the doses."""
        return self.members.end

    @property
    def settle(self) -> float | None:
        """Of an experiment."""
        options = self.options
        return options.settle or SETTLE_SHARE * (self.end - self.first) if options.is_experiment else None

    def starts(self, parameters: Array) -> Array:
        """Those of along, or else the problem's own, (n, d), before any dose."""
        return self.members.starts(self.options.along or "start", self.named(parameters))

    def kicks(self, parameters: Array) -> Array:
        """The times of the start and of the doses, up to the end."""
        jumps = self.dosed(parameters).jumps
        return np.union1d(self.first, jumps.times(self.first, self.end) if jumps else [])

    def named(self, parameters: Array) -> dict[str, float]:
        return dict(zip(self.domain.parameters, parameters.tolist(), strict=True))

    @cached_property
    def samples(self) -> Array:
        """Sets of parameters that stand for all: the middle, two opposite corners, and a random one."""
        low, high = self.domain.low[self.domain.p :], self.domain.high[self.domain.p :]
        sets = [self.family.middle, low, high, np.random.default_rng(0).uniform(low, high)]
        return np.array(sets if len(low) else sets[:1])

    @property
    def is_sheared(self) -> bool:
        """Whether the region of along moves with the parameters, and is not the union for all of them."""
        return self.options.is_experiment or bool(
            np.ptp([self.starts(x) for x in self.samples], axis=0).any()
        )

    @cached_property
    def floors(self) -> Array:
        """Those of reduce.relative, (d,), and infinity for the other variables."""
        return np.array([(self.options.relative or {}).get(name, np.inf) for name in self.family().variables])

    @cached_property
    def vanishing(self) -> Mask:
        """The fewest variables, with those of reduce.relative, that stay zero once all are; or else none."""
        problem, listed, random = self.family(), np.isfinite(self.floors), np.random.default_rng(0)
        if not listed.any():
            return listed
        (start,), t = self.starts(self.family.middle), random.uniform(self.first, self.end, SAMPLES)
        u = np.where(start, start, abs(start).max() or 1.0) * random.random((SAMPLES, problem.d))

        def closed(chosen: Mask) -> Mask:
            """The most of those that stay zero."""
            while (fed := chosen & problem.probe(t, u * ~chosen).any(axis=0)).any():
                chosen = chosen & ~fed
            return chosen

        chosen = closed(np.ones(problem.d, dtype=bool))
        for i in np.flatnonzero(chosen & ~listed):
            if (fewer := closed(chosen & (np.arange(problem.d) != i)))[listed].all():
                chosen = fewer
        return chosen & chosen[listed].all()

    def space(
        self, coordinates: Coordinates | None = None, typical: Array | None = None, scale: Scale | None = None
    ) -> Space:
        """The problem's own variables, less those that conserved totals fix, with these coordinates."""
        chart, weights = (coordinates.chart, coordinates.weights) if coordinates else ([], np.empty((0, 0)))
        keep = np.flatnonzero(weights.any(axis=0)).tolist()
        is_conserved = self.family().conserved == "auto"
        keep = sorted(
            {*keep, *np.flatnonzero(self.vanishing).tolist()}
        )  # a difference would lose their digits
        space = Conserved(self.family, chart, keep, typical) if is_conserved else Space(self.family, chart)
        has_sums = scale or np.count_nonzero(weights) > len(chart) or (weights[weights != 0] != 1).any()
        if coordinates is None or not (has_sums or np.isfinite(self._held_before)):
            return space
        names = self.domain.coordinates if scale else coordinates.names
        return Changed(space, weights if has_sums else None, names, self._held_before, scale)

    @cached_property
    def _held_before(self) -> float:
        """An experiment's first time, unless its forcing goes on smoothly into the past."""
        if not (self.options.is_experiment and self.domain.finite_span and self.settle):
            return -np.inf
        problem, (u,), past = self.family(), self.starts(self.family.middle), 4 * self.settle
        before = problem.probe(self.first - past * np.arange(2), np.tile(u, (2, 1)))
        is_smooth = np.isfinite(before).all() and not len(
            problem.breaks_between(self.first - past, self.first, u)
        )
        return -np.inf if is_smooth else self.first + ROUNDING * max(self.settle, abs(self.first))

    def forcing(self, states: Array) -> Forcing:
        """f at these states (n, d), for the samples of the parameters."""
        return Forcing([*map(self.family, self.samples)], self.speeds(self.samples).tolist(), states)

    def periods(self, parameters: Array) -> Array:
        return np.array([self.family(parameters).evaluate(each, KEY) for each in self.options.period or ()])

    def speeds(self, sets: Array) -> Array:
        """How much faster the forcing runs for each set of parameters than for the middle one."""
        if not any(isinstance(each, str) for each in self.options.period or ()):
            return np.ones(len(sets))
        speeds = self.periods(self.family.middle) / np.array([self.periods(each) for each in sets])
        if not ((speeds > 0) & np.isfinite(speeds)).all() or self.periods(self.family.middle).min() <= 0:
            raise InputError("reduce.period must be positive throughout reduce.parameters.", KEY)
        if (np.ptp(speeds, axis=1) > ROUNDING * speeds[:, 0]).any():
            raise InputError(
                "reduce.period: several periods must keep their ratios as the parameters vary.", KEY
            )
        return speeds[:, 0]


def _end(options: ReduceOptions) -> float:
    first, last = options.t or (0.0, np.inf)
    return last if options.duration == "auto" else min(first + options.duration, last)


def make_request(build: Build, options: ReduceOptions, manifold: ManifoldOptions) -> Request:
    """Raises InputError if the settings do not fit each other or the problem. No point is solved."""
    began, problem = wall(), build({})
    if manifold.kind != "inertial":
        raise InputError("reduce is for the inertial manifold. Remove manifold.kind.", ("manifold", "kind"))
    if options.over is None and options.along is None:
        message = (
            "reduce needs a domain: along: start for an experiment, or over, the slow variables' ranges."
        )
        raise InputError(message, ("reduce",))
    checks = (
        _wrong_names(problem, options),
        _wrong_dimension(problem, options, manifold),
        _lacking(problem, options),
    )
    if mistakes := [mistake for found in checks for mistake in found]:
        raise InputError.of(mistakes)

    over = read_sums(list(options.over), problem.variables) if options.over else None
    low, high = np.array([*(options.over or {}).values(), *options.parameters.values()]).reshape(-1, 2).T
    span = (
        None
        if options.t is None
        else (options.t[0], _end(options) if options.is_experiment else options.t[1])
    )
    knees = low * ((low > 0) & (high > WIDE * low)) if options.along else None
    names = tuple(f"progress({name})" if options.scaled else name for name in options.over or ())
    domain = Domain(names, tuple(options.parameters), low, high, (), span, knees=knees)
    p = domain.p or (manifold.p if isinstance(manifold.p, int) else None)
    defaults = np.array([float(problem.parameters[name]) for name in domain.parameters])
    first, end = span[0] if span else 0.0, _end(options)
    if not np.isfinite(end):
        end = min(
            [first + MOST_DOSES * dose.every for dose in problem.doses if dose.every and not dose.count],
            default=FOR_EVER,
        )
    home = np.array(options.along[0]) if isinstance(options.along, list) else None
    members = Members(build, first, end, home)
    request = Request(members, options, domain, p, defaults, over, is_rehearsed=options.is_experiment)
    _check_parameters(request)
    if options.relative and not request.vanishing.any():
        message = "reduce.relative is for variables that can fall to zero, but something always feeds these."
        raise InputError(message, ("reduce", "relative"))
    _check_totals(request)
    _check_size(request := replace(request, domain=_in_time(request)))
    return replace(request, seconds=wall() - began)


def _lacking(problem: Problem, options: ReduceOptions) -> list[Mistake]:
    mistakes = []
    if (options.is_experiment or options.scaled) and problem.start is None:
        key = "scaled" if options.scaled else "along"
        mistakes.append(Mistake(f"reduce.{key} needs a start. Give problem.start.", ("reduce", key)))
    if options.scaled and (not options.over or options.inputs):
        message = "reduce.scaled is for the ranges of reduce.over, with no free inputs."
        mistakes.append(Mistake(message, ("reduce", "scaled")))
    if (options.is_experiment or ((options.along or options.scaled) and problem.jumps)) and not np.isfinite(
        _end(options)
    ):
        mistakes.append(Mistake("An experiment needs its length. Give reduce.duration.", ("reduce", "along")))
    for key in "settle", "relative":
        if getattr(options, key) and not options.is_experiment:
            message = f"reduce.{key} is for an experiment. Set along: start, or remove it."
            mistakes.append(Mistake(message, ("reduce", key)))
    if options.is_experiment and (options.settle or -np.inf) >= _end(options) - (options.t or [0])[0]:
        mistakes.append(
            Mistake("reduce.settle leaves nothing of the experiment. Shorten it.", ("reduce", "settle"))
        )
    return mistakes


def _wrong_names(problem: Problem, options: ReduceOptions) -> list[Mistake]:
    mistakes = []
    named: list[tuple[str, int | str, str]] = [("observe", *x) for x in enumerate(options.observe or ())]
    for key, place, name in named + [("relative", name, name) for name in options.relative or ()]:
        if name not in problem.variables:
            hint = suggestion(name, problem.variables, "The variables are")
            message = f"reduce.{key}: {shown(name)} is not a variable of the problem.{hint}"
            mistakes.append(Mistake(message, ("reduce", key, place)))
    numbers = [name for name, value in problem.parameters.items() if is_number(value)]
    for name in options.parameters:
        if name not in numbers:
            hint = suggestion(name, numbers, "Its parameters are") or " It has none."
            message = f"reduce.parameters.{shown(name)} is not a parameter of the problem.{hint}"
            mistakes.append(Mistake(message, ("reduce", "parameters", name)))
    for i, start in enumerate(options.along if isinstance(options.along, list) else ()):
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
    degree = max(2, math.ceil(-math.log10(tol) - ROUNDING))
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
    for values in request.samples if request.family.names else ():
        try:
            same = request.family(values).variables == request.members.own.variables
        except InputError as error:
            raise InputError(f"reduce.parameters cannot vary so: {error}", ("reduce", "parameters")) from None
        if not same:
            raise InputError("reduce.parameters must not change the variables.", ("reduce", "parameters"))


def _check_totals(request: Request) -> None:
    key = ("reduce", "over" if request.over else "along")
    if request.family().conserved != "auto":
        return
    try:
        space = request.space(request.over)
    except TiedError as error:
        raise InputError(f"reduce.over: {error} Take other variables.", key) from None
    if (request.p or int(not request.options.is_experiment)) >= len(space.kept):
        free = f"The conserved totals leave {len(space.kept)} free variables"
        raise InputError(f"{free}, so a reduced model must have fewer.", key)
    if not isinstance(request.options.along, list):
        return

    for parameters in request.samples:
        problem, changes = request.family(parameters), request.named(parameters)
        starts = request.starts(parameters)
        laws, lost = laws_of(problem, request.first, starts[0]), starts[0] + request.members.lost(changes)
        allowed = request.options.tol * abs(laws.gradients(starts[0])) @ abs(starts).max(axis=0)
        *others, hidden = (abs(laws.totals(u) - laws.totals(starts[0])) > allowed for u in (*starts, lost))
        if np.any(others):
            message = "reduce.along: the starts differ in their conserved totals, and a model has one set."
            raise InputError(message, key)
        if hidden.any():
            raise InputError(
                "reduce.parameters change the conserved totals of problem.start, but reduce.along gives "
                "those variables values of its own. Leave them out of the start, or set along: start.",
                key,
            )


def _in_time(request: Request) -> Domain:
    """The domain with the periods or the span that f has been found to allow."""
    domain, options, problem = request.domain, request.options, request.family()
    typical = request.starts(request.family.middle)[:2] if options.along else problem.start
    states = np.resize(np.ones(problem.d) if typical is None else typical, (2, problem.d))
    states = states + NUDGE * np.random.default_rng(0).random(states.shape) * np.where(states, states, 1)
    if request.over and not options.scaled:
        states[:, request.over.chart] = domain.low[: domain.p] + np.outer(HELD, domain.widths)
    forcing = request.forcing(states)
    domain = replace(domain, inert=_inert(request))
    if options.period:
        periods = exact_periods(forcing, request.periods(request.family.middle).tolist(), options.tol)
        return replace(domain, periods=periods, clock=_clock(request))
    if domain.span is None and not is_steady(forcing):
        if not options.is_experiment:
            raise InputError(
                "The problem is forced: f depends on t. Give reduce.period if the forcing repeats, or else "
                "the span of time that the model is for, as reduce.t: [start, end].",
                ("reduce",),
            )
        domain = replace(domain, span=(request.first, request.end))
    for t in domain.span or ():
        problem.require_covered(t, "reduce", "t" if options.t else "duration")
    if domain.span:
        forcing.edges(domain.span, options.tol, 0.0)
    return domain


def _inert(request: Request) -> tuple[int, ...]:
    """The parameters of doses that change neither f nor a total, in a sample. The validation checks it."""
    problem, family, domain = request.family(), request.family, request.domain
    if not (request.options.along and family.names and request.members.own.jumps):
        return ()
    random, (start, *_) = np.random.default_rng(0), request.starts(family.middle)
    t = random.uniform(*(domain.span or (request.first, min(request.end, request.first + 1))), SAMPLES)
    u = np.where(start, start, abs(start).max() or 1.0) * random.random((SAMPLES, problem.d))

    def effects(values: Array) -> Array:
        each = family(values)
        totals = kept_laws(each, request.first, start).totals(start if each.start is None else each.start)
        return np.nan_to_num(np.append(each.probe(t, u), totals))

    k, ends = len(family.names), (domain.low, domain.high)
    moved = [
        [effects(np.where(row, end, request.samples[-1])) for end in ends] for row in np.eye(k, dtype=bool)
    ]
    return tuple(i for i, (low, high) in enumerate(moved) if np.array_equal(low, high))


def _clock(request: Request) -> Series | None:
    domain, k = request.domain, len(request.domain.parameters)
    if not np.ptp(request.speeds(request.samples)):
        return None
    shares = (1 - np.cos(np.pi * latin_hypercube(SAMPLES * k, len(domain.low), np.random.default_rng(0)))) / 2
    sites, flat = domain.at(shares, np.zeros(len(shares))), (False,) * k
    x, speeds = domain.scaled(sites.values)[:, domain.p :], request.speeds(sites.parameters)[:, None]
    allowed = CLOCK_ERROR * speeds.max(axis=0)
    clock = fit(flat, linear_terms(flat), values_at(flat, x), speeds, allowed, len(x) // 3)
    if (abs(clock(x) - speeds) > 4 * allowed).any():
        raise InputError(
            "reduce.period must be a smooth function of the parameters. Narrow their ranges.", KEY
        )
    return clock

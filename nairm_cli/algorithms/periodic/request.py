"""What is asked: the kind of orbit, and the problem at each place q of the range, from 0 to 1."""

import math
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from numbers import Real

import numpy as np

from nairm_cli.algorithms.periodic.options import ResponseOptions
from nairm_cli.algorithms.point.options import SolverOptions
from nairm_cli.errors import InputError
from nairm_cli.numerics.arrays import Array
from nairm_cli.problems import Problem
from nairm_cli.problems.breaks import NO_BREAKS
from nairm_cli.problems.conservation import Restriction, restrict
from nairm_cli.problems.family import Family
from nairm_cli.problems.problem import Build
from nairm_cli.problems.scan import are_sharp
from nairm_cli.quoting import quoted, suggestion

GEOMETRIC = 4.0  # a range whose ends differ by more than this factor is followed in its logarithm
COINCIDENT = 1e-9  # of the period: a break this close to the period's end is at it
BRIEFEST = 1e-3  # of the period: the pulse that the scan of a Python model is sure to find
STENCIL = 1e-5  # of the period: the spacing of the samples that tell a kink from a smooth pulse
REPEATS = 1e-6  # of the rates' sizes: the most that f may differ a period later
PLACES = 0.0, 0.382, 1.0  # at which the forcing is looked at beforehand; the second is no round number
KEPT = 8  # members: Newton's method and its differences go back to the last few


class Kind(Enum):
    FORCED = "forced"
    CYCLE = "limit cycle"
    BACKBONE = "backbone"


@dataclass(frozen=True, eq=False)
class Member:
    """The problem at one value of the parameter, in the variables that its conserved totals leave free."""

    problem: Problem
    restriction: Restriction | None
    period: float  # of the orbits that the forcing drives; NaN without one
    origin: float  # the time at which the orbit begins: 0, or when the inputs and doses have all begun
    breaks: Array  # the times strictly within that period at which f jumps or has a kink
    doses: Array  # the times of its jumps, from the origin on
    features: Array = field(default_factory=lambda: NO_BREAKS)  # the phases of breaks at which f is smooth

    @cached_property
    def knots(self) -> Array:
        """The phases of the breaks, with 0 and 1."""
        return np.concatenate([[0.0], (self.breaks - self.origin) / self.period, [1.0]])

    def expand(self, u: Array, t: Array) -> Array:
        """In all the user's variables."""
        return u if self.restriction is None else self.restriction.expand(u, t)


@dataclass(eq=False)
class Request:
    """multiple, linear and a backbone's first end are set once the first orbit has shown them."""

    options: ResponseOptions
    kind: Kind
    family: Family
    ends: tuple[float, float]
    rtol: float
    atol: float
    max_seconds: float
    multiple: int = 1  # the orbits' period over the forcing's
    linear: tuple[Array, float] | None = None  # a backbone's equilibrium, and its mode's period
    _members: dict[tuple[float, int], Member] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """Of what the curve is followed in."""
        return self.options.parameter or "amplitude"

    @property
    def is_geometric(self) -> bool:
        first, last = self.ends
        return (
            self.kind is not Kind.BACKBONE
            and first * last > 0
            and abs(np.log(last / first)) > np.log(GEOMETRIC)
        )

    def value(self, q: float) -> float:
        first, last = self.ends
        if q == 1:
            return last
        return float(first * (last / first) ** q if self.is_geometric else first + q * (last - first))

    def place(self, value: float) -> float:
        first, last = self.ends
        return float(
            np.log(value / first) / np.log(last / first)
            if self.is_geometric
            else (value - first) / (last - first)
        )

    def slope(self, q: float) -> float:
        """|d value / dq|."""
        first, last = self.ends
        return abs(self.value(q) * np.log(last / first) if self.is_geometric else last - first)

    def full(self, q: float) -> Problem:
        return self.family([self.value(q)] * len(self.family.names))

    @cached_property
    def output_name(self) -> str:
        return self.options.output or self.full(0).variables[0]

    @cached_property
    def output(self) -> int:
        """Its place among a member's variables."""
        return self.member(0).problem.variables.index(self.output_name)

    def member(self, q: float) -> Member:
        key = 0.0 if self.kind is Kind.BACKBONE else q, self.multiple
        if key not in self._members:
            if len(self._members) >= KEPT:
                del self._members[next(iter(self._members))]
            self._members[key] = self._member(key[0], self._has_breaks)
        return self._members[key]

    @cached_property
    def _solved_for(self) -> list[int]:
        full = self.full(0)
        return restrict(full, _start(full), keep=[full.variables.index(self.output_name)]).solved_for

    @cached_property
    def _has_breaks(self) -> bool:
        """A Python model's scan costs more than an orbit, so three values must speak for the range."""
        return any(len(each.breaks) or len(each.features) for each in (self._member(q, True) for q in PLACES))

    def _member(self, q: float, with_breaks: bool) -> Member:
        full = problem = self.full(q)
        restriction = None
        if problem.conserved == "auto" and self._solved_for:
            restriction = restrict(problem, _start(problem), solved_for=self._solved_for)
            problem = restriction.problem
        if self.kind is not Kind.FORCED:
            return Member(problem, restriction, np.nan, 0.0, NO_BREAKS, NO_BREAKS)
        forcing = self._forcing_period(q)
        origin = max([0.0, full.defined[0], *(min(dose.at) for dose in full.doses)])
        period, doses = self.multiple * forcing, NO_BREAKS
        margin = COINCIDENT * period
        if problem.jumps:
            doses = problem.jumps.times(origin - margin, origin + period - margin)
        if not (with_breaks or len(doses)):
            return Member(problem, restriction, period, origin, NO_BREAKS, NO_BREAKS)
        breaks = problem.breaks_between(origin, origin + period, _start(problem), BRIEFEST * forcing)
        breaks = breaks[(origin + margin < breaks) & (breaks < origin + period - margin)]
        breaks = breaks[np.diff(breaks, prepend=-np.inf) > margin]
        # A sharp break moves smoothly with the parameter, and the mesh with it. The others hop about.
        sharp = are_sharp(problem.probe, _start(problem), breaks, STENCIL * forcing) | np.isin(
            breaks, [*doses, *problem.breaks]
        )
        return Member(
            problem, restriction, period, origin, breaks[sharp], doses, (breaks[~sharp] - origin) / period
        )

    def _forcing_period(self, q: float) -> float:
        key = "response", "period"
        period = self.full(q).evaluate(self.options.period, key)
        if not 0 < period < np.inf:
            where = f"{self.name} = {self.value(q):.6g}"
            raise InputError(f"response.period is {period:g} at {where}, and must be positive.", key)
        return period

    def require_periodic(self, q: float, phases: Array, states: Array, sizes: Array | None = None) -> None:
        """Refuse an f that does not repeat as the request says, at these phases (m,) and states (m, d).

        sizes (d,) are those of the rates. Without them the largest rate serves for all, which misses more.
        """
        member, forced = self.member(q), self.kind is Kind.FORCED
        problem, shift = member.problem, member.period / self.multiple
        if problem.autonomous:
            return
        t = member.origin + phases * member.period if forced else phases
        with np.errstate(all="ignore"):
            now, later = problem.probe(t, states), problem.probe(t + (shift if forced else math.e), states)
            sizes = abs(now).max() if sizes is None else np.maximum(sizes, abs(now).max(axis=0))
            differs = (abs(later - now) > REPEATS * sizes).any()
        if problem.jumps:
            span = member.origin + member.period * (np.array([1, 2]) - COINCIDENT)
            again = problem.jumps.times(*span) - member.period if forced else [0.0]
            differs |= len(again) != len(member.doses) or (abs(again - member.doses) > REPEATS * shift).any()
        if differs and forced:
            raise InputError(
                f"At {self.name} = {self.value(q):.6g} the forcing does not repeat after response.period, "
                f"{shift:.10g}. Give its period exactly, as a formula such as 2*pi/Om.",
                ("response", "period"),
            )
        if differs:
            remedy = (
                "Give response.period." if self.kind is Kind.CYCLE else "A backbone needs it switched off."
            )
            raise InputError(f"The problem depends on t, so it is forced. {remedy}", ("response",))


def _start(problem: Problem) -> Array:
    if problem.start is None:
        message = "response needs problem.start, the state from which it finds the first orbit."
        raise InputError(message, ("problem",))
    return problem.start


def make_request(build: Build, options: ResponseOptions, solver: SolverOptions) -> Request:
    """Raises InputError for whatever can be refused without solving."""
    if options.range is None or (options.parameter is None and options.mode is None):
        raise InputError(
            "response needs range, and parameter or mode, as in "
            "{parameter: Om, range: [0.9, 1.2], period: 2*pi/Om}.",
            ("response",),
        )
    kind = Kind.BACKBONE if options.mode else Kind.FORCED if options.period else Kind.CYCLE
    problem = build({})
    numbers = [name for name, value in problem.parameters.items() if isinstance(value, Real)]
    for setting, known, what in (
        ("parameter", numbers, "parameter"),
        ("output", problem.variables, "variable"),
    ):
        if (name := getattr(options, setting)) is not None and name not in known:
            hint = suggestion(name, known, f"The {what}s are") or " It has none."
            message = f"response.{setting} is {quoted(name)}, which is no {what} of the problem.{hint}"
            raise InputError(message, ("response", setting))
    first, last = sorted(options.range) if kind is Kind.BACKBONE else options.range
    family = Family(build, [options.parameter] if options.parameter else [])
    rtol, atol, _ = solver.accuracy
    request = Request(options, kind, family, (first, last), rtol, atol, solver.max_seconds or np.inf)
    random = np.random.default_rng(0)
    for q in PLACES:
        member = request.member(q).problem
        request.require_periodic(q, random.random(8), np.tile(_start(member), (8, 1)))
    if kind is Kind.FORCED and all(request.full(q).autonomous for q in (0.0, 1.0)):
        message = "The problem does not depend on t. Remove response.period, to follow its limit cycles."
        raise InputError(message, ("response", "period"))
    return request

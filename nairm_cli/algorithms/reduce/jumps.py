"""Where a model starts, and how it takes a dose.

Both put the full state off the manifold. The model must go on from the point whose solution that state
approaches (tracking.py). Here that point is fitted as a series.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from nairm_cli.algorithms.reduce.approximation import approximate
from nairm_cli.algorithms.reduce.budget import Phase
from nairm_cli.algorithms.reduce.fitting import FOR_FITS, Fitter
from nairm_cli.algorithms.reduce.model import ReducedModel
from nairm_cli.algorithms.reduce.request import FOR_EVER, Request
from nairm_cli.algorithms.reduce.sites import Sites
from nairm_cli.algorithms.reduce.tracking import Tracker
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.series import Indices, Series, least_known, linear_terms

AIM = 0.2  # of the error allowed, for a start or a jump: every later state inherits it
CANDIDATES = 40  # sites that are drawn for each that a dose is to leave inside the domain
CHOICE = 4  # sites that are drawn for each that is used
LEAST_SITES = 8  # in each set on which a series is tested
PATIENCE = 300  # sites, before a fit may be called stalled
TIME_ROUNDING = 1e-13  # of the last time, for times that depend on the parameters

Coefficients = tuple[Any, Any]  # terms and coefficients, over y and the parameters


def with_jumps(
    fitter: Fitter, model: ReducedModel, is_usable: bool, before: Sites | None = None
) -> ReducedModel:
    """The model with its start and its doses, as far as those could be fitted. An unusable one gets none.

    before are sites at which doses are known to be given. In an experiment everything is kept however it
    turned out, since whole solutions judge it.
    """
    request = fitter.request
    if not is_usable:
        return replace(
            model, start_time=request.first, end_time=request.first if request.dosed().jumps else None
        )
    jumps = _Jumps(fitter, model)
    model = replace(model, start_time=request.first, starts=jumps.start())
    if not request.dosed().jumps:
        return model
    return replace(model, **jumps.doses(before))


def lacking(request: Request, model: ReducedModel) -> tuple[str, ...]:
    """A sentence for the start and one for the doses, if the problem has them and the model does not."""
    why = "does not settle within the domain, or could not be fitted to tol"
    no_start = request.members.own.start is not None and not model.starts
    ends_early = model.end_time is not None and model.end_time < request.last_dose
    return (f"The model has no start: problem.start {why}.",) * no_start + (
        f"The model ends at t = {model.end_time or 0:.6g}: the next dose {why}.",
    ) * ends_early


class _Jumps:
    def __init__(self, fitter: Fitter, model: ReducedModel) -> None:
        self.fitter, self.model, self.request, self.domain = fitter, model, fitter.request, fitter.domain
        self.allowed = fitter.allowed[fitter.space.slow]
        self.most_error = np.inf if self.request.is_rehearsed else 1 / (2 * AIM)
        self._tracked = Tracker(fitter, model)

    def start(self) -> list[Coefficients]:
        """A series for the first y, in the parameters and in the coordinates that the start leaves open."""
        domain, request, t = self.domain, self.request, self.request.first
        free = getattr(own := self.request.members.own, "free", 0)
        if own.start is None:
            return []

        def states(sites: Sites) -> Array:
            members = [request.members.build(request.named(each)) for each in sites.parameters]
            u = np.array([each.after_jump(t, np.array(each.start)) for each in members])
            u[:, u.shape[1] - free :] = sites.y[:, domain.p - free :]
            return u

        def draw(count: int) -> Sites:
            sites = replace(domain, tube=None).draw(count, domain.span, self.fitter.random, FOR_FITS)
            return replace(sites, t=np.full(count, t))

        axes = np.arange(domain.p - free, len(domain.low))
        found = self._fitted(
            draw, lambda sites: self._tracked(sites, states(sites)), axes, AIM * self.allowed
        )
        return [found] if found else []

    def doses(self, before: Sites | None) -> dict[str, Any]:
        """The model's keywords for them. It ends before the first dose that could not be fitted."""
        request, middle = self.request, self.request.dosed()
        assert middle.jumps
        count = max(len(self._times(x, request.last_dose)) for x in self._draw(CANDIDATES).parameters)
        times = self._schedule(count) if count else None
        known: dict[Any, int] = {}
        maps: list[Coefficients] = []
        kinds: list[int] = []
        for i, t in enumerate(self._times(request.family.middle)[:count] if times else ()):
            if (kind := self._kind(i, t)) not in known:
                if not (found := self._jump(i, before)):
                    break
                known[kind] = len(maps)
                maps.append(found)
            kinds.append(known[kind])
        end = request.last_dose
        if len(kinds) < count:
            firsts = [self._times(x)[len(kinds) :][:1] for x in self._draw(CANDIDATES).parameters]
            end = np.concatenate(firsts).min() * (1 - 1 / CANDIDATES**4) + request.first / CANDIDATES**4
        dose_times = [(times[0], times[1][:, : len(kinds)])] if times and kinds else []
        return {"jumps": maps, "dose_jumps": kinds, "dose_times": dose_times, "end_time": end}

    def _draw(self, count: int) -> Sites:
        return self.domain.draw(count, self.domain.span, self.fitter.random, FOR_FITS)

    def _times(self, parameters: Array, end: float | None = None) -> Array:
        """Those of the doses after the first time. Some may fall beyond the end for other parameters."""
        first, last, jumps = self.request.first, self.request.last_dose, self.request.dosed(parameters).jumps
        assert jumps
        return jumps.times(
            np.nextafter(first, np.inf),
            min(first + CANDIDATES * (last - first), FOR_EVER) if end is None else end,
        )

    def _schedule(self, count: int) -> Coefficients | None:
        """The times of so many doses, as a series in the parameters that is exact but for rounding."""

        def times(sites: Sites) -> Array:
            each = (self._times(x)[:count] for x in sites.parameters)
            return np.array([np.pad(t, (0, count - len(t)), constant_values=np.nan) for t in each])

        sample, constant = times(self._draw(CANDIDATES)), np.zeros((1, len(self.domain.low)), dtype=int)
        if np.isnan(sample).any():  # their number varies
            return None
        if (sample == sample[0]).all():
            return constant, sample[:1]
        axes, allowed = np.arange(self.domain.p, len(self.domain.low)), TIME_ROUNDING * np.nanmax(abs(sample))
        return self._fitted(self._draw, times, axes, np.full(count, allowed), 1 / AIM)

    def _kind(self, i: int, t: float) -> Any:
        """The same for doses that move the model alike: equal amounts, at equal phases of any forcing."""
        domain, sets = (
            self.domain,
            self.domain.at(
                np.outer([math.e / 4, math.pi / 4], np.ones(len(self.domain.low))), np.zeros(2)
            ).parameters,
        )
        members = [(self.request.dosed(x).jumps, self._times(x)[i]) for x in sets]
        if domain.finite_span or not all(jumps and jumps.additive for jumps, _ in members):
            return i
        turns = [
            (when / np.array(domain.periods) * speed).round(9) % 1
            for (_, when), speed in zip(members, domain.speeds(sets), strict=True)
        ]
        return np.concatenate([*turns, *(jumps.amount(when) for jumps, when in members if jumps)]).tobytes()

    def _jump(self, i: int, before: Sites | None) -> Coefficients | None:
        """The change of y at dose i, wherever the dose leaves the state in the domain."""
        domain, space, end = self.domain, self.fitter.space, self.request.last_dose

        def dosed(sites: Sites) -> tuple[Sites, Array]:
            t, u = np.empty(len(sites)), np.empty((len(sites), space.family().d))
            for parameters, rows in space.family.groups(sites.parameters):
                t[rows] = min(when := self._times(parameters)[i], end)
                on_manifold = self.model.states(replace(sites, t=t)[rows].rows)
                u[rows] = self.request.dosed(parameters).after_jump(when, on_manifold)
            return replace(sites, t=t), u

        def draw(count: int) -> Sites:
            sites, u = dosed(self._draw(CANDIDATES * count // CHOICE + CANDIDATES))
            return sites[
                domain.holds(replace(sites, y=space.coordinates(u, sites.parameters)), 1 / CANDIDATES)
            ][:count]

        def change(sites: Sites) -> Array:
            return self._tracked(*dosed(sites)) - sites.y

        known = before[self.fitter.random.permutation(len(before))[: 2 * CANDIDATES]] if before else None
        return self._fitted(draw, change, np.arange(len(domain.low)), AIM * self.allowed, known=known)

    def _fitted(
        self,
        draw: Callable[[int], Sites],
        function: Callable[[Sites], Array],
        axes: Indices,
        allowed: Array,
        most_error: float | None = None,
        known: Sites | None = None,
    ) -> Coefficients | None:
        """A series on these axes of (y, parameters); None if there is none that is good enough."""
        domain, first = self.domain, draw(LEAST_SITES if len(axes) else 1)
        if not len(axes):
            values = function(first)
            return (np.zeros((1, len(domain.low)), dtype=int), values) if np.isfinite(values).all() else None

        def x(sites: Sites) -> Array:
            return domain.scaled(sites.values)[:, axes]

        def informative(count: int, series: Series, known: Sites) -> Sites:
            sites = draw(CHOICE * (count := max(count, LEAST_SITES)))
            return sites[least_known(series, x(known), x(sites), count)]

        series, error = approximate(
            first + known if known else first,
            informative,
            x,
            function,
            Series((False,) * len(axes), linear_terms((False,) * len(axes)), np.empty(0)),
            allowed,
            lambda: self.fitter.budget.out_of_time(Phase.VALIDATION),
            PATIENCE,
        )
        if not (np.isfinite(error) and error <= (most_error or self.most_error)):
            return None
        terms = np.zeros((len(series.terms), len(domain.low)), dtype=int)
        terms[:, axes] = series.terms
        return terms, series.coefficients

"""Reducing an experiment: the problem's own start and doses, for every set of parameters in the ranges.

The time scales say which p are worth trying. Each is tried in turn, from the least, until whole experiments
at fresh parameters meet tol.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from nairm_cli.algorithms.progress import Progress
from nairm_cli.algorithms.reduce import along
from nairm_cli.algorithms.reduce.allowance import Allowance
from nairm_cli.algorithms.reduce.attempts import Attempt, Outcome, Trial, attempt_on
from nairm_cli.algorithms.reduce.budget import Budget, Phase
from nairm_cli.algorithms.reduce.fitting import AIM, NOISE, RESOLVED, Fitter, TooHard
from nairm_cli.algorithms.reduce.galerkin import is_large
from nairm_cli.algorithms.reduce.jumps import lacking, with_jumps
from nairm_cli.algorithms.reduce.knees import knees_for
from nairm_cli.algorithms.reduce.model import ReducedModel
from nairm_cli.algorithms.reduce.paths import RTOL, full_flow, full_states
from nairm_cli.algorithms.reduce.request import MOST_AXES, Request
from nairm_cli.algorithms.reduce.sampling import Expected, Sampler, States
from nairm_cli.algorithms.reduce.sites import Sites
from nairm_cli.algorithms.reduce.solutions import CORNERS, Solutions, spread
from nairm_cli.algorithms.reduce.spaces import Space
from nairm_cli.algorithms.reduce.validation import (
    FULL_ATOL,
    LARGE_ATOL,
    TIMES_COMPARED,
    Comparison,
    Errors,
    Validation,
)
from nairm_cli.algorithms.time_scales.experiment import time_scales
from nairm_cli.algorithms.time_scales.totals import Coordinates
from nairm_cli.algorithms.time_scales.verdict import TimeScales
from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.compiled import backend

MOST_TRIED = 6  # values of p; a field on a grid allows almost any
FEW = 8  # with more coordinates, a fit that does not come readily has not been seen to come at all
THINNER = 1 / 6  # of the default margin, for a second try
PROBES = 6  # states at the end of a transient, which show whether it has died out
NEAR_MISS = 30  # whole experiments are not worth running with a manifold that is this many times tol off
REHEARSALS = 8  # whole experiments at fresh parameters, beside the corners
SOON = 24  # times compared after the start and after each dose, on a logarithmic scale
TOO_MANY = " That is too many to fit readily. Set manifold.p to try at length."


class NothingFast(SolveError):
    """The time scales allow no model."""

    scales: TimeScales

    @classmethod
    def of(cls, scales: TimeScales, more: str = "") -> "NothingFast":
        error = cls(scales.message + more)
        error.scales = scales
        return error


def first_look(request: Request, budget: Budget, progress: Progress) -> tuple[Solutions, TimeScales]:
    """The experiment's first solutions, and the verdict. Raises NothingFast."""
    members = [request.dosed(each) for each in request.samples]
    with backend.briefly():
        solutions = Solutions(request, budget, progress, request.samples)
        scales = time_scales(members, request.first, request.end - request.first, request.settle)
    progress(scales.message, None)
    if not scales.removable:
        raise NothingFast.of(scales)
    return solutions, scales


def worth_trying(request: Request, scales: TimeScales) -> list[int]:
    """The values of p, ascending."""
    return [request.p] if request.p else [p for p in scales.candidates if p <= MOST_AXES][:MOST_TRIED]


def coordinates_for(solutions: Solutions, scales: TimeScales, p: int) -> Coordinates:
    choices = () if is_large(solutions.request.family()) else scales.coordinates(p)
    coordinates = choices[0] if choices else along.plain_coordinates(solutions, p)
    solutions.progress(f"Trying p = {p}: {', '.join(coordinates.names)}", None)
    return coordinates


def reduce_experiment(request: Request, sampler: Sampler) -> Outcome:
    solutions, scales = first_look(request, sampler.budget, sampler.progress)
    solutions.follow(solutions.fresh_sets())
    search = _Search(solutions, sampler, scales)
    for each in search.attempts():
        search.tried.append(each)
        if each[0].validation.passed or sampler.budget.spent():
            break
    if not search.tried:
        raise NothingFast.of(scales, TOO_MANY)
    best, region = min(search.tried, key=lambda each: _rank(each[0].validation))
    return Outcome(best.require_points(), best, region.holds_all, scales, region.remarks)


def _rank(found: Validation) -> tuple[bool, bool, float]:
    return not found.passed, not found.experiments, found.worst


@dataclass
class _Search:
    solutions: Solutions
    sampler: Sampler
    scales: TimeScales
    tried: list[tuple[Attempt, along.Region]] = field(default_factory=list)

    def attempts(self) -> Iterator[tuple[Attempt, along.Region]]:
        """First each p that comes readily, from the least. Then, at length, the one with the widest gap.

        Points fall short mostly at the rim of the region, whose past leaves the states that mean anything.
        So a thinner region is tried before a larger p.
        """
        request, rates = self.solutions.request, self.scales.rates
        margins = [request.options.margin]
        margins += [margins[0] * THINNER] * ("margin" not in request.options.model_fields_set)
        passed_over: dict[int, tuple[bool, float]] = {}
        for p in worth_trying(request, self.scales):
            space, names = self._space(p)
            left = _transient_left(self.solutions, space, self.sampler, self._sizes)
            for margin in margins if left <= 1 else ():
                with suppress(TooHard):
                    yield self._attempt(space, names, margin, is_hasty=True)
                    break
            else:
                ratio = np.median(abs(rates[:, p - 1] / rates[:, p])) if p < rates.shape[1] else 1.0
                passed_over[p] = 1 < left < np.inf, left if 1 < left < np.inf else ratio
        if lengthy := [p for p in passed_over if p <= FEW or request.p]:
            yield self._attempt(
                *self._space(min(lengthy, key=passed_over.__getitem__)), margins[-1], is_hasty=False
            )

    @property
    def _sizes(self) -> Array:
        return abs(self.solutions.states.v).max(axis=0)

    def _space(self, p: int) -> tuple[Space, tuple[str, ...]]:
        coordinates = coordinates_for(self.solutions, self.scales, p)
        return along.space_of(self.solutions, coordinates, p), coordinates.names

    def _attempt(
        self, space: Space, names: tuple[str, ...], margin: float, is_hasty: bool
    ) -> tuple[Attempt, along.Region]:
        region = along.region(self.solutions, space, names, margin, knees_for(self.solutions, space))
        trial = Trial(partial(_rehearsed, self.solutions), is_hasty)
        request = replace(self.solutions.request, sizes=self._sizes)
        return attempt_on(request, space, region.domain, self.sampler, region.guides, trial), region


def _transient_left(solutions: Solutions, space: Space, sampler: Sampler, sizes: Array) -> float:
    """The error ratio of the full solutions from the manifold, where the model must begin to hold.

    No fit can make up for that, so it ends the search at this p after a few points. It is infinite
    where those are on no manifold.
    """
    request, settle = solutions.request, solutions.request.settle or 0.0
    legs = [leg for each in solutions for leg in each.legs if leg.t[-1] > leg.t[0] + settle]
    if not legs:
        return 0.0
    legs = [legs[i] for i in np.unique(np.linspace(0, len(legs) - 1, PROBES).astype(int))]
    full = States.joined([leg[int(leg.t.searchsorted(leg.t[0] + settle))] for leg in legs])
    states = States(full.t, space.coordinates(full.v), full.parameters, space.contract(full.v))
    allowance = Allowance(
        space, request.options, abs(space.coordinates(solutions.states.v)).max(axis=0), sizes
    )
    allowance.find_floor(states)
    points = sampler.solve(
        space, Expected.roughly(states, states.v), allowance.for_solver(NOISE * AIM), is_hasty=True
    )
    if np.isinf(points.errors).any():
        return np.inf
    points = points[points.error_ratio(allowance.kept) <= RESOLVED]
    rows = [int(np.argmax((states.rows == row).all(axis=1))) for row in points.rows]
    return float((abs(space.expand(points, points.v) - full.v[rows]) / allowance.judged).max(initial=0))


def _rehearsed(
    solutions: Solutions, fitter: Fitter, model: ReducedModel, found: Validation
) -> tuple[ReducedModel, Validation]:
    """The model with its start and doses, and its validation with whole experiments."""
    request, space = fitter.request, fitter.space
    ends = [leg[-1] for each in solutions for leg in each.legs[:-1]]
    before = Sites.joined([replace(x, y=space.coordinates(x.v)) for x in ends]) if ends else None
    model = with_jumps(fitter, model, found.manifold.worst <= NEAR_MISS, before)
    model = replace(model, nonnegative=_nonnegative(solutions))
    if missing := lacking(request, model):
        return model, replace(found, complete=False, failure=missing[0])
    sets, comparisons, failures = _fresh_sets(fitter), [], []
    for i, parameters in enumerate(sets):
        fitter.sampler.progress(f"validating: experiment {i + 1}", i / len(sets))
        if (truth := _full_experiment(fitter, solutions, parameters)) is None:
            break
        try:
            lifted = model.simulate(
                np.append(request.first, truth.t), **dict(zip(model.parameters, parameters, strict=True))
            )[1:]
        except (ValueError, RuntimeError) as error:
            failures.append(str(error))
            continue
        comparisons.append(Comparison(*truth.place, np.ones(len(truth)), lifted, truth.v))

    def allowed(u: Array) -> Array:
        return np.minimum(fitter.allowance.judged, fitter.tol * (abs(u) + request.floors))

    errors = Errors.joined(
        [
            found.trajectories[:0],
            *(Errors.of(x, x.lifted - x.full, allowed(x.full)) for x in comparisons),
        ]
    )
    return model, replace(
        found,
        trajectories=errors + found.trajectories,
        excess=max(found.excess, errors.worst),
        comparisons=comparisons + found.comparisons,
        complete=found.complete and len(comparisons) == len(sets),
        experiments=errors,
        failure=next(iter(failures), None),
    )


def _fresh_sets(fitter: Fitter) -> Array:
    """Of parameters: corners, where errors peak, and others that no fit has seen."""
    domain = replace(fitter.request.domain, span=None)
    if not domain.parameters:
        return np.empty((1, 0))
    corners = domain.corners(min(2 ** len(domain.parameters), CORNERS), None, fitter.random)
    return (domain.draw(REHEARSALS, None, fitter.random) + corners).parameters


def _full_experiment(fitter: Fitter, solutions: Solutions, parameters: Array) -> States | None:
    """The full system's states at times when the model must hold, the first such among them."""
    request, problem, settle = fitter.request, fitter.request.dosed(parameters), fitter.request.settle or 0.0
    kicks = request.kicks(parameters)
    # Evenly in time, evenly along a like solution, and soon after each transient, where the state moves most.
    like = States.joined(solutions[0].legs)
    soon = np.add.outer(kicks, np.geomspace(settle, request.end - request.first, SOON)).ravel()
    even = np.linspace(request.first, request.end, TIMES_COMPARED // 2)
    times = [soon, even, like.t[spread(like.v, TIMES_COMPARED // 2)]]
    t = np.unique(np.concatenate(times))
    t = t[(t <= request.end) & (t >= kicks[kicks.searchsorted(t, "right") - 1] + settle)]
    u, atol = (
        problem.after_jump(request.first, request.starts(parameters)[0]),
        np.minimum(fitter.allowance.full, fitter.tol * request.floors)
        * (FULL_ATOL if fitter.space.exact else LARGE_ATOL),
    )
    flow = full_flow(
        problem, request.first, u, request.end, (RTOL, atol), fitter.budget.deadline(Phase.VALIDATION)
    )
    if (states := full_states(flow, t, problem.d)) is None:
        fitter.budget.out_of_time(Phase.VALIDATION)
        return None
    return States(*Sites.along(t, fitter.space.coordinates(states), parameters).place, states)


def _nonnegative(solutions: Solutions) -> list[int]:
    """The variables that are never negative, and whose rates would not be where they are zero."""
    states, problem = solutions.states, solutions.request.family()
    some = States.joined(solutions[0].legs)
    some = some[spread(some.v, PROBES)]
    candidates = np.flatnonzero((states.v >= 0).all(axis=0) & (not is_large(problem))).tolist()
    return [
        i
        for i in candidates
        if (problem.probe(some.t, some.v * (np.arange(problem.d) != i))[:, i] >= 0).all()
    ]

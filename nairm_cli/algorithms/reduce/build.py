"""From a request to a validated model, on the whole domain or else on its good part."""

from dataclasses import replace

import numpy as np

from nairm_cli.algorithms.reduce import along
from nairm_cli.algorithms.reduce.attempts import Attempt, Outcome, attempt_on
from nairm_cli.algorithms.reduce.budget import Phase
from nairm_cli.algorithms.reduce.domain import Domain
from nairm_cli.algorithms.reduce.galerkin import Galerkin, is_large, snapshots
from nairm_cli.algorithms.reduce.jumps import lacking, with_jumps
from nairm_cli.algorithms.reduce.progress import ACCURACY, scale_of
from nairm_cli.algorithms.reduce.request import Request
from nairm_cli.algorithms.reduce.sampling import Expected, Sampler, States
from nairm_cli.algorithms.reduce.solutions import Solutions
from nairm_cli.algorithms.reduce.spaces import Space
from nairm_cli.errors import InputError

RETREATS = 4  # to a part of the domain
NEAR_MISS = 10  # a model that is nowhere further off than this many times tol keeps its whole domain
ROUGH_POINTS, ROUGH_TOL = 3, 1e-2  # the first few of a network, which only show what is abundant
MAP_POINTS = 20  # for each axis, which show where points are limited


def build(request: Request, sampler: Sampler, p: int) -> Outcome:
    """For a box, or for given starts. Raises a SolveError only if there is no model at all."""
    if request.over:
        space, region = _over(request, sampler)
    else:
        solutions = Solutions(request, sampler.budget, sampler.progress, request.samples)
        solutions.follow(solutions.fresh_sets())
        space = along.space_of(solutions, coordinates := along.plain_coordinates(solutions, p), p)
        region = along.region(solutions, space, coordinates.names, request.options.margin)
        sampler.progress(f"The coordinates are {', '.join(coordinates.names)}", None)
    guides = region.guides
    whole = attempt = attempt_on(request, space, region.domain, sampler, guides)
    for _ in range(RETREATS):
        if attempt.validation.passed or sampler.budget.spent() or (part := _good_part(attempt)) is None:
            break
        sampler.progress("The whole domain cannot be fitted: trying a part of it", None)
        space, good = attempt.fitter.space, attempt.fitter.resolved
        if len(good := good[part.holds(good)]) and request.over:
            guides = States(*good.place, space.expand(good, good.v))
        attempt = attempt_on(request, space, part, sampler, guides)
    kept = attempt if attempt.validation.passed else whole.require_points()
    covers = kept is whole or (not request.over and bool(kept.fitter.domain.holds(region.settled).all()))
    is_usable = kept.validation.worst <= NEAR_MISS and not sampler.budget.out_of_time(Phase.VALIDATION)
    finished = replace(kept, model=with_jumps(kept.fitter, kept.model, is_usable))
    remarks = region.remarks + lacking(request, finished.model) * is_usable
    return Outcome(finished, finished if kept is whole else whole, covers and region.holds_all, None, remarks)


def _over(request: Request, sampler: Sampler) -> tuple[Space, along.Region]:
    problem, domain, over = request.family(), request.domain, request.over
    assert over is not None
    if is_large(problem):
        if not set(domain.coordinates) <= set(problem.variables):
            raise InputError(
                "reduce.over: a large system's coordinates must be variables.", ("reduce", "over")
            )
        sampler.progress("Finding a subspace from short solutions", None)
        guides = snapshots(request.family, domain, over.chart, request.options.tol, sampler.budget.deadline())
        return Galerkin(request, over.chart, guides.v, domain.p), along.Region(domain, guides, guides[:0])
    if request.options.scaled:
        scale, states = scale_of(request, sampler)
        # The end is known only roughly, and must be inside.
        beyond = np.pad(
            ACCURACY * domain.widths * (domain.high[: domain.p] == 1), (0, len(domain.parameters))
        )
        guides = states[domain.holds(states)]
        space = request.space(over, np.median(abs((guides or states).v), axis=0), scale)
        guides = guides[:: 1 + len(guides) // along.STATES_KEPT]
        return space, along.Region(replace(domain, high=domain.high + beyond), guides, guides[:0])
    # A variable that is solved for is a difference, so it should be abundant here, not just at the start.
    sites = domain.draw(ROUGH_POINTS * (problem.conserved == "auto"), domain.span, np.random.default_rng(1))
    space = request.space(over)
    whole = space if space.weights is not None else Space(request.family, over.chart)
    unknown = Expected.roughly(sites, np.full((len(sites), len(whole.kept)), np.nan))
    found = sampler.solve(whole, unknown, (ROUGH_TOL, "auto"), search=True).found
    guides = States(*found.place, whole.expand(found, found.v))
    space = request.space(over, np.median(abs(guides.v), axis=0)) if len(guides) else space
    return space, along.Region(domain, guides[found.converged], guides[:0])


def _good_part(attempt: Attempt) -> Domain | None:
    """The part of the domain that is clear of the trouble, if the trouble has a place.

    A fit that is far off is so everywhere, and so are its gaps. Limited points are better evidence.
    """
    fitter, validation = attempt.fitter, attempt.validation
    domain, gapless = fitter.domain, validation.gapless
    if len(gapless) == len(validation.scanned):  # which says nothing of where the trouble is
        gapless = gapless[:0]
    if validation.worst > NEAR_MISS or validation.undetermined or len(fitter.obstacles):
        if 0 < len(fitter.resolved) < len(fitter.samples):
            wanted = MAP_POINTS * min(len(domain.periodic) + 1, 4) - len(fitter.samples)
            fitter.add(fitter.solve(domain.draw(max(0, wanted), domain.span, fitter.random)))
        good, limited = fitter.resolved, fitter.samples[~fitter.is_resolved(fitter.samples)]
        if len(good) and len(limited) and (part := domain.avoiding(good, limited)):
            return part
        if not len(gapless) and validation.worst > 1:
            errors = validation.manifold if validation.manifold.worst > 1 else validation.trajectories
            return domain.avoiding(validation.scanned, errors[errors.ratios >= errors.worst / 3])
    return domain.avoiding(validation.scanned, gapless) if len(gapless) else None

"""From a request to a validated model: fit, validate, and tighten, enlarge the subspace or retreat."""

from dataclasses import dataclass

import numpy as np

from nairm_cli.algorithms.reduce import along
from nairm_cli.algorithms.reduce.assembly import assembled
from nairm_cli.algorithms.reduce.domain import Domain
from nairm_cli.algorithms.reduce.fitting import Fitter
from nairm_cli.algorithms.reduce.galerkin import Galerkin, is_large, snapshots
from nairm_cli.algorithms.reduce.model import ReducedModel
from nairm_cli.algorithms.reduce.request import Request
from nairm_cli.algorithms.reduce.sampling import Expected, Sampler, States
from nairm_cli.algorithms.reduce.sites import Sites
from nairm_cli.algorithms.reduce.spaces import Space
from nairm_cli.algorithms.reduce.validation import Validation, validate
from nairm_cli.algorithms.reduce.weak_gap import refine_by_invariance, slow_mode
from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array

ROUNDS = 4  # of fitting and validating on one domain
RETREATS = 4  # to a part of the domain
ENLARGEMENTS = 3  # of a large system's subspace
RATE_AIM = 0.2  # the share of the error allowed that the rate's error may cause, in a slow time scale
LEAST_AIM = 0.01  # a fit is never tightened further: something else must then be wrong
PROGRESS, MOST_TIGHTENING = 1.5, 5  # a round must lower the error by the first factor; the aim by the second
NEAR_MISS = 10  # a model that is nowhere further off than this many times tol keeps its whole domain
ROUGH_POINTS, ROUGH_TOL = 3, 1e-2  # the first few of a network, which only show what is abundant
MAP_POINTS = 20  # for each axis, which show where points are limited


@dataclass(frozen=True)
class Attempt:
    """A model on one domain, and how it fared."""

    fitter: Fitter
    model: ReducedModel
    validation: Validation
    allowed: Array  # (d,): the errors that it was held to
    by_invariance: bool


@dataclass(frozen=True)
class Outcome:
    """The attempt that is returned, and the one on the whole domain, which may be the same."""

    kept: Attempt
    whole: Attempt
    covers_request: bool  # nothing was given up but the first transients of along's solutions


def build(request: Request, sampler: Sampler, p: int) -> Outcome:
    """Raises a SolveError only if there is no model at all."""
    space, domain, guides, settled = (
        _along(request, sampler, p) if request.options.along else _over(request, sampler)
    )
    whole = attempt = _with_subspace(request, space, domain, sampler, guides)
    for _ in range(RETREATS):
        if attempt.validation.passed or sampler.spent() or (part := _good_part(attempt)) is None:
            break
        sampler.progress("The whole domain cannot be fitted: trying a part of it", None)
        space, good = attempt.fitter.space, attempt.fitter.resolved
        if len(good := good[part.holds(good)]) and settled is None:
            guides = States(*good.place, space.expand(good, good.v))
        attempt = _with_subspace(request, space, part, sampler, guides)
    if attempt is whole or not attempt.validation.passed:
        if not np.isfinite(whole.validation.manifold.ratios).any() and not len(whole.fitter.samples.found):
            reason = next(iter(whole.fitter.samples.reasons), "The budget allowed none")
            raise SolveError(f"No point of the manifold was found in the domain. {reason}.")
        return Outcome(whole, whole, True)
    return Outcome(attempt, whole, settled is not None and bool(attempt.fitter.domain.holds(settled).all()))


def _over(request: Request, sampler: Sampler) -> tuple[Space, Domain, States, None]:
    """The space, the domain, and full states that show which sheet is meant."""
    problem, domain = request.family(), request.domain
    chart = [problem.variables.index(name) for name in domain.coordinates]
    if is_large(problem):
        sampler.progress("Finding a subspace from short solutions", None)
        guides = snapshots(request.family, domain, chart, request.options.tol)
        return Galerkin(request, chart, guides.v, domain.p), domain, guides, None
    # A variable that is solved for is a difference, so it should be abundant here, not just at the start.
    sites = domain.draw(ROUGH_POINTS * (problem.conserved == "auto"), domain.span, np.random.default_rng(1))
    unknown = Expected.roughly(sites, np.full((len(sites), problem.d), np.nan))
    tolerance = ROUGH_TOL, problem.structure.atol or ROUGH_TOL * domain.widths.min()
    found = sampler.solve(Space(request.family, chart), unknown, tolerance, search=True).found
    space = request.space(chart, np.median(abs(found.v), axis=0) if len(found) else None)
    return space, domain, found[found.converged], None


def _along(request: Request, sampler: Sampler, p: int) -> tuple[Space, Domain, States, Sites]:
    """The same, and the sites of the settled solutions, which the domain must not lose."""
    found = along.solutions(request, sampler.progress)
    states = States.joined(found)

    def space_with(chart: list[int]) -> Space:
        if is_large(request.family()):
            return Galerkin(request, chart, states.v, p)
        return request.space(chart, np.median(abs(states.v), axis=0))

    space = space_with([])
    settled = [along.settling(space, each, p) for each in found]
    chart = along.pick_chart(space, [each[n:] for each, n in zip(found, settled, strict=True)], p)
    domain, required = along.region(request, found, settled, chart)
    sampler.progress(f"The coordinates are {', '.join(domain.coordinates)}", None)
    return space_with(chart), domain, along.thinned(along.charted(states, chart)), required


def _with_subspace(
    request: Request, space: Space, domain: Domain, sampler: Sampler, guides: States
) -> Attempt:
    """The attempt on this domain, repeated in a larger subspace while that is what it lacks."""
    for enlargements in range(ENLARGEMENTS + 1):
        if not space.exact:
            sampler.progress(f"Working in a subspace of {len(space.kept)} modes", None)
        kept = States(*guides.place, guides.v[:, space.kept])
        attempt = _attempt(Fitter(request, space, domain, sampler, kept))
        if enlargements == ENLARGEMENTS or not _lacks_modes(attempt) or sampler.spent():
            break
        assert isinstance(space, Galerkin)
        states = np.vstack([space.snapshots, *attempt.validation.snapshots])
        space = Galerkin(request, space.chart, states, domain.p)
    return attempt


def _lacks_modes(attempt: Attempt) -> bool:
    space, validation = attempt.fitter.space, attempt.validation
    if not isinstance(space, Galerkin) or validation.passed or not validation.snapshots:
        return False
    return attempt.fitter.error <= 1 and space.misses(np.vstack(validation.snapshots))


def _attempt(fitter: Fitter) -> Attempt:
    """The best of up to ROUNDS models. Each validation has new sites, which the next fit takes over."""
    fitter.survey()
    attempts: list[Attempt] = []
    rate_aim = RATE_AIM
    for _ in range(ROUNDS):
        fitter.refine()
        if fitter.by_invariance:
            refine_by_invariance(fitter)
        for part in fitter.parts:  # a budget may end before every piece has had its turn
            part.patch = part.patch or fitter.through_points(part) or slow_mode(fitter, part.piece)
        found = validate(fitter, model := assembled(fitter, rate_aim))
        attempts.append(Attempt(fitter, model, found, fitter.allowance.full, fitter.by_invariance))
        errors = found.manifold.worst * fitter.tol, found.excess * fitter.tol
        fitter.sampler.progress(
            "Validated: {:.1e} from the manifold, {:.1e} on solutions".format(*errors), None
        )
        fitter.add(found.samples)
        is_stuck = len(attempts) > 2 and found.worst > attempts[-2].validation.worst / PROGRESS
        is_hopeless = fitter.error > 1 or len(found.gapless) or found.undetermined
        if found.passed or is_hopeless or is_stuck or _lacks_modes(attempts[-1]) or fitter.sampler.spent():
            break
        if found.worst > 1:
            rate_aim /= np.clip(3 * found.excess, 1, 1 / LEAST_AIM)
            fitter.tighten(max(fitter.aim / min(PROGRESS * found.worst, MOST_TIGHTENING), LEAST_AIM))
    return min(
        attempts, key=lambda x: (not x.validation.passed, not x.validation.complete, x.validation.worst)
    )


def _good_part(attempt: Attempt) -> Domain | None:
    """The part of the domain that is clear of the trouble, if the trouble has a place.

    A fit that is far off is so everywhere, and so are its gaps. Limited points are better evidence.
    """
    fitter, validation = attempt.fitter, attempt.validation
    domain, gapless = fitter.domain, validation.gapless
    if len(gapless) == len(validation.scanned):  # which says nothing of where the trouble is
        gapless = gapless[:0]
    if validation.worst > NEAR_MISS or validation.undetermined:
        if attempt.by_invariance and len(fitter.resolved):
            wanted = MAP_POINTS * min(len(domain.periodic) + 1, 4) - len(fitter.samples)
            fitter.add(fitter.solve(domain.draw(max(0, wanted), domain.span, fitter.random)))
        good, limited = fitter.resolved, fitter.samples[~fitter.is_resolved(fitter.samples)]
        if len(good) and len(limited) and (part := domain.avoiding(good, limited)):
            return part
        if not len(gapless) and validation.worst > 1:
            errors = validation.manifold if validation.manifold.worst > 1 else validation.trajectories
            return domain.avoiding(validation.scanned, errors[errors.ratios >= errors.worst / 3])
    return domain.avoiding(validation.scanned, gapless) if len(gapless) else None

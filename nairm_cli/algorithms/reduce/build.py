"""From a request to a validated model: fit, validate, and tighten, enlarge the subspace or retreat."""

from dataclasses import dataclass

import numpy as np

from nairm_cli.algorithms.reduce import along
from nairm_cli.algorithms.reduce.assembly import assembled
from nairm_cli.algorithms.reduce.domain import Domain
from nairm_cli.algorithms.reduce.fitting import NEGLIGIBLE, RESOLVED, Fitter
from nairm_cli.algorithms.reduce.galerkin import LEFT_OUT, Galerkin, is_large, snapshots
from nairm_cli.algorithms.reduce.model import ReducedModel
from nairm_cli.algorithms.reduce.request import Request
from nairm_cli.algorithms.reduce.sampling import Expected, Sampler
from nairm_cli.algorithms.reduce.spaces import Space
from nairm_cli.algorithms.reduce.validation import Validation, validate
from nairm_cli.algorithms.reduce.weak_gap import refine_by_invariance, slow_mode
from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array

ROUNDS = 4  # of fitting and validating on one domain
RETREATS = 4  # to a part of the domain
ENLARGEMENTS = 3  # of a large system's subspace
LEAST_AIM = 0.01
NEAR_MISS = 10  # a model that is nowhere further off than this many times tol keeps its whole domain
ROUGH_POINTS, ROUGH_TOL = 3, 1e-2  # the first few of a network, which only show what is abundant

Guides = tuple[Array, Array]  # sites, and full states there that show which sheet is meant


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
        space, samples = attempt.fitter.space, attempt.fitter.samples
        good = samples[
            (samples.doubt(attempt.fitter.allowed) <= RESOLVED) & part.holds(part.y(samples.sites))
        ]
        guides = (good.sites, space.expand(good.sites, good.v)) if len(good) and settled is None else guides
        attempt = _with_subspace(request, space, part, sampler, guides)
    if attempt is whole or not attempt.validation.passed:
        if not np.isfinite(whole.validation.manifold.shares).any() and not len(whole.fitter.samples.found):
            reason = next(filter(None, whole.fitter.samples.messages), "The budget allowed none.")
            raise SolveError(f"No point of the manifold was found in the domain. {reason}")
        return Outcome(whole, whole, True)
    return Outcome(attempt, whole, settled is not None and bool(attempt.fitter.domain.holds(settled).all()))


def _over(request: Request, sampler: Sampler) -> tuple[Space, Domain, Guides, None]:
    problem, domain = request.family(), request.domain
    chart = [problem.variables.index(name) for name in domain.coordinates]
    guides = np.empty((0, 1 + len(domain.low))), np.empty((0, problem.d))
    if is_large(problem):
        sampler.progress("Finding a subspace from short solutions", None)
        sites, states = snapshots(request.family, domain, chart, request.options.tol)
        return _galerkin(request, chart, states, domain.p), domain, (sites, states), None
    if problem.conserved != "auto":
        return Space(request.family, chart), domain, guides, None
    # A variable that is solved for is a difference, so it should be abundant here, not just at the start.
    sites = domain.draw(ROUGH_POINTS, domain.span, np.random.default_rng(1))
    unknown = Expected.roughly(np.full((len(sites), problem.d), np.nan))
    tolerance = ROUGH_TOL, problem.structure.atol or ROUGH_TOL * (domain.high - domain.low)[: domain.p].min()
    found = sampler.solve(Space(request.family, chart), sites, unknown, tolerance, search=True).found
    good = found[found.messages == ""]
    space = request.space(chart, np.median(abs(found.v), axis=0) if len(found) else None)
    return space, domain, (good.sites, good.v), None


def _along(request: Request, sampler: Sampler, p: int) -> tuple[Space, Domain, Guides, Array]:
    found = along.solutions(request, sampler.progress)
    states = np.vstack([each.u for each in found])

    def space_with(chart: list[int]) -> Space:
        if is_large(request.family()):
            return _galerkin(request, chart, states, p)
        return request.space(chart, np.median(abs(states), axis=0))

    space = space_with([])
    settled = [along.settling(space, each, p) for each in found]
    chart = along.pick_chart(space, found, settled, p)
    domain, required = along.region(request, found, settled, chart)
    sampler.progress(f"The coordinates are {', '.join(domain.coordinates)}", None)
    sites, some = np.vstack([each.sites(chart) for each in found]), slice(None, None, 1 + len(states) // 2000)
    return space_with(chart), domain, (sites[some], states[some]), required


def _allowed(request: Request, states: Array) -> Array:
    sizes = abs(states).max(axis=0)
    return np.maximum(request.options.tol * sizes + request.options.atol, NEGLIGIBLE / LEFT_OUT * sizes.max())


def _galerkin(request: Request, chart: list[int], states: Array, p: int) -> Galerkin:
    return Galerkin(request.family, chart, states, _allowed(request, states), p)


def _with_subspace(
    request: Request, space: Space, domain: Domain, sampler: Sampler, guides: Guides
) -> Attempt:
    """The attempt on this domain, repeated in a larger subspace while that is what it lacks."""
    for enlargements in range(ENLARGEMENTS + 1):
        if not space.exact:
            sampler.progress(f"Working in a subspace of {len(space.kept)} modes", None)
        fitter = Fitter(request, space, domain, sampler, (guides[0], guides[1][:, space.kept]))
        attempt = _attempt(fitter)
        if enlargements == ENLARGEMENTS or not _lacks_modes(attempt) or sampler.spent():
            break
        assert isinstance(space, Galerkin)
        space = _galerkin(
            request, space.chart, np.vstack([space.snapshots, *attempt.validation.snapshots]), domain.p
        )
    return attempt


def _lacks_modes(attempt: Attempt) -> bool:
    space, validation = attempt.fitter.space, attempt.validation
    if not isinstance(space, Galerkin) or validation.passed or not validation.snapshots:
        return False
    return attempt.fitter.error <= 1 and space.misses(np.vstack(validation.snapshots)) > 10 * LEFT_OUT


def _attempt(fitter: Fitter) -> Attempt:
    """The best of up to ROUNDS models. Each validation has new sites, which the next fit takes over."""
    fitter.survey()
    attempts: list[Attempt] = []
    rate_aim = 0.2
    for _ in range(ROUNDS):
        fitter.refine()
        if fitter.by_invariance:
            refine_by_invariance(fitter)
        for part in fitter.parts:  # a budget may end before every piece has had its turn
            if part.patch is None and len(part.samples.found):
                fitter.refit(part)
            part.patch = part.patch or slow_mode(fitter, part.piece)
        model = assembled(fitter, rate_aim)
        model.sizes = fitter.allowed_in_full / fitter.request.options.tol
        found = validate(fitter, model)
        attempts.append(Attempt(fitter, model, found, fitter.allowed_in_full, fitter.by_invariance))
        tol = fitter.request.options.tol
        fitter.sampler.progress(
            f"Validated: {found.manifold.worst * tol:.1e} from the manifold, "
            f"{found.excess * tol:.1e} on solutions",
            None,
        )
        fitter.add(found.samples)
        if (
            found.passed
            or fitter.error > 1
            or len(found.gapless)
            or found.undetermined
            or fitter.sampler.spent()
        ):
            break
        if _lacks_modes(attempts[-1]) or (
            len(attempts) > 2 and found.worst > attempts[-2].validation.worst / 1.5
        ):
            break
        if found.worst > 1:
            rate_aim /= np.clip(3 * found.excess, 1, 100)
            fitter.tighten(max(fitter.aim / min(1.5 * found.worst, 5), LEAST_AIM))
    return min(
        attempts,
        key=lambda each: (not each.validation.passed, not each.validation.complete, each.validation.worst),
    )


def _good_part(attempt: Attempt) -> Domain | None:
    """The part of the domain that is clear of the trouble, if the trouble has a place.

    A least-squares fit spreads its error, so sites without a gap or a point are better evidence than that.
    """
    fitter, validation = attempt.fitter, attempt.validation
    domain, errors = fitter.domain, validation.manifold
    if len(validation.gapless) == len(validation.scanned):
        return None
    if validation.worst <= NEAR_MISS and not validation.undetermined:
        return domain.avoiding(validation.scanned, validation.gapless) if len(validation.gapless) else None
    if attempt.by_invariance and (fitter.samples.doubt(fitter.allowed) <= RESOLVED).any():
        fitter.add(
            fitter.solve(
                domain.draw(
                    max(0, 20 * min(len(domain.periodic) + 1, 4) - len(fitter.samples)),
                    domain.span,
                    fitter.random,
                )
            )
        )
    samples = fitter.samples
    resolved = samples.doubt(fitter.allowed) <= RESOLVED
    if resolved.any() and not resolved.all():
        bad = np.vstack([samples.sites[~resolved], validation.gapless])
        if part := domain.avoiding(samples.sites[resolved], bad):
            return part
    if len(validation.gapless):
        return domain.avoiding(validation.scanned, validation.gapless)
    if validation.worst <= 1:
        return None
    errors = errors if errors.worst > 1 else validation.trajectories
    return domain.avoiding(validation.scanned, errors.sites[errors.shares >= errors.worst / 3])

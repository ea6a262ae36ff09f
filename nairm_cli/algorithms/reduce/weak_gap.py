"""The manifold from the invariance equation, where single points are limited."""

from dataclasses import replace

import numpy as np

from nairm_cli.algorithms.reduce.domain import Piece
from nairm_cli.algorithms.reduce.fitting import (
    FOR_FITS,
    FRESH,
    MOST_TERMS,
    RESOLVED,
    Fitter,
    Part,
    has_stalled,
)
from nairm_cli.algorithms.reduce.invariance import Anchors, Patch, correct, gauss_newton
from nairm_cli.algorithms.reduce.sampling import States
from nairm_cli.numerics.frozen import slow_slopes
from nairm_cli.numerics.series import Series, basis, linear_terms, more_terms, orthonormalised, values_at

# Invariant manifolds that differ by a term like y^2.5 have nearly the same defect. So while a fit has at most
# CHEAP unknowns, its defect is driven down to SMOOTHEST times the aim, which only the smoothest one reaches.
CHEAP, SMOOTHEST = 200, 1e-6
# A polynomial with fewer terms than this for each axis can mimic such a term. The defect then pauses in its
# fall, and that must not end the search.
FEW_TERMS = 16
LARGE = MOST_TERMS // 4  # terms, beyond which a round takes seconds: such a fit settles for less, or gives up
ANCHOR = 3  # the weight of a resolved point, against a site of the invariance equation
SPARE_SITES = 64  # the least number at which a defect or a size is sampled


def refine_by_invariance(fitter: Fitter) -> None:
    """The equation leaves some freedom, so where points are resolved they are added until they agree."""
    history: list[tuple[int, float]] = []
    while True:
        for part in fitter.parts:
            _solve_invariance(fitter, part)
        if fitter.error > 1 or has_stalled(history, SPARE_SITES) or fitter.budget.spent():
            return
        count = max(FRESH, len(fitter.resolved) // 2)
        fresh = fitter.solve(fitter.promising(fitter.domain.draw(count, fitter.domain.span, fitter.random)))
        fitter.add(fresh)
        history.append((len(fitter.resolved), fitter.miss(fresh[fitter.is_resolved(fresh)])))
        if history[-1][1] <= 2 * fitter.aim or len(fitter.obstacles):
            return


def _solve_invariance(fitter: Fitter, part: Part) -> None:
    """Gauss–Newton on more and more terms."""
    domain, space = fitter.domain, fitter.space
    patch = _seed(fitter, part)
    best = np.inf, patch
    part.history = []  # the effort is now the number of terms
    while True:
        terms, n = patch.series.terms, len(patch.series.terms)
        is_cheap = space.exact and n * len(space.fast) <= CHEAP
        aim = fitter.aim * (SMOOTHEST if is_cheap else 2 / 3)
        sites = domain.corners(min(n, SPARE_SITES), part.piece, fitter.random)
        sites += domain.draw(n, part.piece, fitter.random, FOR_FITS)
        sites += fitter.informative(2 * n + SPARE_SITES, part.piece, patch.series, sites, FOR_FITS)
        anchors = _anchors(fitter, part, patch)
        patch, found = gauss_newton(space, patch, sites, fitter.allowed, anchors, aim / 4, fitter.budget)
        part.patch = patch
        _measure_patches(fitter)
        new = domain.draw(len(sites), part.piece, fitter.random, FOR_FITS)
        error = float(correct(space, patch, new, fitter.allowed).defect(fitter.allowed).max())
        part.history.append((n, error))
        fitter.report(part, "invariance equation")
        best = (error, patch) if error <= best[0] else best
        slowly = len(part.history) > 1 and error > part.history[-2][1] / 2
        slowly &= not is_cheap or n > FEW_TERMS * len(domain.periodic)
        if error <= (fitter.aim * (5 / 2 if n >= LARGE else 3 / 2) if slowly else aim):
            break
        if has_stalled(part.history, 2 * fitter.patience / 3):  # a term is worth more than a point
            break
        if _is_out_of_reach(part.history):
            break
        x = domain.x(sites, part.piece)
        Q = orthonormalised(basis(domain.periodic, terms, x))[0]
        wanting = np.nan_to_num(found.delta / fitter.allowed, posinf=0, neginf=0)
        terms = more_terms(domain.periodic, terms, values_at(domain.periodic, x), Q, wanting, MOST_TERMS)
        if len(terms) == n or fitter.budget.out_of_time():
            break
        patch = replace(patch, series=patch.series.with_terms(terms))
    part.history.append((n, best[0]))
    part.patch = best[1]
    _measure_patches(fitter)


def _is_out_of_reach(history: list[tuple[int, float]]) -> bool:
    """Whether a large fit would miss tol even with all the terms that it may have, at its recent order."""
    (n, error), earlier = history[-1], [each for each in history if 3 * each[0] <= history[-1][0]]
    if n < LARGE or not earlier:
        return False
    return error * (n / MOST_TERMS) ** (np.log(earlier[-1][1] / error) / np.log(n / earlier[-1][0])) > 1


def _measure_patches(fitter: Fitter) -> None:
    patches, random = [part.patch for part in fitter.parts if part.patch], np.random.default_rng(1)
    count = SPARE_SITES // 4 + 3 * SPARE_SITES // len(patches)
    drawn = [(patch, fitter.domain.draw(count, patch.piece, random, FOR_FITS)) for patch in patches]
    fitter.allowance.measure(States.joined([States(*at.place, patch(at)) for patch, at in drawn]))


def _anchors(fitter: Fitter, part: Part, patch: Patch) -> Anchors:
    """The part's points, as far as they can be trusted."""
    samples = part.samples.found
    # A point says nothing within its own estimate, so it draws the patch only as far as that.
    states = patch(samples).clip(samples.v - samples.errors, samples.v + samples.errors)
    weights = ANCHOR / np.maximum(samples.error_ratio(fitter.allowed) / RESOLVED, 1) ** 2
    return Anchors(*samples.place, states, weights)


def _seed(fitter: Fitter, part: Part) -> Patch:
    """Of the series so far, a plane through the points, and the slow mode, the one of least defect."""
    seeds = [part.patch, fitter.through_points(part, grow=False), slow_mode(fitter, part.piece)]
    sites, allowed = fitter.domain.draw(SPARE_SITES, part.piece, fitter.random, FOR_FITS), fitter.allowed
    return min(
        filter(None, seeds), key=lambda x: np.median(correct(fitter.space, x, sites, allowed).defect(allowed))
    )


def slow_mode(fitter: Fitter, piece: Piece) -> Patch:
    """The plane of the p slowest eigenvectors, through a state at the middle of the domain."""
    domain, space, found = fitter.domain, fitter.space, fitter.samples.found
    site = domain.at(np.full((1, len(domain.low)), 0.5), np.array([np.mean(piece or 0.0)]))
    start = space.problem(space.family.middle).start
    known = found.v if len(found) else fitter.guides.v if len(fitter.guides) else start
    v = np.zeros(len(space.kept)) if known is None else np.median(np.atleast_2d(known), axis=0)
    v[space.slow] = site.y[0]
    terms = linear_terms(domain.periodic)
    coefficients = np.zeros((len(terms), len(v)))
    coefficients[0] = v
    if np.isfinite(J := space.linearise(site, v[None])[1][0]).all():
        slopes = slow_slopes(J, space.slow, fitter.allowed).T
        first = len(terms) - len(domain.low)
        coefficients[first : first + domain.p] = (
            slopes / domain.directions(site, piece)[1:, 0].sum(axis=1)[:, None]
        )
    return fitter.patch(piece, Series(domain.periodic, terms, coefficients[:, space.fast]))

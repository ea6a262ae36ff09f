"""The manifold from the invariance equation, where single points are limited."""

from dataclasses import replace

import numpy as np

from nairm_cli.algorithms.reduce.domain import Piece
from nairm_cli.algorithms.reduce.fitting import FOR_FITS, MOST_TERMS, RESOLVED, Fitter, Part, has_stalled
from nairm_cli.algorithms.reduce.invariance import Patch, correct, gauss_newton
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.frozen import slow_subspace
from nairm_cli.numerics.series import Series, basis, linear_terms, more_terms, orthonormalised, values_at

# Invariant manifolds that differ by a term like y^2.5 have nearly the same defect. While there are few
# unknowns and the defect falls fast, it is driven far below the aim, which singles out the smoothest of them.
CHEAP, SMOOTHEST = 200, 1e-6
FEW = 16  # terms for each axis: with fewer, a pause in the defect's fall may be such a term's disguise
ANCHOR = 3  # the weight of a resolved point, against a site of the invariance equation


def refine_by_invariance(fitter: Fitter) -> None:
    """The equation leaves some freedom, so where points are resolved they are added until they agree."""
    history: list[tuple[int, float]] = []
    while True:
        # Each piece begins where the one before ends, so if time wraps around, go round twice.
        for _ in range(2 if fitter.domain.periods and len(fitter.parts) > 1 else 1):
            done = 0
            while done < len(fitter.parts):
                done += _solve_invariance(fitter, done)
        if fitter.error > 1 or has_stalled(history, 60) or fitter.sampler.spent():
            return
        count = max(12, len(fitter.resolved) // 2)
        fresh = fitter.solve(fitter.promising(fitter.domain.draw(count, fitter.domain.span, fitter.random)))
        fitter.add(fresh)
        fresh = fresh[fresh.doubt(fitter.allowed) <= RESOLVED]
        errors = [
            (abs(fitter.parts[i].patch(site[None]) - v) / fitter.allowed).max()  # type: ignore[misc]
            for i, site, v in zip(fitter.part_of(fresh.sites), fresh.sites, fresh.v, strict=True)
        ]
        history.append((len(fitter.resolved), max(errors, default=0.0)))
        if history[-1][1] <= 2 * fitter.aim:
            return


def _solve_invariance(fitter: Fitter, index: int) -> bool:
    """Gauss–Newton on more and more terms. False if the part was split instead."""
    part, domain = fitter.parts[index], fitter.domain
    patch, best = _seed(fitter, part), (np.inf, None)
    part.history = [(n, error) for n, error in part.history if n] if part.by_invariance else []
    part.by_invariance = True
    while True:
        n = len(patch.series.terms)
        is_cheap = fitter.space.exact and n * len(fitter.space.fast) <= CHEAP
        aim = fitter.aim * (SMOOTHEST if is_cheap else 2 / 3)
        sites = domain.draw(3 * n + 60, part.piece, fitter.random, FOR_FITS)
        sites = np.vstack([sites, domain.corners(min(n, 64), part.piece, fitter.random)])
        patch, found = gauss_newton(
            fitter.space, patch, sites, fitter.allowed, _anchors(fitter, index, patch), aim / 4
        )
        part.patch = patch
        _measure_patches(fitter)
        new = domain.draw(len(sites), part.piece, fitter.random, FOR_FITS)
        error = float(correct(fitter.space, patch, new, fitter.allowed).defect(fitter.allowed).max())
        part.history.append((n, error))
        fitter.report(part, "invariance equation")
        best = (error, patch) if error <= best[0] else best  # type: ignore[assignment]
        slowly = len(part.history) > 1 and error > part.history[-2][1] / 2
        slowly &= not is_cheap or n > FEW * len(domain.periodic)
        if error <= (1.5 * fitter.aim if slowly else aim):
            break
        if has_stalled(part.history, 30 + 15 * min(len(domain.periodic), 4) ** 2):
            break
        if error > fitter.aim and fitter.split(part):
            return False
        x = domain.x(sites, part.piece)
        Q = orthonormalised(basis(domain.periodic, patch.series.terms, x))[0]
        wanting = np.nan_to_num(found.delta / fitter.allowed).clip(-1e100, 1e100)
        terms = more_terms(
            domain.periodic, patch.series.terms, values_at(domain.periodic, x), Q, wanting, MOST_TERMS
        )
        if len(terms) == n or fitter.sampler.out_of_time():
            break
        patch = replace(patch, series=patch.series.with_terms(terms))
    part.history.append((0, best[0]))
    part.patch = best[1]
    _measure_patches(fitter)
    return True


def _measure_patches(fitter: Fitter) -> None:
    patches = [part.patch for part in fitter.parts if part.patch]
    random, count = np.random.default_rng(1), 16 + 200 // len(patches)
    sites = [fitter.domain.draw(count, patch.piece, random, FOR_FITS) for patch in patches]
    fitter.measure(np.vstack(sites), np.vstack([patch(at) for patch, at in zip(patches, sites, strict=True)]))


def _anchors(fitter: Fitter, index: int, patch: Patch) -> tuple[Array, Array, Array]:
    """The part's points, as far as they can be trusted, and the end of the piece before."""
    part, before = fitter.parts[index], fitter.parts[index - 1]
    samples = part.samples.found
    # A point says nothing within its own estimate, so it draws the patch only as far as that.
    sites = samples.sites
    states = patch(sites).clip(samples.v - samples.errors, samples.v + samples.errors)
    weights = ANCHOR / np.maximum(samples.doubt(fitter.allowed) / RESOLVED, 1) ** 2
    is_met = (states == patch(sites))[:, fitter.space.fast].all(axis=1)
    weights[is_met & (weights < ANCHOR)] = 0  # a limited point must not hold the patch where it happens to be
    if part.piece and before.piece and before.patch and (index or fitter.domain.periods):
        ends = fitter.domain.draw(len(before.patch.series.terms), part.piece, fitter.random, FOR_FITS)
        x = fitter.domain.x(ends, before.piece)
        x[:, 0], ends[:, 0] = 1, part.piece[0]
        sites, states = np.vstack([sites, ends]), np.vstack([states, before.patch.series(x)])
        weights = np.append(weights, np.full(len(ends), ANCHOR))
    return sites, states, weights


def _seed(fitter: Fitter, part: Part) -> Patch:
    """Of the series so far, a plane through the points, and the slow mode, the one of least defect."""
    seeds = [part.patch] if part.patch else []
    if len(part.samples.found):
        fitter.refit(part, grow=False)
        seeds += [part.patch] if part.patch else []
    seeds.append(slow_mode(fitter, part.piece))
    sites = fitter.domain.draw(64, part.piece, fitter.random, FOR_FITS)
    found = [correct(fitter.space, seed, sites, fitter.allowed) for seed in seeds]
    best = int(np.argmin([np.median(each.defect(fitter.allowed)) for each in found]))
    if not any(part.patch for part in fitter.parts if part.by_invariance):
        states = found[best].v
        fitter.measure(np.vstack([sites, sites]), np.vstack([states, states + found[best].delta]))
    return seeds[best]


def slow_mode(fitter: Fitter, piece: Piece) -> Patch:
    """The plane of the p slowest eigenvectors, through a state at the middle of the domain."""
    domain, space, found = fitter.domain, fitter.space, fitter.samples.found
    site = np.append(np.mean(piece or 0.0), (domain.low + domain.high) / 2)
    start = space.problem(space.family.middle).start
    known = found.v if len(found) else fitter.guides[1] if len(fitter.guides[1]) else start
    v = np.zeros(len(space.kept)) if known is None else np.median(np.atleast_2d(known), axis=0)
    v[space.slow] = site[1 : 1 + domain.p]
    terms = linear_terms(domain.periodic)
    coefficients = np.zeros((len(terms), len(v)))
    coefficients[0] = v
    if np.isfinite(J := space.linearise(site[None], v[None])[1][0]).all():
        Q = slow_subspace(J, domain.p, fitter.allowed)
        slopes = np.linalg.lstsq(Q[space.slow].T, Q.T, rcond=None)[0]
        first = len(terms) - len(domain.low)
        coefficients[first : first + domain.p] = slopes * (domain.high - domain.low)[: domain.p, None] / 2
    return Patch(domain, piece, fitter.with_exact_coordinates(Series(domain.periodic, terms, coefficients)))

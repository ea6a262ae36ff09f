"""From the fitted manifold to a model: the series for its rate and its lift, which need no solves."""

from collections.abc import Callable

import numpy as np

from nairm_cli.algorithms.reduce.fitting import FOR_FITS, MOST_TERMS, Fitter, has_stalled
from nairm_cli.algorithms.reduce.invariance import Patch, correct
from nairm_cli.algorithms.reduce.model import ReducedModel
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.series import (
    Indices,
    Series,
    fit,
    linear_terms,
    values_at,
)


def assembled(fitter: Fitter, rate_aim: float) -> ReducedModel:
    """An error ε in g moves a solution by about ε times the slowest time scale, which sets g's tolerance."""
    domain, space, request = fitter.domain, fitter.space, fitter.request
    patches = [part.patch for part in fitter.parts if part.patch]
    slowest = []
    for patch in patches:
        found = correct(space, patch, domain.draw(32, patch.piece, fitter.random, FOR_FITS), fitter.allowed)
        finite = np.isfinite(found.along).all(axis=(1, 2)) & np.isfinite(found.rate).all(axis=1)
        speeds = (abs(found.rate[finite]) / (domain.high - domain.low)[: domain.p]).max(axis=1)
        slowest += np.maximum(abs(np.linalg.eigvals(found.along[finite])).min(axis=1), speeds / 1e4).tolist()
    rate = float(np.median(slowest or 1.0))
    if domain.span and not domain.periods:
        rate = max(rate, 1 / (domain.span[1] - domain.span[0]))
    allowed = rate_aim * max(rate, 1e-100) * fitter.allowed[space.slow]
    rates, lifts = (
        [_rate_series(fitter, patch, allowed) for patch in patches],
        [_lift_series(fitter, patch) for patch in patches],
    )
    return ReducedModel(
        coordinates=domain.coordinates,
        variables=request.family().variables,
        parameters=dict(zip(domain.parameters, request.defaults.tolist(), strict=True)),
        low=domain.low,
        high=domain.high,
        periods=domain.periods,
        edges=sorted({end for patch in patches for end in patch.piece or ()}),
        rates=[(series.terms, series.coefficients) for series in rates],
        lifts=[(series.terms, series.coefficients) for series in lifts],
        offset=space.offset,
        modes=space.modes,
        centres=domain.tube and domain.tube.centres,
        shapes=domain.tube and domain.tube.shapes,
    )


def _rate_series(fitter: Fitter, patch: Patch, allowed: Array) -> Series:
    """A series for g, to within allowed (p,) if the manifold's own error lets it."""

    def rates(sites: Array) -> Array:
        return correct(fitter.space, patch, sites, fitter.allowed, iterations=2).rate

    return _approximate(fitter, patch, rates, linear_terms(fitter.domain.periodic), allowed)


def _lift_series(fitter: Fitter, patch: Patch) -> Series:
    """A series for what the model's lift evaluates: the full state, or the amplitudes of the modes."""
    series = patch.series
    allowed: Array = fitter.allowed
    if fitter.space.modes is None and len(fitter.space.kept) < len(fitter.sizes):
        allowed = fitter.allowed_in_full
        series = _approximate(
            fitter,
            patch,
            lambda sites: fitter.space.expand(sites, patch(sites)),
            series.terms,
            allowed * fitter.aim / 4,
        )
    return series.pruned(allowed * fitter.aim / 4)


def _approximate(
    fitter: Fitter, patch: Patch, function: Callable[[Array], Array], terms: Indices, allowed: Array
) -> Series:
    domain = fitter.domain
    sites: Array = domain.corners(32, patch.piece, fitter.random)
    values, series = function(sites), None
    history: list[tuple[int, float]] = []
    while True:
        count = max(100, 3 * len(terms), len(sites) // 2)
        new = domain.draw(count, patch.piece, fitter.random, FOR_FITS)
        sites, values = np.vstack([sites, new]), np.vstack([values, function(new)])
        if series is not None:
            errors = abs(series(domain.x(new, patch.piece)) - values[-count:]) / allowed
            history.append((len(sites), float(np.nan_to_num(errors).max())))
            if history[-1][1] <= 1 or has_stalled(history, 4 * len(patch.series.terms)):
                break
            if len(terms) >= MOST_TERMS - len(domain.periodic) or fitter.sampler.out_of_time():
                break
        finite = np.isfinite(values).all(axis=1)
        if not finite.any():
            return Series(domain.periodic, terms, np.zeros((len(terms), len(allowed))))
        design = values_at(domain.periodic, domain.x(sites[finite], patch.piece))
        series = fit(
            domain.periodic, terms, design, values[finite], allowed / 2, min(MOST_TERMS, len(sites) // 3)
        )
        terms = series.terms
    return series.pruned(allowed / 2)

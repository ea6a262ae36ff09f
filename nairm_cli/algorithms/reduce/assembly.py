"""From the fitted manifold to a model: the series for its rate and its lift, which need no solves."""

from collections.abc import Callable

import numpy as np

from nairm_cli.algorithms.reduce.fitting import FOR_FITS, MOST_TERMS, Fitter, has_stalled
from nairm_cli.algorithms.reduce.invariance import Patch, correct
from nairm_cli.algorithms.reduce.model import ReducedModel
from nairm_cli.algorithms.reduce.sites import Sites
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.series import Indices, Series, fit, linear_terms, values_at

FEW_SITES = 32  # enough for a median, or for the corners of five axes
FRESH = 100  # the least number of new sites on which a series is tested, and then fitted


def assembled(fitter: Fitter, rate_aim: float) -> ReducedModel:
    """An error ε in g moves a solution by about ε times the slowest time scale, which sets g's tolerance."""
    domain, space, request = fitter.domain, fitter.space, fitter.request
    patches, slowest = [part.patch for part in fitter.parts if part.patch], []
    for patch in patches:
        sites = domain.draw(FEW_SITES, patch.piece, fitter.random, FOR_FITS)
        slowest += correct(space, patch, sites, fitter.allowed).slowest(domain.widths).tolist()
    rate = max(np.median(slowest or 1.0), 1 / np.ptp(domain.finite_span or (0, np.inf))) or 1.0
    rates = [_rate_series(fitter, patch, rate_aim * rate * fitter.allowed[space.slow]) for patch in patches]
    lifts = [_lift_series(fitter, patch) for patch in patches]
    model = ReducedModel(
        coordinates=domain.coordinates,
        variables=request.family().variables,
        parameters=dict(zip(domain.parameters, request.defaults.tolist(), strict=True)),
        low=domain.low,
        high=domain.high,
        tol=request.options.tol,
        periods=domain.periods,
        edges=sorted({end for patch in patches for end in patch.piece or ()}),
        rates=[(series.terms, series.coefficients) for series in rates],
        lifts=[(series.terms, series.coefficients) for series in lifts],
        offset=space.offset,
        modes=space.modes,
        centres=domain.tube and domain.tube.centres,
        shapes=domain.tube and domain.tube.shapes,
    )
    model.sizes = fitter.allowance.full / fitter.tol
    return model


def _rate_series(fitter: Fitter, patch: Patch, allowed: Array) -> Series:
    """A series for g, to within allowed (p,) if the manifold's own error lets it."""

    def rates(sites: Sites) -> Array:
        return correct(fitter.space, patch, sites, fitter.allowed, iterations=2).rate

    return _approximate(fitter, patch, rates, linear_terms(fitter.domain.periodic), allowed)


def _lift_series(fitter: Fitter, patch: Patch) -> Series:
    """A series for what the model's lift evaluates: the full state, or the amplitudes of the modes."""
    space, share = fitter.space, fitter.aim / 4
    if space.modes is not None or len(space.kept) == space.family().d:
        return patch.series.pruned(share * fitter.allowed)
    allowed = share * fitter.allowance.full
    series = _approximate(fitter, patch, lambda at: space.expand(at, patch(at)), patch.series.terms, allowed)
    return series.pruned(allowed)


def _approximate(
    fitter: Fitter, patch: Patch, function: Callable[[Sites], Array], terms: Indices, allowed: Array
) -> Series:
    domain = fitter.domain
    sites = domain.corners(FEW_SITES, patch.piece, fitter.random)
    values, series = function(sites), None
    history: list[tuple[int, float]] = []
    while True:
        new = domain.draw(max(FRESH, 3 * len(terms), len(sites) // 2), patch.piece, fitter.random, FOR_FITS)
        sites, values = sites + new, np.vstack([values, function(new)])
        if series is not None:
            errors = abs(series(domain.x(new, patch.piece)) - values[-len(new) :]) / allowed
            history.append((len(sites), float(np.nan_to_num(errors).max())))
            if history[-1][1] <= 1 or has_stalled(history, 4 * len(patch.series.terms)):
                break
            if series.is_full(MOST_TERMS) or fitter.sampler.out_of_time():
                break
        finite = np.isfinite(values).all(axis=1)
        if not finite.any():
            return Series(domain.periodic, terms, np.zeros((len(terms), len(allowed))))
        design = values_at(domain.periodic, domain.x(sites[finite], patch.piece))
        most = min(MOST_TERMS, len(sites) // 3)
        series = fit(domain.periodic, terms, design, values[finite], allowed / 2, most)
        terms = series.terms
    return series.pruned(allowed / 2)

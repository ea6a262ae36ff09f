"""From the fitted manifold to a model: the series for its rate and its lift, which need no solves."""

import numpy as np

from nairm_cli.algorithms.reduce.approximation import FEW_SITES, on_patch
from nairm_cli.algorithms.reduce.fitting import FOR_FITS, Fitter
from nairm_cli.algorithms.reduce.invariance import Patch, correct, solve_each
from nairm_cli.algorithms.reduce.model import ReducedModel
from nairm_cli.algorithms.reduce.relative import falling_coordinates, vanishing_series
from nairm_cli.algorithms.reduce.sites import Sites
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.series import Indices, Series, linear_terms

TIME_SCALES = 20  # of the slowest direction: how long a model is followed, where nothing else says


def assembled(fitter: Fitter, rate_aim: float) -> ReducedModel:
    """rate_aim is the share of the error allowed in y that the error of g may cause."""
    domain, space, request = fitter.domain, fitter.space, fitter.request
    patches = [part.patch for part in fitter.parts if part.patch]
    rates = [_rate_series(fitter, patch, rate_aim * _rate_errors(fitter, patch)) for patch in patches]
    lifts = [_lift_series(fitter, patch) for patch in patches]
    floors = np.zeros(domain.p)
    if request.options.relative:
        pairs = [
            vanishing_series(fitter, *each, rate_aim) for each in zip(patches, rates, lifts, strict=True)
        ]
        rates, lifts = map(list, zip(*pairs, strict=True))
        falling = falling_coordinates(fitter)
        floors[falling] = fitter.allowance.coordinates[falling] / np.exp(fitter.allowance.e_folds)

    def of_parameters(series: Series | None) -> list[tuple[Indices, Array]]:
        return [(np.pad(series.terms, ((0, 0), (domain.p, 0))), series.coefficients)] if series else []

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
        knees=domain.knees,
        floors=floors if floors.any() else None,
        clocks=of_parameters(domain.clock),
        scales=of_parameters(space.scale.series if space.scale else None),
        weights=space.weights,
        offset=space.offset,
        modes=space.modes,
        centres=domain.tube and domain.tube.centres,
        shapes=domain.tube and domain.tube.shapes,
    )
    model.sizes = fitter.allowance.asked / fitter.tol
    return model


def _rate_errors(fitter: Fitter, patch: Patch) -> Array:
    """The errors (p,) in g that would move y by as much as is allowed, at a typical site.

    A steady error ε moves a solution by (σ − Dg)⁻¹ ε, where σ is 1 over the time for which it acts.
    """
    domain, allowed = fitter.domain, fitter.allowed[fitter.space.slow]
    found = correct(
        fitter.space, patch, domain.draw(FEW_SITES, patch.piece, fitter.random, FOR_FITS), fitter.allowed
    )
    length = np.ptp(domain.finite_span or (0, np.inf))
    length = fitter.request.end - fitter.request.first if fitter.request.options.is_experiment else length
    widths = domain.widths[: domain.p - fitter.request.members.own.free]  # free inputs have no time scale
    sigma = max(np.median(found.slowest(widths).tolist() or 1.0) / TIME_SCALES, 1 / length) or 1.0
    identity = np.broadcast_to(np.eye(domain.p), found.along.shape)
    moves = abs(solve_each(sigma * identity - found.along * allowed / allowed[:, None], identity)).sum(axis=1)
    moves = moves[np.isfinite(moves).all(axis=1)]
    return allowed / np.minimum(np.median(moves, axis=0) if len(moves) else np.inf, 1 / sigma)


def _rate_series(fitter: Fitter, patch: Patch, allowed: Array) -> Series:
    """A series for g, to within allowed (p,) if the manifold's own error lets it."""

    def rates(sites: Sites) -> Array:
        return correct(fitter.space, patch, sites, fitter.allowed, iterations=2).rate

    # Terms are found in many rounds, for which there may be no time. Those of the manifold serve at once.
    terms = patch.series.terms if fitter.budget.out_of_time() else linear_terms(fitter.domain.periodic)
    return on_patch(fitter, patch, rates, terms, allowed)


def _lift_series(fitter: Fitter, patch: Patch) -> Series:
    """A series for what the model's lift evaluates: the full state, or the amplitudes of the modes."""
    space, share = fitter.space, fitter.aim / 4
    if space.modes is not None or (len(space.kept) == space.family().d and space.weights is None):
        return patch.series.pruned(share * fitter.allowed)
    allowed = share * fitter.allowance.full
    series = on_patch(fitter, patch, lambda at: space.expand(at, patch(at)), patch.series.terms, allowed)
    return series.pruned(allowed)

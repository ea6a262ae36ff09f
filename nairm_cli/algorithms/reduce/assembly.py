"""From the fitted manifold to a model: the series for its rate and its lift, which need no solves."""

from collections.abc import Callable
from dataclasses import replace
from itertools import chain, repeat

import numpy as np

from nairm_cli.algorithms.reduce.budget import Phase
from nairm_cli.algorithms.reduce.fitting import FOR_FITS, MOST_TERMS, Fitter, has_stalled
from nairm_cli.algorithms.reduce.invariance import Patch, correct, solve_each
from nairm_cli.algorithms.reduce.model import ReducedModel
from nairm_cli.algorithms.reduce.sites import Sites
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.series import Indices, Series, fit, linear_terms, values_at

FEW_SITES = 32  # enough for a median, or for the corners of five axes
TIME_SCALES = 20  # of the slowest direction: how long a model is followed, where nothing else says
TUBE_PATIENCE = 2500  # sites before a fit in a tube has stalled: its first errors, at the rim, are erratic
FRESH = 100  # the least number of new sites on which a series is tested, and then fitted


def assembled(fitter: Fitter, rate_aim: float) -> ReducedModel:
    """rate_aim is the share of the error allowed in y that the error of g may cause."""
    domain, space, request = fitter.domain, fitter.space, fitter.request
    patches = [part.patch for part in fitter.parts if part.patch]
    rates = [_rate_series(fitter, patch, rate_aim * _rate_errors(fitter, patch)) for patch in patches]
    lifts = [_lift_series(fitter, patch) for patch in patches]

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
        clocks=of_parameters(domain.clock),
        scales=of_parameters(space.scale.series if space.scale else None),
        weights=space.weights,
        offset=space.offset,
        modes=space.modes,
        centres=domain.tube and domain.tube.centres,
        shapes=domain.tube and domain.tube.shapes,
    )
    model.sizes = fitter.allowance.full / fitter.tol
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
    return _approximate(fitter, patch, rates, terms, allowed)


def _lift_series(fitter: Fitter, patch: Patch) -> Series:
    """A series for what the model's lift evaluates: the full state, or the amplitudes of the modes."""
    space, share = fitter.space, fitter.aim / 4
    if space.modes is not None or (len(space.kept) == space.family().d and space.weights is None):
        return patch.series.pruned(share * fitter.allowed)
    allowed = share * fitter.allowance.full
    series = _approximate(fitter, patch, lambda at: space.expand(at, patch(at)), patch.series.terms, allowed)
    return series.pruned(allowed)


def _approximate(
    fitter: Fitter, patch: Patch, function: Callable[[Sites], Array], terms: Indices, allowed: Array
) -> Series:
    domain, least = fitter.domain, 0 if fitter.budget.out_of_time(Phase.RATE) else FRESH
    return approximate(
        domain.corners(FEW_SITES, patch.piece, fitter.random),
        lambda count, series, known: fitter.informative(
            max(least, count), patch.piece, series, known, FOR_FITS
        ),
        lambda sites: domain.x(sites, patch.piece),
        function,
        Series(domain.periodic, terms, np.empty(0)),
        allowed,
        lambda: fitter.budget.out_of_time(Phase.RATE),
        max(4 * len(patch.series.terms), TUBE_PATIENCE if domain.tube else 0),
    )[0]


def approximate(
    sites: Sites,
    draw: Callable[[int, Series, Sites], Sites],
    x: Callable[[Sites], Array],
    function: Callable[[Sites], Array],
    first: Series,
    allowed: Array,
    out_of_time: Callable[[], bool],
    patience: int,
) -> tuple[Series, float]:
    """A series for the function that grows from the terms of first, and its error over allowed (q,).

    Each new set of sites tests the series, and is then added to those given. Values that are not finite are
    left out. The error may be called stalled once there are `patience` sites.
    """
    values, terms, error = function(sites), first.terms, np.inf
    series = replace(first, coefficients=np.zeros((len(terms), len(allowed))))
    history: list[tuple[int, float]] = []
    for is_fitted in chain([False], repeat(True)):
        new = draw(max(3 * len(series.terms), len(sites) // 2), series, sites)
        sites, values = sites + new, np.vstack([values, fresh := function(new)])
        finite = np.isfinite(values).all(axis=1)
        if np.count_nonzero(finite) < 2 * len(linear_terms(series.periodic)):
            break
        if is_fitted:
            errors = (abs(series(x(new)) - fresh) / allowed)[np.isfinite(fresh).all(axis=1)]
            history.append((len(sites), error := float(errors.max()) if errors.size else np.inf))
            if error <= 1 or has_stalled(history, patience) or not errors.size:
                break
        design, most = values_at(series.periodic, x(sites[finite])), min(MOST_TERMS, finite.sum() // 3)
        series = fit(series.periodic, series.terms, design, values[finite], allowed / 2, most)
        if series.is_full(MOST_TERMS) or out_of_time():
            break
    return series.pruned(allowed / 2), error

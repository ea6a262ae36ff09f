"""A series for a function that can be evaluated at any site, grown until it passes a test at new ones."""

from collections.abc import Callable
from dataclasses import replace
from itertools import chain, repeat

import numpy as np

from nairm_cli.algorithms.reduce.budget import Phase
from nairm_cli.algorithms.reduce.fitting import FOR_FITS, MOST_TERMS, Fitter, has_stalled
from nairm_cli.algorithms.reduce.invariance import Patch
from nairm_cli.algorithms.reduce.sites import Sites
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.series import Indices, Series, fit, linear_terms, values_at

FEW_SITES = 32  # enough for a median, or for the corners of five axes
TUBE_PATIENCE = 2500  # sites before a fit in a tube has stalled: its first errors, at the rim, are erratic
FRESH = 100  # the least number of new sites on which a series is tested, and then fitted

# From sites and the values (m, q) there: the least-squares matrix as a function of the terms, and the data.
System = Callable[[Sites, Array], tuple[Callable[[Indices], Array], Array]]


def on_patch(
    fitter: Fitter,
    patch: Patch,
    function: Callable[[Sites], Array],
    terms: Indices,
    allowed: Array,
    system: System | None = None,
) -> Series:
    """approximate() over the domain, on the patch's piece of time."""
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
        system,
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
    system: System | None = None,
) -> tuple[Series, float]:
    """A series for the function that grows from the terms of first, and its error over allowed (q,).

    Each new set of sites tests the series, and is then added to those given. Values that are not finite are
    left out. The error may be called stalled once there are `patience` sites. With a system, the errors are
    its residuals, and small terms are kept.
    """
    rows = system or (lambda sites, values: (values_at(first.periodic, x(sites)), values))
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
            design, data = rows(new[known := np.isfinite(fresh).all(axis=1)], fresh[known])
            errors = abs(design(series.terms) @ series.coefficients - data) / allowed
            history.append((len(sites), error := float(errors.max()) if errors.size else np.inf))
            if error <= 1 or has_stalled(history, patience) or not errors.size:
                break
        most = min(MOST_TERMS, finite.sum() // 3)
        series = fit(series.periodic, series.terms, *rows(sites[finite], values[finite]), allowed / 2, most)
        if series.is_full(MOST_TERMS) or out_of_time():
            break
    return series if system else series.pruned(allowed / 2), error

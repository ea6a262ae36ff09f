"""Relative accuracy for variables that fall by decades, as a drug does once the doses end.

They fall to a set u_Z = 0 that no solution leaves. The coordinates y_S made of them vanish there, and so do
those coordinates' rates. A series that is merely near zero there soon has no digit left. So these are fitted
again, relative to their own values, in functions φ(x) − φ(x with y_S = 0), which vanish exactly.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nairm_cli.algorithms.reduce.approximation import FEW_SITES, on_patch
from nairm_cli.algorithms.reduce.fitting import FOR_FITS, Fitter
from nairm_cli.algorithms.reduce.invariance import Patch, correct
from nairm_cli.algorithms.reduce.sites import Sites
from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.series import Indices, Series, basis, linear_terms

# Of their sizes: how far down values count as relative, in each pass. The first has the plain fit's absolute
# errors to lose, and in the last, rounding must stay below tol.
ROUGH, DEPTH = 0.3, 1e-6
CROSSING = 0.1  # of its typical ratio to y_S: the least size of a function that passes through zero


def _refitted(
    fitter: Fitter,
    patch: Patch,
    series: Series,
    function: Callable[[Sites], Array],
    outputs: Indices,
    share: float,
    depth: float,
) -> Series:
    """With these outputs fitted to those of the function, to this share of each value."""
    domain, falling, periodic = fitter.domain, falling_coordinates(fitter), series.periodic

    def arguments(sites: Sites) -> list[Array]:
        gone = replace(sites, y=sites.y * ~np.isin(np.arange(domain.p), falling))
        return [domain.x(each, patch.piece) for each in (sites, gone)]

    def left(sites: Sites) -> Array:
        return (abs(sites.y) / fitter.allowance.coordinates)[:, falling].sum(axis=1, keepdims=True) + depth

    def fitted(j: int, typical: float) -> Series:
        def system(sites: Sites, values: Array) -> tuple[Callable[[Indices], Array], Array]:
            (x, zero), sizes = arguments(sites), abs(values) + CROSSING * typical * left(sites)
            return (
                lambda terms: (basis(periodic, terms, x) - basis(periodic, terms, zero)) / sizes,
                values / sizes,
            )

        first, allowed = linear_terms(periodic), np.array([share])
        return on_patch(fitter, patch, lambda sites: function(sites)[:, [j]], first, allowed, system)

    some = domain.draw(FEW_SITES, patch.piece, fitter.random, FOR_FITS)
    ratios, zero = np.nanmedian(abs(function(some)) / left(some), axis=0), arguments(some)[1][0]
    for j in outputs.tolist():
        found = fitted(j, ratios[j] or 1.0)
        series = _with_output(series, j, _less_its_value(found, domain.time_axes + falling, zero))
    return series


def _less_its_value(series: Series, axes: Indices, zero: Array) -> Series:
    """The series less itself with these axes at their places in zero, in plain terms."""
    on_axes = series.terms * np.isin(np.arange(len(zero)), axes)
    there = basis(series.periodic, on_axes, zero[None]).T * series.coefficients
    return Series(
        series.periodic,
        np.vstack([series.terms, series.terms - on_axes]),
        np.vstack([series.coefficients, -there]),
    )


def _with_output(series: Series, j: int, output: Series) -> Series:
    terms, places = np.unique(np.vstack([series.terms, output.terms]), axis=0, return_inverse=True)
    old, new = np.split(places.ravel(), [len(series.terms)])
    coefficients = np.zeros((len(terms), series.coefficients.shape[1]))
    coefficients[old], coefficients[:, j] = series.coefficients, 0
    np.add.at(coefficients[:, j], new, output.coefficients[:, 0])
    used = coefficients.any(axis=1)
    return Series(series.periodic, terms[used], coefficients[used])


def falling_coordinates(fitter: Fitter) -> Indices:
    """S. Raises a SolveError if there is none."""
    space, vanishing = fitter.space, fitter.request.vanishing
    weights = np.eye(len(vanishing))[space.chart] if space.weights is None else space.weights
    if not (space.exact and len(falling := np.flatnonzero(~weights[:, ~vanishing].any(axis=1)))):
        raise SolveError(
            f"None of {', '.join(fitter.domain.coordinates)} falls to zero with the variables of "
            "reduce.relative, so no model in those coordinates keeps their digits. Remove that setting."
        )
    return falling


def vanishing_series(
    fitter: Fitter, patch: Patch, rate: Series, lift: Series, rate_aim: float
) -> tuple[Series, Series]:
    """The rate and the lift, with the outputs that vanish fitted again."""
    space, vanishing, tol = fitter.space, fitter.request.vanishing, fitter.tol / fitter.allowance.e_folds

    def corrected(sites: Sites) -> Array:
        found = correct(space, patch, sites, fitter.allowed, iterations=2)
        return found.v + found.delta

    def rates(sites: Sites) -> Array:
        return correct(space, patch, sites, fitter.allowed, iterations=2).rate

    def states(sites: Sites) -> Array:
        return space.expand(sites, corrected(sites))

    # Once U vanishes its errors do too, and each correction lessens them by about the ratio of the rates.
    fast, falling = space.fast[vanishing[space.kept[space.fast]]], falling_coordinates(fitter)
    for depth in ROUGH, DEPTH:
        patch = replace(
            patch,
            series=_refitted(fitter, patch, patch.series, corrected, fast, fitter.aim * fitter.tol, depth),
        )
    return (
        _refitted(fitter, patch, rate, rates, falling, 2 * rate_aim * tol, DEPTH),
        _refitted(fitter, patch, lift, states, np.flatnonzero(vanishing), fitter.aim * fitter.tol, DEPTH),
    )

"""Logarithmic axes for an experiment's coordinates.

A drug saturates its target at a small share of a dose. All that the manifold does is then crowded at one end
of a plain axis, and takes a high degree. On the axis asinh(y / knee) it is spread out.
"""

import numpy as np

from nairm_cli.algorithms.reduce.sampling import States
from nairm_cli.algorithms.reduce.solutions import Solutions, spread
from nairm_cli.algorithms.reduce.spaces import Space
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.series import fit, linear_terms, values_at

SHARES = 1 / 8, 1 / 32, 1 / 128, 1 / 512  # of a coordinate's largest value: the knees that are tried, in turn
STATES, TERMS = 400, 12  # of a trial fit; the second for each axis
BETTER = 0.5  # a knee must leave at most this share of the error, since it makes a straight line a curve


def knees_for(solutions: Solutions, space: Space) -> Array:
    """Those (p,) with which a short series fits the settled solutions best; 0 for none."""
    settle, knees = solutions.request.settle or 0.0, np.zeros(len(space.slow))
    legs = [leg[leg.t >= leg.t[0] + settle] for each in solutions for leg in each.legs]
    legs = [leg for leg in legs if len(leg)]
    if not (space.exact and legs) or solutions.request.domain.time_axes:  # the trial fit has no axis of time
        return knees
    states = States.joined([leg[spread(leg.v, 2 + STATES // len(legs))] for leg in legs])
    y, sizes = space.coordinates(states.v), abs(states.v).max(axis=0) + np.finfo(float).tiny
    domain, tol = solutions.request.domain, solutions.request.options.tol

    def error(knees: Array) -> float:
        z = np.where(knees, np.arcsinh(y / np.where(knees, knees, 1)), y)
        x = 2 * (z - z.min(axis=0)) / (np.ptp(z, axis=0) + np.finfo(float).tiny) - 1
        x = np.hstack([x, np.delete(domain.scaled(states.parameters), domain.inert, axis=1)])
        flat, most = (False,) * x.shape[1], min(TERMS * x.shape[1], len(x) // 3)
        series = fit(flat, linear_terms(flat), values_at(flat, x), states.v, tol * sizes / 10, most)
        return max(float((abs(series(x) - states.v) / sizes).max()), tol / 10)

    least = error(knees)
    for i in np.flatnonzero((y >= 0).all(axis=0) & (y.min(axis=0) < SHARES[0] * y.max(axis=0))):
        for share in SHARES:
            tried = np.where(np.arange(len(knees)) == i, share * y[:, i].max(), knees)
            found = error(tried)
            if not found < BETTER * least:
                break
            knees, least = tried, found
    return knees

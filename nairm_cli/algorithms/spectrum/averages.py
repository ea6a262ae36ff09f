"""Exponents as time averages of the growth rates, with their uncertainty.

Everything here works on a record: times t (n,), and the summed logarithms of growth up to them, (n, k).

A plain average is best for chaos, but on a periodic or quasiperiodic solution it is off by about
1/duration. There an average weighted by a smooth bump converges faster than any power of the duration
(Das, Saiki, Sander and Yorke's weighted Birkhoff average). Both are formed, and the weighted one is
taken only where it is far more certain.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from nairm_cli.numerics.arrays import Array

SEGMENTS = 10  # of the plain average, whose scatter gives its uncertainty
STUDENT = 2.26  # standard errors in a 95% interval from that many
HALVES = 5  # overlapping halves of the duration, whose scatter gives the weighted average's uncertainty
CLEARLY_BETTER = 10.0
BUMP_POINTS = 4097


@dataclass(frozen=True)
class Averages:
    """The mean rate of each column of a record."""

    means: Array  # (k,)
    noise: Array  # (k,): what the finite duration leaves uncertain, at about 95%
    weighted: bool


def at(t: Array, sums: Array, times: Array) -> Array:
    """The record at other times (m,), by linear interpolation, (m, k)."""
    return np.array([np.interp(times, t, column) for column in sums.T]).T


def average(t: Array, sums: Array) -> Averages:
    """The mean rates. t counts from the first state, so that t[0] is the transient."""
    duration = t[-1] - t[0]
    # A rate that nears its limit like 1/t is further from it than its halves are from each other.
    reach = (t[0] + t[-1]) / duration

    parts = np.diff(at(t, sums, np.linspace(t[0], t[-1], SEGMENTS + 1)), axis=0) * SEGMENTS / duration
    plain_noise = STUDENT * parts.std(axis=0, ddof=1) / SEGMENTS**0.5
    trend = np.diff(parts, axis=0)
    drifting = (trend > 0).all(axis=0) | (trend < 0).all(axis=0)
    drift = np.abs(parts[: SEGMENTS // 2].mean(axis=0) - parts[SEGMENTS // 2 :].mean(axis=0))
    plain_noise = np.maximum(plain_noise, drifting * reach * drift)

    rates = np.diff(sums, axis=0) / np.diff(t)[:, None]
    firsts = t[0] + np.linspace(0, duration / 2, HALVES)
    halves = np.array([_weighted(t, rates, first, duration / 2) for first in firsts])
    plain, weighted = parts.mean(axis=0), _weighted(t, rates, t[0], duration)
    # Halves that are whole periods apart agree with each other, but not with the whole.
    weighted_noise = reach * np.ptp([*halves, weighted], axis=0)
    # Segments that happen to be whole periods agree with each other, but not with the weighted average.
    plain_noise = np.maximum(
        plain_noise, np.abs(plain - weighted) + np.minimum(weighted_noise, plain_noise / 2)
    )
    if CLEARLY_BETTER * weighted_noise.max() < plain_noise.max():
        return Averages(weighted, weighted_noise, True)
    return Averages(plain, plain_noise, False)


def _weighted(t: Array, rates: Array, first: float, length: float) -> Array:
    return np.diff(np.interp((t - first) / length, *_bump())) @ rates


@cache
def _bump() -> tuple[Array, Array]:
    """Points s of [0, 1], and the integral up to them of exp(−1/(s (1 − s))), normalised."""
    s = np.linspace(0, 1, BUMP_POINTS)
    middles = (s[1:] + s[:-1]) / 2
    integral = np.concatenate([[0], np.cumsum(np.exp(-1 / (middles * (1 - middles))))])
    return s, integral / integral[-1]

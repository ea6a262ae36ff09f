"""The two tests that a point must pass besides its tolerance: a gap, and the right sheet."""

from typing import Any

import numpy as np

from nairm_cli.numerics.arrays import Array

GAP_OVER_WINDOW = np.log(30)  # the separation that proves a gap: more than non-normality gives a complex pair
GAP_OVER_HALF = np.log(5)  # that over the half nearer τ, which merely algebraic separation cannot reach
LEAST_GROWTH = 1.02  # of T, where the gap is not proved
LOWEST_ESTIMATE = 3.0  # an error may be this many times its estimate: the calibration study's criterion


def gap_growth(whole: Any, half: Any) -> Any:
    """The factor (…,) by which T must grow to prove a gap; at most 1 where it is proved.

    whole and half (…,) are the e-folds by which directions p and p + 1 separate over the window, and over
    its half nearer τ. That measures the dichotomy of the paper's (H1) along the solution.
    """
    with np.errstate(all="ignore"):
        slope = np.maximum(whole - half, 0.0)
        lacking = np.maximum((GAP_OVER_WINDOW - whole) / 2, GAP_OVER_HALF - half)
        spare = np.maximum(np.divide(GAP_OVER_WINDOW, whole), np.divide(GAP_OVER_HALF, half))
        return np.where(lacking <= 0, spare, np.fmin(LEAST_GROWTH + lacking / slope, np.inf))


def on_other_sheets(u: Array, other: Array, errors: Array, tolerance: Array | float) -> Any:
    """Whether two points (…, d) differ by more than the sum of their errors and the tolerance explain.

    The result is (…,), and false for NaN.
    """
    return (np.abs(u - other) > LOWEST_ESTIMATE * errors + tolerance).any(axis=-1)

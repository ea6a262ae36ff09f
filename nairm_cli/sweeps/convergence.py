"""What a sweep over T shows: the best window, and how fast the error falls on the way to it."""

import math
from collections.abc import Iterable, Sequence
from statistics import linear_regression

from nairm_cli.jobs import Summary

KEYS = ("measure", "best_T", "rate", "estimate_best_T", "estimate_rate")
# Errors this close to the least one already feel whatever sets the floor, and would flatten the slope.
FLOOR_FACTOR = 10.0
FLOOR_SHARE = 0.25  # but the floor takes at most this share of the decades through which the error falls


def best_and_rate(errors: Sequence[tuple[float, float]]) -> tuple[float | None, float | None]:
    """From pairs (T, error): the T of least error, and r of the fit error ≈ C exp(−r T) before the floor."""
    if not errors:
        return None, None
    best, least = min(sorted(errors), key=lambda pair: pair[1])
    falling = {T: error for T, error in sorted(errors) if error > 0 and best >= T}
    if len(falling) < 2:
        return best, None
    floor = least * min(FLOOR_FACTOR, (max(falling.values()) / least) ** FLOOR_SHARE) if least else 0.0
    above = {T: error for T, error in falling.items() if error > floor}
    fitted = above if len(above) >= 2 else falling
    rate = -linear_regression(list(fitted), [math.log(error) for error in fitted.values()]).slope
    return best, rate if rate > 0 else None  # errors that rise on the whole have no rate of falling


def convergence(rows: Iterable[Summary]) -> Summary:
    """The entries KEYS. best_T and rate go by the error against the reference, if there is one."""
    rows = [{key: row.get(key) for key in ("T", "error", "error_estimate")} for row in rows]

    def by(key: str) -> tuple[float | None, float | None]:
        return best_and_rate([(row["T"], row[key]) for row in rows if row.get(key) is not None])

    measure = "error" if any(row.get("error") is not None for row in rows) else "error_estimate"
    return dict(zip(KEYS, (measure, *by(measure), *by("error_estimate")), strict=True))

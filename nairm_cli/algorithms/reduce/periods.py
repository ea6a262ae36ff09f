"""Whether a model may be used at any t: f must be steady, or repeat exactly, however far off t is."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from nairm_cli.algorithms.reduce.forcing import HARMONICS, MARGIN, ROUNDING, SAMPLES, Forcing, between
from nairm_cli.errors import InputError
from nairm_cli.numerics.arrays import Array
from nairm_cli.problems.equations.switches import Switches

EPS = float(np.finfo(float).eps)
FARTHEST = 1e12  # periods: there the rounding of t is 1e-4 of one
DECADES = 24  # a steady f is sampled from 10⁻²⁴ to 10²⁴, since t may have any unit
PER_DECADE, PER_SPAN = 4, 32  # samples of f: on each side of t = 0, and in a span that is searched for breaks
NEARBY = 100  # periods, in which every break is looked for, even of a Python model
ROUNDED = 1e-4  # a period that is off by less than this share was rounded, and is corrected
OFFSETS, STRETCH = 33, 8  # a correction tries so many phases, and then looks this many times further ahead
RETURNS = 1_000_000  # multiples of the first period, among which the others' phases nearly return
COMMENSURATE = 12  # the largest denominator at which two periods are taken for parts of one
KEY = ("reduce", "period")


def is_steady(forcing: Forcing) -> bool:
    """Whether f shows no dependence on t, on any scale."""
    if all(problem.autonomous for problem in forcing.problems):
        return True
    if any(len(problem.breaks) for problem in forcing.problems):
        return False
    scanned = [forcing.times(-span / 4, span, PER_SPAN) for span in float(NEARBY) ** np.arange(-2, 4)]
    rates = forcing(np.concatenate([*scanned, _far_times(forcing, 10.0**-DECADES, 10.0**DECADES)]))
    return bool((np.ptp(rates, axis=0) <= ROUNDING * abs(rates).max(axis=0)).all())


def exact_periods(forcing: Forcing, given: Sequence[float], tol: float) -> tuple[float, ...]:
    """The independent periods of f; a single one without its rounding. Raises InputError if f lacks them."""
    for problem in forcing.problems:
        if cause := problem.uncovered(np.inf) or problem.uncovered(-np.inf):
            raise InputError(f"reduce.period is for all times, but {cause}. Give a span, as reduce.t.", KEY)
    periods = _independent(given)
    if not (fault := _fault(forcing, periods, tol)):
        return periods
    better = _corrected(forcing, periods[0]) if len(periods) == 1 else np.inf
    if abs(better / periods[0] - 1) < ROUNDED and not _fault(forcing, (better,), tol):
        return (better,)
    what = f"the period {periods[0]:.9g}" if len(periods) == 1 else "these periods and no others"
    raise InputError(
        f"reduce.period: the forcing does not have {what}. {fault} Give the exact period, such as 2*pi, a "
        "list of all of them, or else a span reduce.t.",
        KEY,
    )


def _far_times(forcing: Forcing, least: float, most: float) -> Array:
    """Times of every size and both signs, and those of whatever is known to happen only once."""
    count = int(PER_DECADE * np.log10(most / least))
    sizes = least * (most / least) ** np.random.default_rng(0).random(count)
    times: list[Array] = [sizes, -sizes]
    for problem, speed in zip(forcing.problems, forcing.speeds, strict=True):
        lone: Any = (
            problem.finder.lone(-most / speed, most / speed) if isinstance(problem.finder, Switches) else []
        )
        times.append(speed * between(np.union1d(lone, problem.breaks)))
    return np.concatenate(times)


def _fault(forcing: Forcing, periods: Sequence[float], tol: float) -> str | None:
    """Where f fails to come back when every phase does, as a sentence. Several come back only nearly."""
    longest = max(periods)
    t = np.concatenate([forcing.times(0, span * longest, PER_SPAN) for span in (2, NEARBY)])
    variation = np.ptp(forcing(t), axis=0)
    if len(periods) == 1:
        t = np.append(t, _far_times(forcing, longest, FARTHEST * longest))
        other, miss = t % longest, 0.0
    else:
        multiples = np.arange(1, RETURNS)
        turns = multiples[:, None] * (periods[0] / np.array(periods))
        misses = abs(turns - turns.round()).max(axis=1)
        t = np.append(t, _far_times(forcing, longest, RETURNS * longest))
        other, miss = t - np.sign(t) * periods[0] * multiples[np.argmin(misses)], 2 * np.pi * misses.min()
    # Rounding, of t and of the period, moves the phase by a few times ε t.
    blur = 4 * 4 * EPS * np.maximum(abs(t), abs(other))
    now, then = forcing(t), forcing(other)
    rounding = ROUNDING * abs(then).max(axis=0) + abs(forcing(other + blur) - then)
    rounding += abs(forcing(other - blur) - then)
    wrong = np.argwhere(abs(now - then) > (tol / MARGIN + HARMONICS * miss) * variation + rounding)
    if not len(wrong):
        return None
    row, column = wrong[np.argmin(abs(t[wrong[:, 0]]))]
    name, change = forcing.problems[0].variables[column % forcing.problems[0].d], abs(now - then)[row, column]
    return f"The rate of {name} differs by {change:.2g} between t = {other[row]:.6g} and {t[row]:.9g}."


def _corrected(forcing: Forcing, period: float) -> float:
    """The period near this one, from the phase that f has after more and more repeats.

    The phases are only compared, since f may jump. Each round leaves an error of a fraction of the step
    between them, which the next round magnifies STRETCH times.
    """
    t = period * np.random.default_rng(0).random(SAMPLES // 2)
    now, offsets = forcing(t), np.linspace(-1, 1, OFFSETS) / (2 * HARMONICS)
    scale, repeats = np.ptp(now, axis=0) + ROUNDING * abs(now).max(axis=0), 1 / (2 * HARMONICS * 2 * ROUNDED)
    while repeats < FARTHEST:
        shifts = (round(repeats) + offsets) * period
        later = forcing(np.add.outer(shifts, t).ravel()).reshape(OFFSETS, *now.shape)
        misses = (abs(later - now)[..., scale > 0] / scale[scale > 0]).sum(axis=(1, 2))
        period, repeats = shifts[misses == misses.min()].mean() / round(repeats), STRETCH * repeats
    return float(period)


def _independent(periods: Sequence[float]) -> tuple[float, ...]:
    """The periods, with those in a ratio of small whole numbers replaced by their common one."""
    kept: list[float] = []
    for period in periods:
        for i, other in enumerate(kept):
            longer, shorter = max(period, other), min(period, other)
            ratio = Fraction(longer / shorter).limit_denominator(COMMENSURATE)
            if ratio.numerator <= COMMENSURATE and abs(longer / shorter / ratio - 1) < ROUNDING:
                kept[i] = longer * ratio.denominator
                break
        else:
            kept.append(period)
    return tuple(kept)

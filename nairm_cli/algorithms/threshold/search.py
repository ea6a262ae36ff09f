"""Thresholds by forward solutions alone: seeing them, narrowing them, and checking a value."""

import math
from collections.abc import Callable
from contextlib import nullcontext, suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nairm_cli.algorithms.threshold.runs import Judge, Run, Undecided
from nairm_cli.numerics.arrays import Array

LOOSE = 1e-5  # the integrator's tolerance, while only the rough place of a threshold is sought
TIGHTEST = 1e-13
MARGIN = 1e-2  # that tolerance over the relative distance from a threshold at which it must tell the side
TIGHTER = 30  # a check's tolerance is this many times smaller than that of the value which it checks
WIDEN = 8
STALE = 100  # an end of a bracket may have a tolerance this many times looser than its width calls for
CUT = 0.42  # of a bracket: off its middle, where a third of three evenly spaced fates would pass for a drift
GEOMETRIC = 30.0  # ends of one sign, with a greater ratio than this, are sampled evenly in the logarithm


class Unconfirmed(Exception):
    """Tighter solutions do not show a change of fate that loose ones did."""


class Bracket(NamedTuple):
    """Two solutions with different fates."""

    low: Run
    high: Run

    @property
    def ends(self) -> tuple[float, float]:
        return self.low.path.value, self.high.path.value

    @property
    def width(self) -> float:
        return self.ends[1] - self.ends[0]

    @property
    def middle(self) -> float:
        return sum(self.ends) / 2


def scan(judge: Judge, low: float, high: float, count: int) -> list[Run]:
    """The solutions for count values, ascending. The ends are followed first, and then the middle."""
    wide = low * high > 0 and max(high / low, low / high) > GEOMETRIC
    values = (np.geomspace if wide else np.linspace)(low, high, count).tolist()
    order = dict.fromkeys([low, high, values[count // 2], *values])
    runs: dict[float, Run] = {}
    for value in order:
        with suppress(Undecided) if len(runs) > 1 else nullcontext():  # a sample may hit a bifurcation
            runs[value] = judge.run(value, LOOSE)
    return [runs[value] for value in sorted(runs)]


def changes(judge: Judge, runs: list[Run]) -> list[Bracket]:
    """A lone solution that ends on an edge has hit a threshold exactly, and has no fate of its own."""
    on_edge = [True, *map(judge.is_on_edge, runs), True]
    runs = [run for k, run in enumerate(runs) if on_edge[k : k + 3] != [False, True, False]]
    return [Bracket(a, b) for a, b in pairwise(runs) if not judge.same(a, b)]


def halved(judge: Judge, bracket: Bracket, tolerance: float) -> list[Bracket]:
    """The halves in which the fate changes: none if it only drifted, and both if a third lies between."""
    runs = [bracket.low, judge.run(bracket.ends[0] + CUT * bracket.width, tolerance), bracket.high]
    return [] if judge.is_gradual(*runs) else changes(judge, runs)


def about(
    judge: Judge, value: float, reach: float, within: Array, tolerance: float, *, thorough: bool = False
) -> Bracket:
    """The solutions at value ± reach, or at the ends of within (2,). Their fates may be the same."""
    values = np.clip([value - reach, value + reach], *within).tolist()
    return Bracket(*(judge.run(each, tolerance, thorough=thorough) for each in values))


def tolerance_for(share: float) -> float:
    """For telling the side at this relative distance from a threshold."""
    return min(max(MARGIN * share, TIGHTEST), LOOSE)


def bisected(
    judge: Judge, bracket: Bracket, within: Array, rtol: float, size: float, report: Callable[[Bracket], None]
) -> Bracket | None:
    """A bracket no wider than rtol · size if that can be had; None if the fates prove to be the same.

    A root is found at one tolerance, and the fates on its two sides are checked at a tighter one. The true
    threshold is then in the bracket but for the tighter solutions' error, which is a fraction of its width.
    The bracket given is from loose solutions, so the threshold may be anywhere in within (2,).
    report is told each bracket that has been checked so.
    """
    tolerance, loosest = max(tolerance_for(rtol), TIGHTER * TIGHTEST), LOOSE
    reach, found = rtol * size / 2, bracket

    def side(run: Run) -> float:
        return judge.side(run, *bracket)

    def tolerance_at(width: float) -> float:
        return min(max(tolerance, tolerance_for(width / size)), loosest)

    while True:
        ends = [_Trial(run.path.value, side(run), loosest) for run in found]
        root, wide = _root(lambda *at: side(judge.run(*at)), ends, reach, tolerance_at), reach
        while True:
            found = about(judge, root, wide, within, tolerance / TIGHTER, thorough=True)
            if side(found.low) < 0 < side(found.high):
                break
            if wide >= np.ptp(within):
                raise Unconfirmed
            wide *= WIDEN
        if judge.same(*found):  # the attractor only moved
            return None
        report(found)
        if wide == reach or loosest == TIGHTER * TIGHTEST:
            return found
        tolerance = loosest = max(tolerance / TIGHTER, TIGHTER * TIGHTEST)


class _Trial(NamedTuple):
    value: float
    side: float
    tolerance: float


def _root(
    side: Callable[[float, float], float],
    trials: list[_Trial],
    reach: float,
    needed: Callable[[float], float],
) -> float:
    """To within reach / 2, where side(value, tolerance) turns positive between the two trials.

    This is Chandrupatla's method (Adv. Eng. Softw. 28, 1997): it interpolates where side is plainly smooth,
    and else bisects. needed(width) is the tolerance for bisecting so wide a bracket. A loose end may be on
    the wrong side, so one that has stayed for long is tried again.
    """

    def tried(value: float, tolerance: float) -> _Trial:
        return _Trial(value, side(value, tolerance), tolerance)

    newest = None
    while True:
        k = next((k for k, each in enumerate(trials) if each.side > 0), len(trials))
        if not 0 < k < len(trials):
            return trials[min(k, len(trials) - 1)].value
        width = trials[k].value - trials[k - 1].value
        tolerance, share = needed(width), 0.5
        if stale := [j for j in (k - 1, k) if trials[j].tolerance > STALE * tolerance]:
            trials[stale[0]] = tried(trials[stale[0]].value, tolerance)
            continue
        if width <= max(reach, 4 * math.ulp(trials[k].value)):
            return trials[k].value - width / 2
        near, far, beyond = (k, k - 1, k + 1) if newest == k else (k - 1, k, k - 2)
        (a, fa, _), (b, fb, _) = trials[near], trials[far]
        if 0 <= beyond < len(trials):
            c, fc, _ = trials[beyond]
            along, rise = (a - b) / (c - b), (fa - fb) / (fc - fb or math.inf)
            if rise**2 < along and (1 - rise) ** 2 < 1 - along:
                share = fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
                margin = min(0.5, 0.9 * reach / width)
                share, tolerance = min(max(share, margin), 1 - margin), needed(0.0)
        trials.insert(newest := k, tried(a + share * (b - a), tolerance))

"""Thresholds by forward solutions alone: seeing them, narrowing them, and checking a value."""

from collections.abc import Callable
from contextlib import nullcontext, suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nairm_cli.algorithms.threshold.runs import Judge, Run, Undecided
from nairm_cli.numerics.arrays import Array

LOOSE = 1e-5  # the integrator's tolerance, while only the rough place of a threshold is sought
TIGHTEST = 1e-13
MARGIN = 1e-3  # that tolerance over the relative distance from a threshold at which it must tell the side
TIGHTER = 30  # a check's tolerance is this many times smaller than that of the value which it checks
WIDEN = 8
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
    from scipy.optimize import brentq

    tolerance, reach, most = (
        max(tolerance_for(rtol), TIGHTER * TIGHTEST),
        rtol * size / 2,
        float(np.ptp(within)),
    )

    def is_around(pair: Bracket) -> bool:
        return judge.side(pair.low, *bracket) < 0 < judge.side(pair.high, *bracket)

    def surrounding(value: float, reach: float) -> Bracket:
        """The first of ever wider pairs about value that has the two fates."""
        while not is_around(pair := about(judge, value, reach, within, tolerance, thorough=True)):
            if reach >= most:
                raise Unconfirmed
            reach = min(WIDEN * reach, most)
        known.update(zip(pair.ends, pair, strict=True))
        return pair

    def side(value: float) -> float:
        return judge.side(known.get(value) or judge.run(value, tolerance), *bracket)

    known: dict[float, Run] = {}
    found = surrounding(bracket.middle, bracket.width / 2)
    while True:
        root = brentq(side, *found.ends, xtol=reach / 4, maxiter=200)
        tolerance = max(tolerance / TIGHTER, TIGHTEST)
        found = surrounding(root, reach)
        if judge.same(*found):  # the attractor only moved
            return None
        report(found)
        if found.width < WIDEN * reach or tolerance == TIGHTEST:
            return found

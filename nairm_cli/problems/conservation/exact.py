"""The laws of a known stoichiometry, by sparse elimination in 80 digits.

A law l holds along a direction c if |l·c| ≤ slack · |l|·|c|. Neither that test nor the choice of pivots
changes when a variable or a reaction is scaled. The slack admits constants that were rounded.
"""

from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal, localcontext

import numpy as np

from nairm_cli.numerics.arrays import Array
from nairm_cli.problems.conservation.rows import tidied
from nairm_cli.problems.structure import EXACT, Direction

SLACK = 1e-14  # some tens of roundings
SHARE_OF_FINEST = 1e-3  # the slack is also below this share of every constant, so that none can hide in it
# A pivot that has cancelled to 1/n of its terms magnifies rounding n times, so it is left till last.
LEAST_PIVOTS = (1e-1, 1e-3, 1e-6, 1e-10)

Law = dict[int, Decimal]  # the coefficient of each member


def null_space(directions: Sequence[Direction], d: int) -> Array:
    """A basis (c, d) of the laws that hold along every direction."""
    basis = _Basis(d)
    directions = sorted(directions, key=lambda each: (-_slack(each), len(each.changes)))
    with localcontext(EXACT):
        for least in LEAST_PIVOTS:
            basis.impose(directions, least)
        while basis.impose(directions, 0.0):  # the last pass has tested every law along every direction
            pass
        rows = np.zeros((len(basis.laws), d))
        for row, law in zip(rows, basis.laws.values(), strict=True):
            largest = max(map(abs, law.values()))
            row[list(law)] = [value / largest for value in law.values()]
    return tidied(rows, lambda law: worst_imbalance(law, directions) is None)


def worst_imbalance(law: Array, directions: Sequence[Direction]) -> tuple[Direction, float] | None:
    """The direction along which a law (d,) fails most, and by what share of its terms; None if it holds."""
    members = {i: Decimal(law[i]) for i in np.flatnonzero(law).tolist()}
    with localcontext(EXACT):
        shares = [(each, _imbalance(members, each)[1]) for each in directions]
    return max((pair for pair in shares if pair[1] > _slack(pair[0])), key=lambda pair: pair[1], default=None)


def _slack(direction: Direction) -> float:
    return min(SLACK, SHARE_OF_FINEST * direction.finest)


def _imbalance(law: Law, direction: Direction) -> tuple[Decimal, float]:
    """l·c, and |l·c| / |l|·|c|."""
    terms = [law[i] * change for i, change in direction.changes.items() if i in law]
    total = sum(terms, Decimal(0))
    return total, float(abs(total) / sum(map(abs, terms))) if total else 0.0


class _Basis:
    """The laws not yet refuted. At first each variable is one."""

    def __init__(self, d: int) -> None:
        self.laws: dict[int, Law] = {i: {i: Decimal(1)} for i in range(d)}
        self._holding: dict[int, set[int]] = defaultdict(set, {i: {i} for i in range(d)})  # by member

    def impose(self, directions: Sequence[Direction], least: float) -> bool:
        """Spend a law on each direction that breaks one by more than least. Returns whether any did."""
        count = len(self.laws)
        for direction in directions:
            touched = sorted(set().union(*(self._holding[i] for i in direction.changes)))
            imbalances = {k: _imbalance(self.laws[k], direction) for k in touched}
            broken = {k: pair for k, pair in imbalances.items() if pair[1] > _slack(direction)}
            if pivots := [k for k, (_, share) in broken.items() if share > least]:
                k = min(pivots, key=lambda k: len(self.laws[k]))
                pivot, (total, _) = self.laws.pop(k), broken.pop(k)
                for i in pivot:
                    self._holding[i].remove(k)
                for other, (change, _) in broken.items():
                    self._subtract(other, change / total, pivot)
        return len(self.laws) < count

    def _subtract(self, k: int, factor: Decimal, pivot: Law) -> None:
        law, slack = self.laws[k], Decimal(SLACK)
        for i, value in pivot.items():
            before = law.pop(i, Decimal(0))
            if abs(after := before - factor * value) > slack * abs(before):
                law[i] = after
                self._holding[i].add(k)
            else:
                self._holding[i].discard(k)

"""How many directions are fast, from the eigenvalues of the Jacobian along the solutions.

With the decay rates r_1 ≤ r_2 ≤ …, the directions after the p-th are fast if, at nearly all the states,
they die within the time `settle`, and a gap parts them from the rest:

    r_p+1 · settle ≥ E_FOLDS,   r_p+1 ≥ RATIO |r_p|.

The rates of a field on a grid grow by ever smaller factors. So a gap also counts by its width: if it parts
the two by E_FOLDS within `settle`, or by one e-fold where it is RATIO times as wide as either rate moves.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from nairm_cli.algorithms.time_scales.totals import Coordinates, coordinates
from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.frozen import frozen_rates
from nairm_cli.quoting import listed

E_FOLDS = 5.0  # leave under 1% of a disturbance
RATIO = 3.0  # a narrower gap attracts too slowly to matter
EXCEPTIONS = 0.1  # the share of the states at which a gap may close, as it does in a spike or an ignition


@dataclass(frozen=True)
class TimeScales:
    """The decay rates at m states of an experiment, and what they allow."""

    variables: tuple[str, ...]
    settle: float
    free: int  # the directions that conserved totals leave
    rates: Array = field(repr=False)  # (m, free), ascending; for a large system only the first few
    u: Array = field(repr=False)  # (m, k): the variables `kept`
    J: Array | None = field(repr=False)  # (m, k, k): their Jacobians, unless the system is large
    kept: Sequence[int] = field(repr=False)  # the variables from which the totals give the others

    @classmethod
    def of(cls, J: Array, u: Array, variables: Sequence[str], settle: float) -> "TimeScales":
        """From the Jacobians (m, k, k) at the states u (m, k), of a system without conserved totals."""
        if not (finite := np.isfinite(J).all(axis=(1, 2))).any():
            raise SolveError("The Jacobian is not finite anywhere on the solution.")
        k = len(variables)
        return cls(tuple(variables), settle, k, -frozen_rates(J[finite]), u[finite], J[finite], range(k))

    @property
    def candidates(self) -> tuple[int, ...]:
        """Each p, ascending, that leaves out only fast directions."""
        slow, fast = abs(self.rates[:, :-1]), self.rates[:, 1:]
        moves = np.ptp(self.rates, axis=0)
        e_folds = np.clip(RATIO * np.maximum(moves[:-1], moves[1:]) * self.settle, 1, E_FOLDS)
        wide = (fast - slow) * self.settle >= e_folds
        parted = (fast * self.settle >= E_FOLDS) & ((fast >= RATIO * slow) | wide)
        return tuple((np.flatnonzero(parted.mean(axis=0) >= 1 - EXCEPTIONS) + 1).tolist())

    @property
    def removable(self) -> int:
        """The number of fast directions."""
        return self.free - min(self.candidates, default=self.free)

    @property
    def fast(self) -> tuple[str, ...]:
        """The variables that the fast directions belong to: those left out of the least p's chart."""
        if not self.removable or self.J is None:
            return ()
        chart = self.coordinates(self.candidates[0])[0].chart
        return tuple(self.variables[i] for i in self.kept if i not in chart)

    def coordinates(self, p: int) -> tuple[Coordinates, ...]:
        """The choices for this p, best first. There is none for a large system."""
        if self.J is None:
            return ()
        slow, fast = np.median(abs(self.rates[:, p - 1 : p + 1]), axis=0)
        found = coordinates(
            self.J, self.u, [self.variables[i] for i in self.kept], p, slow / fast if fast else 1.0
        )
        padded = np.eye(len(self.variables))[self.kept]
        return tuple(
            Coordinates(
                each.names, each.weights @ padded, [int(self.kept[i]) for i in each.chart], each.mismatch
            )
            for each in found
        )

    @property
    def message(self) -> str:
        """The verdict, in the user's names."""
        if self.free == 1:
            return "No direction is fast: only one variable is free, so there is nothing to remove."
        if self.removable:
            p, which = self.candidates[0], f" ({listed(self.fast)})" if self.fast else ""
            are = f"{self.removable} of {self.free} directions {'is' if self.removable == 1 else 'are'} fast"
            left = f": {listed(found[0].names)}" if (found := self.coordinates(p)) else ""
            return f"{are} over this experiment{which}. That leaves p = {p}{left}."
        fastest = np.quantile(self.rates[:, -1], EXCEPTIONS)
        if fastest <= 0:
            why = "at times none decays at all"
        elif fastest * self.settle < E_FOLDS:
            why = (
                f"the fastest takes up to {E_FOLDS / fastest:.2g} to die out, and settle is {self.settle:.2g}"
            )
        else:
            why = f"none stays {RATIO:g} times as fast as the slower ones"
        return f"No direction is fast over this experiment: {why}."

"""The linearised collocation equations of one interval.

For a change v of the left value and a residual r, the change Z of the stages solves

    (A⁻¹ ⊗ I − h blockdiag(J_1 … J_s)) Z = (A⁻¹ 1) ⊗ v + r.

Z and r are flat, (s d,) or (s d, m), so the last d rows of Z are the change at the right end.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.direct import DirectStages
from nairm_cli.numerics.radau import Tableau
from nairm_cli.numerics.splitting import IterativeStages, SharedFactors

DIRECT_LIMIT = 48  # the largest d at which factoring the whole (s d)² matrix is the faster way


class Stages(Protocol):
    def carry(self, v: Array) -> Array:
        """Z for r = 0."""

    def across(self, v: Array) -> Array:
        """Only the right end of that: the step map."""

    def respond(self, r: Array) -> Array:
        """Z for v = 0."""

    def solve(self, v: Array, r: Array) -> Array:
        """Z for both."""


@dataclass(frozen=True)
class AfterJump:
    """The Stages of an interval that begins with a jump, whose Jacobian is M (d, d)."""

    inner: Stages
    M: Array

    def carry(self, v: Array) -> Array:
        return self.inner.carry(self.M @ v)

    def across(self, v: Array) -> Array:
        return self.inner.across(self.M @ v)

    def respond(self, r: Array) -> Array:
        return self.inner.respond(r)

    def solve(self, v: Array, r: Array) -> Array:
        return self.inner.solve(self.M @ v, r)


def is_direct(jacobians: Any) -> bool:
    """Whether these Jacobians are small and dense."""
    return isinstance(jacobians, np.ndarray) and jacobians.shape[1] <= DIRECT_LIMIT


def dense_if_small(jacobians: Any) -> Any:
    """An array (m, d, d) wherever direct solves are the faster way, however the Jacobians came."""
    if isinstance(jacobians, np.ndarray) or not jacobians or jacobians[0].shape[0] > DIRECT_LIMIT:
        return jacobians
    return np.array([J.toarray() for J in jacobians])


def factor(
    tableau: Tableau,
    h: float,
    jacobians: Any,
    accuracy: float,
    old: Stages | None = None,
    shared: SharedFactors | None = None,
) -> Stages:
    """Prepare one interval from the Jacobians at its s stages.

    accuracy is the relative error allowed where the solve is iterative. old is an earlier preparation of
    the same interval, and shared holds the factors of other intervals; either may serve again.
    """
    if is_direct(jacobians):
        return DirectStages(tableau, h, jacobians)
    old = old if isinstance(old, IterativeStages) else None
    return IterativeStages(tableau, h, jacobians, accuracy, old, shared or SharedFactors())

"""A large system in a small subspace, found by proper orthogonal decomposition of snapshots.

The subspace is u = offset + modes v, where v are the values of a few of the variables themselves. Their
equation is the Galerkin projection v' = modes⁺ f(t, u). It is only a means to the manifold: the model is
validated against the full system, whose solutions enlarge the subspace where it falls short.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import qr

from nairm_cli.algorithms.reduce.spaces import Family, Space
from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.problems import Problem
from nairm_cli.problems.problem import ExactProblem

LARGE = 100  # variables; the invariance equation takes dense matrices of this order at thousands of sites
MOST_MODES = 80
MOST_SNAPSHOTS = 400
LEFT_OUT = 0.003  # of the error allowed: what the subspace may miss of a snapshot


class Galerkin(Space):
    """The subspace that holds the snapshots (n, d) to well within allowed (d,), and p modes at the least."""

    exact = False
    modes: Array
    offset: Array

    def __init__(self, family: Family, chart: list[int], snapshots: Array, allowed: Array, p: int) -> None:
        self.snapshots = snapshots = snapshots[:: 1 + len(snapshots) // MOST_SNAPSHOTS]
        self.allowed, mean = allowed, snapshots.mean(axis=0)
        left = (snapshots - mean) / allowed
        basis = np.linalg.svd(left, full_matrices=False)[2][:MOST_MODES]
        rank = 0
        while rank < len(basis) and (rank < p + 2 or abs(left).max() > LEFT_OUT):
            left -= np.outer(left @ basis[rank], basis[rank])
            rank += 1
        basis = basis[:rank]
        if rank <= p or (chart and np.linalg.matrix_rank(basis[:, chart], 1e-9) < len(chart)):
            raise SolveError(
                "The variables of reduce.over do not vary independently on the solutions, so they cannot be "
                "coordinates. Take others, further apart, or use reduce.along."
            )
        # Pivoting picks the variables that fix the amplitudes best, once the coordinates have fixed theirs.
        open_modes = qr(basis[:, chart])[0][:, len(chart) :].T @ basis if chart else basis
        kept = [*chart, *qr(open_modes, mode="r", pivoting=True)[1][: rank - len(chart)]]
        self.modes = np.ascontiguousarray(
            allowed[:, None] * np.linalg.solve(basis[:, kept], basis).T / allowed[kept]
        )
        self.offset = mean - self.modes @ mean[kept]
        orthonormal, triangle = qr(self.modes, mode="economic")
        self.projection = np.linalg.solve(triangle, orthonormal.T)
        super().__init__(family, chart, kept)

    def expand(self, sites: Array, v: Array) -> Array:
        return self._states(v)

    def _states(self, v: Array) -> Array:
        return self.offset + v @ self.modes.T

    def misses(self, states: Array) -> float:
        """The most that the subspace misses of these states (n, d), as a share of the error allowed."""
        return float((abs(self._states(states[:, self.kept]) - states) / self.allowed).max(initial=0))

    def problem(self, parameters: Array) -> Problem:
        full = self.family(parameters)
        known = vars(full).get("_galerkin")  # the solver keeps its warm starts for the very same problem
        if known is None or known[0] is not self.modes or known[1] is not full:
            known = vars(full)["_galerkin"] = self.modes, full, self._projected(full)
        return known[2]

    def _projected(self, full: Problem) -> Problem:
        def in_blocks(function: Callable[[Array, Array], Array], t: Array, v: Array) -> Array:
            # A block of states that stays in the cache is several times faster than all at once.
            size = max(1, 40_000 // full.d)
            blocks = [
                function(t[i : i + size], self._states(v[i : i + size])) for i in range(0, len(v), size)
            ]
            return np.concatenate(blocks)

        def rates(t: Array, u: Array) -> Array:
            return full.rates(t, u) @ self.projection.T

        def jacobians(t: Array, u: Array) -> Array:
            return np.array([self.projection @ (J @ self.modes) for J in full.jacobians(t, u)])

        problem = ExactProblem(
            partial(in_blocks, rates),
            partial(in_blocks, jacobians),
            variables=[full.variables[i] for i in self.kept],
            autonomous=full.autonomous,
            start=None if full.start is None else self.projection @ (full.start - self.offset),
        )
        problem.finder = lambda start, end, v, width: full.breaks_between(start, end, self._states(v), width)
        return problem

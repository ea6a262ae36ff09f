"""The linear system of one Newton step of bordered.py, with the stages eliminated.

On interval j the stages change by Z_j = carry_j(v_j) + respond_j(r_j + R_j q), where v_j is the change of its
left end and q that of the k parameters. What remains is, with Φ_j the step map and any jump after it,

    v_j+1 = Φ_j v_j + (known) + (known) q,    and d + k conditions.

A small system keeps every v_j as an unknown, so growing modes do no harm. A large one is reduced to v_0 and
q, and iterated: few of its modes last for the whole span, so few sweeps are needed.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.shifted import solver_of
from nairm_cli.numerics.stages import Stages

MOST_DIRECTIONS = 300  # of the iteration; it needs about one for each mode that lasts the span


class Conditions(NamedTuple):
    """The derivatives of d + k conditions by the states. Only the last k may involve the interior."""

    first: Any  # of the first d, by the first state: (d, d), or a number times the identity
    last: Any  # the same by the last state
    rows: Array  # (k, n, s + 1, d), of the others


class Residual(NamedTuple):
    """What is left of every equation. A further last axis holds several of them."""

    stages: Array  # (n, s d): h f − A⁻¹(U − u_j)
    gaps: Array  # (n − 1, d): where each interval leads, less where the next begins
    conditions: Array  # (d + k,)


class Condensed:
    """What both solvers share.

    jacobians are those in the middle of each interval, and jumps those of the jumps, by edge. slopes is the
    Residual's derivative by the parameters, with k columns.
    """

    def __init__(
        self,
        stages: list[Stages],
        jacobians: Any,
        jumps: Mapping[int, Array],
        conditions: Conditions,
        slopes: Residual,
    ) -> None:
        self.stages, self.jumps, self.conditions, self.slopes = stages, jumps, conditions, slopes
        self.jacobians = jacobians
        self.k, self.n, _, self.d = conditions.rows.shape

    def solve(self, residual: Residual) -> tuple[Array, Array]:
        """The changes of the states, (n, s + 1, d), and of the parameters, (k,), that remove it."""
        raise NotImplementedError

    def respond(self, r: Array) -> Array:
        """Each interval's own stages for the residuals r (n, s d, …), with its left end held."""
        return np.array([stages.respond(each) for stages, each in zip(self.stages, r, strict=True)])

    def sweep(self, v: Array, r: Array | None = None, gaps: Array | None = None) -> Array:
        """The changes (n, s + 1, d, m) that follow from those of the first state, v (d, m)."""
        pieces = []
        for j, stages in enumerate(self.stages):
            Z = stages.carry(v) if r is None else stages.solve(v, r[j])
            pieces.append(np.vstack([v, Z]))
            v = self.jumps[j + 1] @ Z[-self.d :] if j + 1 in self.jumps else Z[-self.d :]
            if gaps is not None and j < len(gaps):
                v = v + gaps[j]
        return np.array(pieces).reshape(self.n, -1, *v.shape)

    def _measured(self, changes: Array) -> Array:
        """What changes (n, s + 1, d, m) do to the conditions, (d + k, m)."""
        first, last, rows = self.conditions
        ends = np.dot(first, changes[0, 0]) + np.dot(last, changes[-1, -1])
        return np.vstack([ends, np.tensordot(rows, changes, 3)])


class Chain:
    """The relations v_j+1 − Φ_j v_j = r_j, reduced to one between the ends: left v_0 + right v_n = ρ.

    Every other state is eliminated by a QR factorisation, and so on. No product of the maps Φ (n, d, d) is
    formed, in which the fastest growth would swamp the rest.
    """

    def __init__(self, maps: Array) -> None:
        d = maps.shape[1]
        left, right = -maps, np.broadcast_to(np.eye(d), maps.shape)
        self._levels = []
        while len(left) > 1:
            paired = len(left) // 2 * 2
            Q, R = np.linalg.qr(np.hstack([right[:paired:2], left[1:paired:2]]), "complete")
            rotation = Q.swapaxes(1, 2).copy()
            rotation[:, :d] = np.linalg.inv(R[:, :d]) @ rotation[:, :d]
            before, after = rotation[..., :d] @ left[:paired:2], rotation[..., d:] @ right[1:paired:2]
            self._levels.append((rotation, before[:, :d], after[:, :d]))
            left, right = np.vstack([before[:, d:], left[paired:]]), np.vstack([after[:, d:], right[paired:]])
        self.left, self.right = left[0], right[0]

    def reduce(self, r: Array) -> tuple[Array, list[Array]]:
        """ρ (d, m) for r (n, d, m), and what expand() needs."""
        d, kept = r.shape[1], []
        for rotation, _, _ in self._levels:
            paired = 2 * len(rotation)
            rotated = rotation @ r[:paired].reshape(len(rotation), 2 * d, -1)
            kept.append(rotated[:, :d])
            r = np.vstack([rotated[:, d:], r[paired:]])
        return r[0], kept

    def expand(self, ends: Array, kept: list[Array] | None = None) -> Array:
        """Every state, (n + 1, d, m), from the first and last, (2, d, m). Without kept, r is zero."""
        v = ends
        for level in reversed(range(len(self._levels))):
            _, before, after = self._levels[level]
            pairs = len(before)
            finer = np.empty((len(v) + pairs, *v.shape[1:]))
            finer[: 2 * pairs : 2], finer[2 * pairs :] = v[:pairs], v[pairs:]
            finer[1 : 2 * pairs : 2] = (kept[level] if kept else 0) - before @ v[:pairs]
            finer[1 : 2 * pairs : 2] -= after @ v[1 : pairs + 1]
            v = finer
        return v


class Eliminated(Condensed):
    """By a Chain, and one dense system for v_0, v_n and q."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        d, k, identity = self.d, self.k, np.eye(self.d)
        self._carried = np.array([np.vstack([identity, stages.carry(identity)]) for stages in self.stages])
        self.maps = self._jumped(self._carried[:, -d:])  # (n, d, d)
        self._chain = Chain(self.maps)
        ends = self._chain.expand(np.eye(2 * d).reshape(2, d, -1))
        by_parameters, rho = self._particular(self.slopes)
        self._basis = np.concatenate([self._within(ends), by_parameters], axis=3)
        matrix = np.vstack(
            [np.hstack([self._chain.left, self._chain.right, -rho]), self._measured(self._basis)]
        )
        matrix[d:, 2 * d : 2 * d + k] += self.slopes.conditions
        self._row_sizes = abs(matrix).max(axis=1)
        self._solve = solver_of(matrix / self._row_sizes[:, None])

    def _jumped(self, ends: Array) -> Array:
        ends = ends.copy()
        for j, jacobian in self.jumps.items():
            ends[j - 1] = jacobian @ ends[j - 1]
        return ends

    def _within(self, v: Array) -> Array:
        return (self._carried @ v[:-1]).reshape(self.n, -1, *v.shape[1:])

    def _particular(self, residual: Residual) -> tuple[Array, Array]:
        """The changes (n, s + 1, d, m) with v_0 = v_n = 0, and ρ."""
        own = self.respond(residual.stages).reshape(self.n, -1, self.d, residual.stages.shape[2])
        r = self._jumped(own[:, -1])
        r[:-1] += residual.gaps
        rho, kept = self._chain.reduce(r)
        changes = self._within(self._chain.expand(np.zeros((2, *rho.shape)), kept))
        changes[:, 1:] += own
        return changes, rho

    def solve(self, residual: Residual) -> tuple[Array, Array]:
        changes, rho = self._particular(Residual(*(each[..., None] for each in residual)))
        wanted = np.append(rho, -residual.conditions - self._measured(changes)[:, 0])
        x = self._solve(wanted / self._row_sizes)
        return changes[..., 0] + self._basis @ x, x[2 * self.d :]


class Iterated(Condensed):
    """By least squares over a growing set of directions (v_0, q), which every later solve uses again.

    A sweep of many columns costs little more than one. So it begins with seed (d, m), a guess at the modes
    that last, and with the parameters. Each further direction is the residual of the first d conditions.
    """

    def __init__(self, *arguments: Any, accuracy: float, seed: Array | None = None) -> None:
        super().__init__(*arguments)
        self._accuracy, slopes, k = accuracy, self.slopes, self.k
        self._changes = self.sweep(np.zeros((self.d, k)), slopes.stages, slopes.gaps)
        self._images = self._measured(self._changes) + slopes.conditions
        self.seeded = None if seed is None else self._add(seed)  # the sweep of the seed

    def _add(self, v: Array) -> Array:
        changes = self.sweep(v)
        self._changes = np.concatenate([self._changes, changes], axis=3)
        self._images = np.hstack([self._images, self._measured(changes)])
        return changes

    def solve(self, residual: Residual) -> tuple[Array, Array]:
        d, k = self.d, self.k
        changes: Array = np.zeros((*self._changes.shape[:3], 1))
        if residual.stages.any() or residual.gaps.any():
            changes = self.sweep(changes[0, 0], residual.stages[..., None], residual.gaps[..., None])
        wanted = -residual.conditions - self._measured(changes)[:, 0]
        while np.isfinite(wanted.sum() + self._images.sum()) and self._images.shape[1] < MOST_DIRECTIONS:
            sizes = np.linalg.norm(self._images, axis=0)
            x = np.linalg.lstsq(self._images / sizes, wanted, rcond=None)[0] / sizes
            left, known = wanted - self._images @ x, self._changes[0, 0, :, k:]
            if np.linalg.norm(left) <= self._accuracy * np.linalg.norm(wanted) or known.shape[1] >= d:
                return changes[..., 0] + self._changes @ x, x[:k]
            self._add(np.linalg.qr(np.column_stack([known, left[:d]]))[0][:, -1:])
        return changes[..., 0] * np.nan, np.full(k, np.nan)

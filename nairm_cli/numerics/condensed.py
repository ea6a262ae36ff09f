"""The linear system of one Newton step of bordered.py, with the stages eliminated.

On interval j the stages change by Z_j = carry_j(v_j) + respond_j(r_j + R_j q), where v_j is the change of its
left end and q that of the k parameters. What remains is, with Φ_j the step map and any jump after it,

    v_j+1 = Φ_j v_j + (known) + (known) q,    and d + k conditions.

A small system keeps every v_j as an unknown, so growing modes do no harm. A large one is reduced to v_0 and
q, and iterated: few of its modes last for the whole span, so few sweeps are needed.
"""

from collections.abc import Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from nairm_cli.numerics.all_stages import DenseStages, banded_stages
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.radau import Tableau
from nairm_cli.numerics.shifted import solver_of
from nairm_cli.numerics.splitting import SharedFactors
from nairm_cli.numerics.stages import factor

ROUGH, FINE = 1e-3, 1e-7  # accuracies of iterations: for corrections, and for tangents and multipliers
MILD = 30.0  # a product of step maps may have entries this large: it magnifies a solve's rounding as much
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

    h (n,) are the intervals' lengths, jacobians those at their n s stages, and jumps those of the jumps, by
    edge. slopes is the Residual's derivative by the parameters, with k columns.
    """

    def __init__(
        self,
        tableau: Tableau,
        h: Array,
        jacobians: Any,
        jumps: Mapping[int, Array],
        conditions: Conditions,
        slopes: Residual,
    ) -> None:
        self.jumps, self.conditions, self.slopes = jumps, conditions, slopes
        self.jacobians = jacobians[tableau.s // 2 :: tableau.s]  # in the middle of each interval
        self.k, self.n, _, self.d = conditions.rows.shape

    def solve(self, residual: Residual, accuracy: float = ROUGH) -> tuple[Array, Array]:
        """The changes of the states, (n, s + 1, d), and of the parameters, (k,), that remove it."""
        raise NotImplementedError

    def respond(self, r: Array) -> Array:
        """Each interval's own stages for the residuals r (n, s d, m), with its left end held."""
        raise NotImplementedError

    def across(self, v: Array) -> Array:
        """The change (d, m) of the last state that follows from that of the first."""
        raise NotImplementedError


class Chain:
    """The relations v_j+1 − Φ_j v_j = r_j, reduced to one between the ends: left v_0 + right v_n = ρ.

    Every other state is eliminated, and so on: by products of the maps Φ (n, d, d) while those are mild, and
    then by QR factorisations, since the fastest growth would swamp the rest.
    """

    def __init__(self, maps: Array) -> None:
        d, mild = maps.shape[1], True
        left, right = -maps, np.broadcast_to(np.eye(d), maps.shape)
        self._levels = []
        while len(left) > 1:
            paired = len(left) // 2 * 2
            first, second = left[:paired:2], left[1:paired:2]
            if mild := mild and abs(second @ first).max() < MILD:
                rotation = np.tile(np.eye(2 * d), (len(first), 1, 1))
                rotation[:, d:, :d] = -second
            else:
                Q, R = np.linalg.qr(np.hstack([right[:paired:2], second]), "complete")
                rotation = Q.swapaxes(1, 2).copy()
                rotation[:, :d] = np.linalg.inv(R[:, :d]) @ rotation[:, :d]
            before, after = rotation[..., :d] @ first, rotation[..., d:] @ right[1:paired:2]
            self._levels.append((rotation, before[:, :d], after[:, :d]))
            left = np.concatenate([before[:, d:], left[paired:]])
            right = np.concatenate([after[:, d:], right[paired:]])
        self.left, self.right = left[0], right[0]

    def reduce(self, r: Array) -> tuple[Array, list[Array]]:
        """ρ (d, m) for r (n, d, m), and what expand() needs."""
        d = r.shape[1]
        kept: list[Array] = []
        for rotation, _, _ in self._levels:
            paired = 2 * len(rotation)
            rotated = rotation @ r[:paired].reshape(len(rotation), 2 * d, -1)
            kept.append(rotated[:, :d])
            r = np.concatenate([rotated[:, d:], r[paired:]])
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

    def __init__(self, tableau: Tableau, h: Array, jacobians: Array, *rest: Any) -> None:
        super().__init__(tableau, h, jacobians, *rest)
        n, d, k, rows = self.n, self.d, self.k, self.conditions.rows
        self._stages = DenseStages(tableau, h, jacobians.reshape(n, -1, d, d))
        carried = self._stages.respond(tableau.A_inverse.sum(axis=1)[None, :, None, None] * np.eye(d))
        self._carried, self._end = carried.reshape(n, -1, d), carried[-1, -1]
        self.maps = self._jumped(carried[:, -1])  # (n, d, d)
        self._chain = Chain(self.maps)
        # The last k conditions, by the stages' own changes and by the intervals' left ends.
        self._by_own = rows[:, :, 1:].reshape(k, -1)
        self._by_edges = (
            rows[:, :, 0] + (self._by_own.reshape(k, n, 1, -1) @ self._carried)[:, :, 0]
        ).reshape(k, -1)
        self._own, v, rho = self._particular(self.slopes)
        self._basis = np.concatenate([self._chain.expand(np.eye(2 * d).reshape(2, d, -1))[:-1], v], axis=2)
        matrix = np.vstack(
            [np.hstack([self._chain.left, self._chain.right, -rho]), self._measured(self._basis)]
        )
        matrix[d:, 2 * d :] = self._measured(v, self._own) + self.slopes.conditions
        self._row_sizes = abs(matrix).max(axis=1)
        self._solve = solver_of(matrix / self._row_sizes[:, None])

    def _jumped(self, ends: Array) -> Array:
        ends = ends.copy()
        for j, jacobian in self.jumps.items():
            ends[j - 1] = jacobian @ ends[j - 1]
        return ends

    def _measured(self, v: Array, own: Array | None = None) -> Array:
        """What changes of the left ends (n, d, m), and the stages' own, do to the conditions, (d + k, m)."""
        end, others = self._end @ v[-1], self._by_edges @ v.reshape(-1, v.shape[2])
        if own is not None:
            end, others = end + own[-1, -self.d :], others + self._by_own @ own.reshape(-1, v.shape[2])
        return np.concatenate(
            [np.dot(self.conditions.first, v[0]) + np.dot(self.conditions.last, end), others]
        )

    def _particular(self, residual: Residual) -> tuple[Array, Array, Array]:
        """The stages' own changes (n, s d, m); the left ends' (n, d, m), with v_0 = v_n = 0; and ρ."""
        own = self.respond(residual.stages)
        r = self._jumped(own[:, -self.d :])
        r[:-1] += residual.gaps
        rho, kept = self._chain.reduce(r)
        return own, self._chain.expand(np.zeros((2, *rho.shape)), kept)[:-1], rho

    def respond(self, r: Array) -> Array:
        return self._stages.respond(r.reshape(self.n, -1, self.d, r.shape[2])).reshape(r.shape)

    def across(self, v: Array) -> Array:
        return reduce(lambda v, each: each @ v, self.maps, v)

    def solve(self, residual: Residual, accuracy: float = ROUGH) -> tuple[Array, Array]:
        own, v, rho = self._particular(Residual(*(each[..., None] for each in residual)))
        x = self._solve(np.append(rho, -residual.conditions - self._measured(v, own)[:, 0]) / self._row_sizes)
        v, q = v + self._basis @ x[:, None], x[2 * self.d :]
        changes = np.concatenate([v, self._carried @ v + own + self._own @ q[:, None]], axis=1)
        return changes.reshape(self.n, -1, self.d), q


class Iterated(Condensed):
    """By least squares over a growing set of directions (v_0, q), which every later solve uses again.

    A sweep of many columns costs little more than one. So it begins with seed (d, m), a guess at the modes
    that last, and with the parameters. Each further direction is the residual of the first d conditions.
    """

    def __init__(
        self, tableau: Tableau, h: Array, jacobians: Any, *rest: Any, accuracy: float, seed: Array | None
    ) -> None:
        super().__init__(tableau, h, jacobians, *rest)
        s, shared = tableau.s, SharedFactors()
        self._stages: Any = banded_stages(tableau, h, jacobians) or [
            factor(tableau, length, jacobians[j * s : (j + 1) * s], accuracy, shared=shared)
            for j, length in enumerate(h.tolist())
        ]
        slopes, k = self.slopes, self.k
        self._changes = self._sweep(np.zeros((self.d, k)), slopes.stages, slopes.gaps)
        self._images = self._measured(self._changes) + slopes.conditions
        self.seeded = None if seed is None else self._add(seed)[-1, -1]  # across(seed)

    def respond(self, r: Array) -> Array:
        return np.array(
            [stages.solve(0 * each[: self.d], each) for stages, each in zip(self._stages, r, strict=True)]
        )

    def across(self, v: Array) -> Array:
        return self._sweep(v)[-1, -1]

    def _sweep(self, v: Array, r: Array | None = None, gaps: Array | None = None) -> Array:
        """The changes (n, s + 1, d, m) that follow from those of the first state, v (d, m)."""
        pieces, none = [], np.zeros((self.slopes.stages.shape[1], v.shape[1]))
        for j, stages in enumerate(self._stages):
            Z = stages.solve(v, none if r is None else r[j])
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

    def _add(self, v: Array) -> Array:
        changes = self._sweep(v)
        self._changes = np.concatenate([self._changes, changes], axis=3)
        self._images = np.hstack([self._images, self._measured(changes)])
        return changes

    def solve(self, residual: Residual, accuracy: float = ROUGH) -> tuple[Array, Array]:
        d, k = self.d, self.k
        changes: Array = np.zeros((*self._changes.shape[:3], 1))
        if residual.stages.any() or residual.gaps.any():
            changes = self._sweep(changes[0, 0], residual.stages[..., None], residual.gaps[..., None])
        wanted = -residual.conditions - self._measured(changes)[:, 0]
        while np.isfinite(wanted.sum() + self._images.sum()) and self._images.shape[1] < MOST_DIRECTIONS:
            sizes = np.linalg.norm(self._images, axis=0)
            x = np.linalg.lstsq(self._images / sizes, wanted, rcond=None)[0] / sizes
            left, known = wanted - self._images @ x, self._changes[0, 0, :, k:]
            if np.linalg.norm(left) <= accuracy * np.linalg.norm(wanted) or known.shape[1] >= d:
                return changes[..., 0] + self._changes @ x, x[:k]
            self._add(np.linalg.qr(np.column_stack([known, left[:d]]))[0][:, -1:])
        return changes[..., 0] * np.nan, np.full(k, np.nan)

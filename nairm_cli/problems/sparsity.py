"""Jacobians of a large f that came without one: find its sparsity, then difference many columns at once.

Columns that share no row take one step together (Curtis, Powell and Reid's grouping), so a grid needs a
few evaluations of f whatever its size. A dependence can hide while the pattern is sought, behind a
switch or a vanishing factor, so every Jacobian is tested along one more, random, direction.
"""

from typing import Any

import numpy as np

from nairm_cli.errors import ModelError
from nairm_cli.numerics.arrays import Array
from nairm_cli.problems.differences import MAX_ENTRIES, Rates, difference_jacobians, directional_derivatives
from nairm_cli.problems.pattern import SPARSE_FILL, SPARSE_FROM, Pattern

MAX_DENSE = 3000  # variables; each dense Jacobian costs 4 d evaluations of f
MAX_ROW = 200  # entries in a row, beyond which grouping gains too little
NUDGE = 1e-3  # of a variable, or of 1, to see which rates it moves
ERROR_MARGIN = 30  # on the differences' own estimates of their errors
MISMATCH = 1e-9  # of a row's magnitudes, in the test along the random direction
SAMPLED_COLUMNS = 100  # of 3,001, these hold about 7 of a row of MAX_ROW entries
SEED = 0


class Differencer:
    """The Jacobians of f: dense, unless f is large and proves to be sparse when first called.

    Threads may share one: what it has learnt is a single _Groups, replaced whole and never changed.
    """

    def __init__(self, rates: Rates, d: int) -> None:
        self._rates, self._d = rates, d
        self._dense = d < SPARSE_FROM
        self._groups: _Groups | None = None

    def __call__(self, t: Array, u: Array, f: Array) -> Any:
        """At t (m,) and u (m, d), where the rates are f: an array (m, d, d), or m CSC matrices."""
        groups = None if self._dense else self._groups or self._begin(t[0], u[0])
        if groups is None:
            self._dense = True
            return difference_jacobians(self._rates, t, u, f)
        found: list[Any] = []
        while len(found) < len(u):
            part = slice(len(found), len(found) + max(1, MAX_ENTRIES // groups.directions.size))
            matrices, doubtful = groups.jacobians(self._rates, t[part], u[part], f[part])
            places = groups.places
            if doubtful is not None:
                places = np.union1d(places, self._search(t[part][doubtful], u[part][doubtful], np.inf))
            if len(places) > len(groups.places):
                groups = _Groups(places, self._d)
            else:
                found += matrices
        self._groups = groups
        return found

    def refuse_if_too_dense(self, t: float, u: Array) -> None:
        """Raise the ModelError that the first Jacobian would, at the cost of a few columns."""
        d = self._d
        if d > MAX_DENSE:
            columns = np.random.default_rng(SEED).choice(d, SAMPLED_COLUMNS, replace=False)
            rows = self._places(t, _generic(u), columns) // d
            # A row that three of so few columns share is, as a rule, one of many entries.
            if len(rows) > SAMPLED_COLUMNS * MAX_ROW or np.bincount(rows, minlength=1).max() > 2:
                self._groups = self._begin(t, u)

    def _begin(self, t: float, u: Array) -> "_Groups | None":
        """The pattern near u, or None if f is dense."""
        d = self._d
        places = self._search(t, _generic(u), d * min(MAX_ROW, SPARSE_FILL * d))
        if places is not None and np.bincount(places // d, minlength=1).max() <= min(MAX_ROW, d // 2):
            return _Groups(np.union1d(places, np.arange(d) * (d + 1)), d)
        if d > MAX_DENSE:
            raise ModelError(
                f"The Jacobian of these {d:,} variables is not sparse, and above {MAX_DENSE:,} it is too "
                "large to find by differences. Pass jac, or use fewer variables."
            )
        return None

    def _search(self, t: float, u: Array, most: float) -> Any:
        """The places of the entries that show at this state, or None if there are more than most."""
        d, places, count = self._d, [], 0
        chunk = max(1, MAX_ENTRIES // d)
        for first in range(0, d, chunk):
            places.append(self._places(t, u, np.arange(first, min(first + chunk, d))))
            if (count := count + len(places[-1])) > most:
                return None
        return np.concatenate(places)

    @np.errstate(all="ignore")
    def _places(self, t: float, u: Array, columns: np.ndarray) -> np.ndarray:
        """Of the entries in these columns, as row · d + column."""
        probes = np.tile(u, (len(columns) + 1, 1))  # the last stays as it is
        probes[np.arange(len(columns)), columns] += np.copysign(NUDGE * (1 + np.abs(u)), u)[columns]
        values = self._rates(np.full(len(probes), t), probes)
        moved, rows = np.nonzero((values[:-1] != values[-1]) & np.isfinite(values[-1]))
        return rows * self._d + columns[moved]


class _Groups:
    """A pattern, given as sorted places row · d + column, and the directions that difference it."""

    def __init__(self, places: np.ndarray, d: int) -> None:
        self.places = places
        self._rows, self._columns = np.divmod(places, d)
        self._pattern = Pattern(self._rows, self._columns, d, sparse=True)
        groups = _group_columns(self._rows, self._columns, d)
        self._groups = groups[self._columns]
        self.directions = np.zeros((groups.max() + 2, d))
        self.directions[groups, np.arange(d)] = 1.0
        self.directions[-1] = np.random.default_rng(SEED).uniform(0.5, 1.0, d)

    @np.errstate(all="ignore")
    def jacobians(self, rates: Rates, t: Array, u: Array, f: Array) -> tuple[list[Any], int | None]:
        """The Jacobians on this pattern, and the first state, if any, where they fail the test."""
        sizes = np.zeros((len(u), *self.directions.shape))
        sizes[:, self._groups, self._rows] = np.abs(u[:, self._columns])
        sizes[:, -1] = sizes.max(axis=1)
        slopes, errors = directional_derivatives(rates, t, u, f, self.directions, sizes)
        matrices = self._pattern.assemble(slopes[:, self._groups, self._rows])
        gaps = np.abs(np.array([J @ self.directions[-1] for J in matrices]) - slopes[:, -1])
        allowed = ERROR_MARGIN * errors.sum(axis=1) + MISMATCH * np.abs(slopes).sum(axis=1)
        failed = (gaps > allowed).any(axis=1)
        return matrices, int(failed.argmax()) if failed.any() else None


def _generic(u: Array) -> Array:
    """A state near u in which no variable is exactly zero."""
    return u + np.where(u < 0, -NUDGE, NUDGE) * np.random.default_rng(SEED).uniform(0.5, 1.0, len(u))


def _group_columns(rows: np.ndarray, columns: np.ndarray, d: int) -> np.ndarray:
    """A group for each column, (d,): the first in which it shares no row with another column."""
    order = np.argsort(columns, kind="stable")
    taken = [0] * d  # for each row, a bit for each group that has an entry in it
    groups = []
    for column_rows in np.split(rows[order], np.searchsorted(columns[order], np.arange(1, d))):
        barred = 0
        for row in column_rows.tolist():
            barred |= taken[row]
        free = ~barred & (barred + 1)  # the lowest bit that is not set
        for row in column_rows.tolist():
            taken[row] |= free
        groups.append(free.bit_length() - 1)
    return np.array(groups)

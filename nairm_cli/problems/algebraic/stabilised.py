"""Differential equations for all the variables, whose solutions are drawn onto the consistent states:

    u' = d/dt U(t, y) − λ (u − U(t, y)),        y = C (u − offset),

where U is the consistent state with that y, and y' is that of the state space. So y is exact whatever λ is,
and u − U decays at the rate λ, which is far above every other. The algebraic variables are then fast
variables like any others: no algorithm needs to know of them, and they may serve as coordinates.
"""

from typing import Any

import numpy as np

from nairm_cli.numerics.arrays import Array
from nairm_cli.problems.algebraic.state_space import StateSpace

LEAD = 1e4  # λ over the fastest other rate; an error of ∂U/∂t reaches u divided by λ
STEP = 1e-6  # of a difference in time, in units of 1 / that rate
LEAST_STEP = 1e-10  # of t, so that its rounding leaves the difference six digits


class Stabilised(StateSpace):
    """What a Problem with a singular mass evaluates. Each method takes times (m,) and states (m, d)."""

    _latest: tuple[bytes | None, Any, "_Linearised | None"] = None, None, None

    @np.errstate(all="ignore")
    def rates(self, t: Array, u: Array) -> Array:
        """u' (m, d); NaN where there is no consistent state."""
        found, (rows, at) = np.full(u.shape, np.nan), self._linearised(t, u)
        if at:
            found[rows] = at.drift - LEAD * at.fastest[:, None] * (u[rows] - at.u)
        return found

    @np.errstate(all="ignore")
    def jacobians(self, t: Array, u: Array) -> Array:
        """Its derivatives (m, d, d), but for that of λ, which counts only off the consistent states."""
        found, (rows, at) = np.full((*u.shape, u.shape[1]), np.nan), self._linearised(t, u)
        if at:
            rate = LEAD * at.fastest[:, None, None]
            by_y = at.tangents @ at.jacobians + at.turning() + rate * at.tangents
            found[rows] = by_y @ _dense(self.form.C) - rate * np.eye(u.shape[1])
        return found

    def _linearised(self, t: Array, u: Array) -> tuple[Any, "_Linearised | None"]:
        """Which states have a consistent one, and the state space there. The last are kept for jacobians."""
        key = np.column_stack([t, y := self.contract(u)]).tobytes()
        if self._latest[0] != key:
            rows = np.isfinite(states := self.expand(t, y, u[:, self.form.algebraic])).all(axis=1)
            self._latest = key, rows, _Linearised(self, t[rows], states[rows]) if rows.any() else None
        return self._latest[1:]

    def unseen(self, t: Array, u: Array) -> Array:
        """As Problem.unseen."""
        if self.sides.unseen(t, u).any() and (ranges := self.problem.unseen(t, self.contract(u))).any():
            return np.nan_to_num(self.errors(t[1], self.expand(t[1], self.contract(u[1])), ranges))
        return np.zeros(u.shape[1:])


def _dense(matrix: Any) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def _stacked(matrices: Any) -> Array:
    return matrices if isinstance(matrices, np.ndarray) else np.array(list(map(_dense, matrices)))


class _Linearised:
    """The state space at m consistent states."""

    def __init__(self, space: StateSpace, t: Array, u: Array) -> None:
        self.space, self.t, self.u = space, np.clip(t, *space.full.defined), u
        self.K, L = space.sides.jacobians(self.t, u), space.to_rates
        self.f = space.sides.probe(self.t, u)
        self.tangents = _stacked(space.tangents(self.t, u, self.K))  # ∂U/∂y, (m, d, k)
        self.jacobians = L @ _stacked(self.K) @ self.tangents
        # The Perron root of |J| bounds every rate, and does not depend on the variables' units.
        entries = np.nan_to_num(np.abs(self.jacobians))
        roots = np.abs(np.linalg.eigvals(entries[:1] if (entries == entries[0]).all() else entries)).max(
            axis=1
        )
        self.fastest = np.where(roots > 0, roots, np.ones(len(u)))
        ahead = self.t + np.maximum(STEP / self.fastest, LEAST_STEP * np.abs(self.t))
        self.step = ahead - self.t
        self.drift = (self.tangents @ (self.f @ L.T)[:, :, None])[:, :, 0]  # d/dt U
        if not space.is_steady:
            self.drift += self._by_time()

    def _by_time(self) -> Array:
        """∂U/∂t, (m, d), by differences to the side on which f is smoother, since a source may jump."""
        (m, d), shifts = self.u.shape, np.array([1, 2, -1, -2])[:, None] * self.step
        values = self.space.sides.probe((self.t + shifts).ravel(), np.tile(self.u, (4, 1))).reshape(
            2, 2, m, d
        )
        near, far = values[:, 0] - self.f, values[:, 1] - self.f
        (later, earlier), bends = (4 * near - far) / (2 * self.step[:, None]), np.abs(far - 2 * near)
        slopes = np.where((bends[0] <= bends[1]) | np.isnan(bends[1]), later, -earlier)
        return -self.space.along(self.t, self.u, slopes[:, :, None], self.K)[:, :, 0]

    def turning(self) -> Array:
        """The rate of ∂U/∂y along the solution, (m, d, k). Beside λ ∂U/∂y, a rough one will do."""
        t = np.minimum(self.t + self.step, self.space.full.defined[1])
        ahead = self.u + self.step[:, None] * self.drift
        return np.nan_to_num(
            (_stacked(self.space.tangents(t, ahead)) - self.tangents) / self.step[:, None, None]
        )

"""The paper's (4.7) on the window [τ − T, τ]: the far end is the plane, and τ is the chart."""

import math
from dataclasses import replace
from typing import Self

import numpy as np
from scipy.linalg.lapack import dgesv

from nairm_cli.algorithms.point.bvp.collocation import MAX_ITERATIONS, BoundaryProblem
from nairm_cli.algorithms.point.bvp.far_end import (
    LIGHT_DAMPING,
    RELAXATION_REACH,
    RELAXATION_STEPS,
    LinearisedManifold,
    linearised_slow_manifold,
)
from nairm_cli.algorithms.point.bvp.swinging import swinging_past
from nairm_cli.numerics.arrays import ROUNDING, Array
from nairm_cli.numerics.qr import orthonormal
from nairm_cli.numerics.window.truncation import promised_log_decay

# Distances are shares of the state's size.
DRIFT = 0.05  # the plane is linearised anew when the far end has moved this far
MAX_UPDATES = 3  # of the plane during one solve, for Newton's method needs a fixed problem
MAX_RELAXATION_STEPS = 6  # three times the usual work, where a fast forcing asks for shorter steps
FURTHEST_SHIFT = 1.0  # a plane further away is beyond the linearisation
WEAK_SEPARATION = 0.25  # directions p and p + 1 have not separated if one relaxation leaves this share

CREDIBLE = 0.5  # a parabola is followed until its bend is this share of its slope

BLOW_UP_SIZE = 3.0  # a far end this many times the point's size may be blowing up
ACCELERATION = 1.5  # it is, if its growth rate is this many times the window's mean one


class InertialProblem(BoundaryProblem):
    tau_index, far_index = -1, 0
    through_origin = False  # whether the plane is linearised at u = 0, wherever the far end is
    _updates = 0
    _restoring: tuple[Array, Array] | None
    _row_norms: Array | None

    def log_influence(self) -> Array:
        return self.sweep.fast_to_end[0]

    def log_separation(self) -> Array:
        return self.sweep.separation_to_end

    def projector_row_norms(self) -> Array:
        if self._row_norms is None:
            along, rows = self._along()
            squares = 1 + (along * (along - 2 * rows)).sum(axis=1)  # row norms of I − along rowsᵀ
            self._row_norms = np.sqrt(np.where(squares > 1e-14, squares, 0.0))
        return self._row_norms

    def far_end_sensitivity(self) -> Array:
        """How an error at the far end, per unit of its influence, falls on the scaled components, (d,)."""
        along, rows = self._along()
        fast = self.sweep.frames[-1, :, self.system.p :] @ self.sweep.fast_to_end[1]
        return np.linalg.norm(fast - along @ (rows.T @ fast), axis=1)

    def _along(self) -> tuple[Array, Array]:
        """along and rows, (d, p) each: restoring the chart turns an error e at τ into e − along rowsᵀe."""
        if self._restoring is None:
            if self._unit_rows is None:
                self._unit_rows = orthonormal(self._rows)
            rows, tangent = self._unit_rows, self.sweep.slow[-1]
            *_, along, singular = dgesv(tangent.T.dot(rows), tangent.T)
            self._restoring = tangent * np.inf if singular else along.T, rows
        return self._restoring

    def _swept(self) -> None:
        super()._swept()
        self._restoring = self._row_norms = None

    def resized(self, edges: Array) -> Self:
        window = self.remeshed(edges)
        beyond = self.mesh.edges[0] - window.mesh.offsets
        if beyond[0] > 0 and self.mesh.n > 1 and self.is_linearised and not self.mesh.at_break[1]:
            added = beyond > 0
            swinging = self._swinging(window.mesh.times[added])
            window.u[added] = (
                window.u[added] + self._continued(beyond[added]) if swinging is None else swinging
            )
        if beyond[0] and self.plane.linearised_at is not None:
            window.update_plane(window.u[0])
        return window

    def _swinging(self, times: Array) -> Array | None:
        """The guess (m, d) at ascending times before the far end, if the damping is light."""
        system = self.system
        if system.damping >= LIGHT_DAMPING or system.is_small:  # a small system's retreats cost little
            return None
        past = swinging_past(system, np.append(self.mesh.times[0], times[::-1]), self.u[0], self.plane.frame)
        return None if past is None else past[::-1]

    def _continued(self, distances: Array) -> Array:
        """A guess at the change of u, (m, d), at these distances beyond the far end.

        It follows the parabola through the last three edges, and levels off where that has bent too far.
        """
        s, (h0, h1) = self.mesh.tableau.s, self.mesh.h[:2]
        u0, u1, u2 = self.u[: 2 * s + 1 : s]
        bend = ((u0 - u1) / h0 - (u1 - u2) / h1) / (h0 + h1)
        slope, sizes = (u0 - u1) / h0 + h0 * bend, self.sizes(u0)
        reach = (
            CREDIBLE * np.abs(slope / sizes).max() / (np.abs(bend / sizes).max() + ROUNDING / h0**2)
            + ROUNDING * h0
        )
        way = reach * np.tanh(distances / reach)[:, None]
        return way * (slope + way * bend)

    def solve(self, *, exact: bool, iterations: int = MAX_ITERATIONS) -> bool:
        self._updates = 0
        return super().solve(exact=exact, iterations=iterations)

    def renew(self, u: Array, *, everything: bool) -> bool:
        if self._updates < MAX_UPDATES and self._drift(u) > DRIFT:
            self.update_plane(u[0])
            self._updates += 1
        return super().renew(u, everything=everything)

    def _drift(self, u: Array) -> float:
        """How far the far end is from the state at which its plane was linearised, relative to its size."""
        if self.plane.linearised_at is None or self.through_origin:
            return 0.0
        before = self.plane.linearised_at
        return float(np.abs((u[0] - before) / self.sizes(before)).max())

    def update_plane(self, u: Array) -> bool:
        """Move the plane to the manifold of the system linearised about u, if that is anywhere near."""
        plane, _, separation = self._plane_at(self.mesh.times[0], u)
        near = self.through_origin or np.abs((plane.anchor - u) / self.sizes(u)).max() < FURTHEST_SHIFT
        if not (near and plane.is_finite):
            return False
        if separation > WEAK_SEPARATION and self.system.autonomous:
            # A gap can close for a moment, and the frozen Jacobian's frame is then worse than the old one.
            plane = replace(plane, frame=self.plane.frame)
        self.plane, self._sweep = plane, None
        return True

    def prefers_origin(self) -> bool:
        """Whether the plane linearised at the origin passes nearer the point than its own plane does."""
        if self.system.autonomous or self.plane.linearised_at is None or self.through_origin:
            return False  # only a forced system's manifold can turn as a whole
        at_origin = self.copy(through_origin=True)
        return at_origin.far_end_residual(len(self.u) - 1)[0] < self.far_end_residual(len(self.u) - 1)[0]

    def _plane_at(self, t: float, u: Array) -> LinearisedManifold:
        h, count = RELAXATION_REACH / self.system.rate, RELAXATION_STEPS
        if not self.system.autonomous and self.mesh.n > 2:  # a finer mesh may mean faster forcing
            parts = math.ceil(h / (2 * self.mesh.h[:2].max()))
            h, count = h / parts, min(parts * count, MAX_RELAXATION_STEPS)
        return linearised_slow_manifold(
            self.system, t, 0 * u if self.through_origin else u, self.plane.frame, h, count
        )

    def far_end_residual(self, node: int) -> tuple[float, float]:
        """How far the solution at a node is from the plane of a window ending there: distance and angle.

        The distance is m_k of estimate/truncation.py. A relaxation that starts at the solution closes
        only the share 1 − remaining of it, hence the division.
        """
        plane, remaining = self.plane, 0.0
        if plane.linearised_at is not None:
            relaxed, share, _ = self._plane_at(self.mesh.times[node], self.u[node])
            if relaxed.is_finite:
                plane, remaining = relaxed, 0.0 if self.through_origin else min(0.95, share)
        offset, ours, theirs = (
            plane.offset(self.u[node], self.system),
            self.sweep.slow_at(node),
            plane.frame[:, : self.system.p],
        )
        apart = ours - theirs.dot(theirs.T.dot(ours))
        return offset.dot(offset) ** 0.5 / (1 - remaining), np.vdot(apart, apart) ** 0.5

    def marginal_direction(self, node: int) -> tuple[Array, Array]:
        """Scaled left and right vectors of direction p + 1 near a node, whose product is 1."""
        p = self.system.p
        frame = self.sweep.frames[1 + node // self.mesh.tableau.s, :, : p + 1]
        block = frame.T @ (self.system.jacobians(self.mesh.times[[node]], self.u[[node]])[0] @ frame)
        *_, slow, singular = dgesv(block[p, p] * np.eye(p) - block[:p, :p], block[:p, p])
        return frame[:, p], frame[:, p] if singular else frame @ np.append(slow, 1.0)

    def far_size(self) -> float:
        """The scaled size of what the far end might drop."""
        return float((self.sizes(self.u[0]) / self.system.scale).max())

    def blows_up(self) -> bool:
        """Whether the past is blowing up: it is large, and grows far faster at the far end than elsewhere.

        Such a far end can have a gap of its own, and so pass for converged on quite another manifold.
        """
        s = self.mesh.tableau.s
        far, inside = np.abs(self.u[[0, s]] / self.sizes(self.point)).max(axis=1)
        growth = np.log(far / inside) / self.mesh.h[0]
        return bool(
            far > BLOW_UP_SIZE and growth > max(self.system.rate, ACCELERATION * np.log(far) / self.T)
        )

    def predicted_log_decay(self) -> Array:
        """The fall of the error, as a logarithm, that the linear theory promises for each edge, (n + 1,)."""
        return promised_log_decay(self.log_influence(), self.log_separation())

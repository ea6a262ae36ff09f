"""The paper's (5.2) on the window [τ, τ + T]: τ is the plane, and the far end is the chart.

The solution ū through `about` is found on the same mesh, so that most of the two solutions'
discretisation errors cancel in Q_pᵀ(u − ū) = 0.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg.lapack import dgesv

from nairm_cli.algorithms.point.bvp.breaks import with_breaks
from nairm_cli.algorithms.point.bvp.collocation import INNER_ACCURACY, BoundaryProblem
from nairm_cli.algorithms.point.bvp.conditions import FixedChart, FrameChart, Plane
from nairm_cli.algorithms.point.bvp.far_end import (
    FIRST_RELAXATION_STEPS,
    RELAXATION_REACH,
    RELAXATION_STEPS,
    linearised_fast_normals,
)
from nairm_cli.algorithms.point.bvp.scaled_system import ScaledSystem
from nairm_cli.numerics.arrays import ROUNDING, Array
from nairm_cli.numerics.curve import Mesh, residual
from nairm_cli.numerics.stages import Stages

BASE_ITERATIONS = 20  # undamped, on one interval: a step that needs more is too long
BASE_PIECES = 4  # into which an interval is cut where ū cannot be solved for
MOST_CUTS, SHORTEST = 10, 1e-6  # times the intervals, and of T: a ū that needs more is blowing up
BASE_NOISE = 1e-9  # a correction this small that has stopped shrinking is rounding


@dataclass(frozen=True)
class Base:
    """ū at the nodes, (n s + 1, d), with each interval's factors; it has none if ū is at rest."""

    u: Array
    steps: list[Stages]

    @property
    def failed(self) -> bool:
        return bool(np.isnan(self.u[-1]).any())


def follow(system: ScaledSystem, mesh: Mesh, about: Array, known: Base | None = None, same: int = 0) -> Base:
    """Solve for ū from `about`; the first `same` intervals are as in `known`. It is NaN after a failure."""
    s, d = mesh.tableau.s, len(about)
    u = np.repeat(about[None], len(mesh.times), axis=0)
    if not (mesh.jumps or system.rhs(mesh.times, u).any()):
        return Base(u, [])
    steps = known.steps[:same] if known else []
    if known and steps:
        u[: len(steps) * s + 1] = known.u[: len(steps) * s + 1]
    for k in range(len(steps), mesh.n):
        piece, own = mesh.part(mesh.edges[k : k + 2]), u[k * s : (k + 1) * s + 1]
        own[1:], last = own[0], np.inf
        if piece.jumps:
            own[1:] = system.problem.after_jump(piece.jumps[0], own[0])
        for _ in range(BASE_ITERATIONS):
            if last > BASE_NOISE:
                step = system.stages(
                    mesh.tableau, piece.h[0], system.jacobians(piece.times[1:], own[1:]), INNER_ACCURACY
                )
            slopes = system.rhs(piece.times[1:], own[1:])
            wrong = residual(piece, own, slopes, system.problem.jump) / system.scale
            change = step.respond(wrong.ravel()).reshape(s, d) * system.scale
            own[1:] += change
            size = float(np.abs(change / np.maximum(np.abs(own[1:]), system.scale)).max())
            if not size > ROUNDING or last / 2 < size < BASE_NOISE:
                break
            last = size
        if not size < BASE_NOISE:
            u[k * s + 1 :] = np.nan
            break
        steps.append(system.after_jump(step, piece.jumps[0], own[0]) if piece.jumps else step)
    return Base(u, steps)


class StableProblem(BoundaryProblem):
    tau_index, far_index = 0, -1

    def __init__(
        self, system: ScaledSystem, mesh: Mesh, plane: Plane, about: Array, first: Array, given: bool
    ) -> None:
        """first is the scaled frame at τ. If it is not given, the far end's normals are the solver's choice.

        They are then the normals of the fast directions along ū, which leaves an error of second order.
        """
        mesh = with_breaks(system, mesh, plane.anchor)
        self.base, self.first = follow(system, mesh, about), first
        end, self.chart_frame = self.base.u[-1], None if first is plane.frame else first
        super().__init__(system, mesh, self.base.u + (plane.anchor - about), plane, FrameChart(centre=end))
        if not given:
            self._aim(first[:, : system.p], FIRST_RELAXATION_STEPS)

    def _aim(self, normals: Array, count: int) -> None:
        self._across = self._normals_at(-1, normals, count)
        self.chart = FixedChart(W=self._across / self.system.scale[:, None], centre=self.base.u[-1])

    def _normals_at(self, node: int, normals: Array, count: int) -> Array:
        h = RELAXATION_REACH / self.system.rate
        if not self.system.autonomous:  # the forcing may be faster than the rates
            h = min(h, max(2 * self.mesh.h[-1], h / 8))
        return linearised_fast_normals(
            self.system, self.mesh.times[node], self.base.u[node], normals, h, count
        )

    def log_influence(self) -> Array:
        return self.sweep.slow_to_start[0]

    def log_separation(self) -> Array:
        return self.sweep.fast_from_start + self.sweep.slow_to_start[0]

    def projector_row_norms(self) -> Array:
        return np.linalg.norm(self.sweep.slow[0], axis=1)

    def far_end_sensitivity(self) -> Array:
        return np.linalg.norm(self.sweep.slow[0] @ self.sweep.slow_to_start[1], axis=1)

    def log_frame_influence(self) -> Array:
        return super().log_frame_influence() + min(0.0, self.log_influence()[-1])

    def resized(self, edges: Array) -> Self:
        window, old = self.remeshed(edges), self.mesh.edges
        edges = window.mesh.edges
        shared = min(len(old), len(edges))
        same = int(np.cumprod(old[:shared] == edges[:shared]).sum()) - 1
        window.base = follow(self.system, window.mesh, self.base.u[0], self.base, same)
        while window.base.failed and window.mesh.n < MOST_CUTS * len(edges):
            # ū may turn sharply in a new interval, as in a spike, where Newton's method needs shorter ones.
            k = len(window.base.steps)
            cuts = np.linspace(window.mesh.edges[k], window.mesh.edges[k + 1], BASE_PIECES + 1)
            known, window = window.base, self.remeshed(np.union1d(window.mesh.edges, cuts[1:-1]))
            window.base = follow(self.system, window.mesh, self.base.u[0], known, k)
            if cuts[1] - cuts[0] < SHORTEST * window.T:
                break
        window.u = window.base.u + self.mesh.interpolate(self.u - self.base.u, window.mesh.offsets)
        window.chart = replace(self.chart, centre=window.base.u[-1])
        if not self.chart.uses_frame and edges[-1] != old[-1] and np.isfinite(window.chart.centre).all():
            window._aim(self._across, RELAXATION_STEPS)
        return window

    def far_end_residual(self, node: int) -> tuple[float, float]:
        """How far the solution at a node is from the condition of a window ending there; no angle matters."""
        scale = self.system.scale
        if not self.chart.uses_frame:
            normals = self._normals_at(node, self._across, RELAXATION_STEPS)
        else:
            normals = self.system.user_frame(self.frame_sweep.slow_at(node)) * scale[:, None]
        missing = ((self.u[node] - self.base.u[node]) / scale) @ normals
        *_, along, singular = dgesv(normals.T @ self.sweep.slow_at(node), missing)
        return np.inf if singular else float(np.linalg.norm(along)), 0.0

    def marginal_direction(self, node: int) -> tuple[Array, Array]:
        """Scaled left and right vectors of direction p at a node, whose product is 1."""
        slow = self.sweep.slow_at(node)
        normals = self._normals_at(node, slow, RELAXATION_STEPS)
        return normals @ np.linalg.pinv(slow.T @ normals)[:, -1], slow[:, -1]

    def far_size(self) -> float:
        """The scaled size of what the far end might drop."""
        return float(np.abs((self.u[-1] - self.base.u[-1]) / self.system.scale).max())

    def blows_up(self) -> bool:
        return False  # a future that blows up does so with ū, and then has no solution

    def predicted_log_decay(self) -> Array:
        """The fall of the error, as a logarithm, that the linear theory promises for each edge: the gap."""
        return self.log_separation()

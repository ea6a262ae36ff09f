"""A window whose far end lies on the plane through a known solution, along that solution's own frame.

A solution that has settled lies on the manifold, and its frame spans the tangent space. So this plane is
right to first order wherever the gap has held *on average*, which is all that an attractor offers. The
linearised far end of far_end.py needs a gap at that very state, and knows nothing of sheets.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from nairm_cli.algorithms.point.bvp.conditions import Plane
from nairm_cli.algorithms.point.bvp.inertial import InertialProblem
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.curve import Mesh


@dataclass(frozen=True, eq=False)
class Anchor:
    """The past of a known solution, which reaches further back than the windows that are anchored on it."""

    past: InertialProblem  # linearised on that solution, and never solved
    start_distance: float  # the scaled distance of its first state from the manifold, at most

    @cached_property
    def change(self) -> Array:
        """Newton's first correction, scaled, at the edges (n + 1, d): from that solution to ours."""
        past = self.past
        return past.response(past.u, past.residual(past.u))[:: past.mesh.tableau.s] / past.system.scale

    @cached_property
    def distances(self) -> Array:
        """The scaled distance of each edge's state from the manifold, (n + 1,).

        It is what is left of the first state's, and the fast part of the correction. That part is large
        where the known solution had a somewhat different forcing.
        """
        slow, influence = self.past.sweep.slow, self.past.log_influence()
        fast = self.change - (slow @ (self.change[:, None, :] @ slow).swapaxes(1, 2))[:, :, 0]
        return np.linalg.norm(fast, axis=1) + self.start_distance * np.exp(influence[0] - influence)

    def edge_at(self, offset: float) -> int:
        return int(np.abs(self.past.mesh.edges - offset).argmin())

    def distance_at(self, offset: float) -> float:
        """The same at any offset; between two edges the polynomial's highest coefficient is added."""
        past, k = self.past, self.edge_at(offset)
        if past.mesh.edges[k] == offset:
            return float(self.distances[k])
        k = int(past.mesh.edges.searchsorted(offset)) - 1
        highest = past.mesh.tableau.roughness @ past.mesh.pieces(past.u)[k] / past.system.scale
        return float(self.distances[k : k + 2].max() + np.linalg.norm(highest))

    def plane_at(self, offset: float) -> Plane:
        past = self.past
        node = int(np.abs(past.mesh.offsets - offset).argmin())
        return Plane(past.mesh.interpolate(past.u, np.array([offset]))[0], past.sweep.frame_at(node))

    def window(self, k: int) -> "AnchoredProblem":
        """The unsolved window from edge k to τ. It starts from the known solution, with its factors."""
        past = self.past
        mesh = Mesh(past.mesh.tableau, past.mesh.origin, past.mesh.edges[k:])
        window = AnchoredProblem(
            past.system, mesh, past.u[k * mesh.tableau.s :], self.plane_at(mesh.edges[0]), past.chart
        )
        window.anchor = self
        window.adopt(past.mesh.edges, past.intervals)
        return window


class AnchoredProblem(InertialProblem):
    """Beyond the end of the anchor's past, the far end is linearised as in any other window."""

    anchor: Anchor

    @property
    def is_anchored(self) -> bool:
        return self.plane.linearised_at is None

    def departure(self) -> float:
        """How far the far end is from the known solution, relative to its size."""
        return float(np.abs((self.u[0] - self.plane.anchor) / self.sizes(self.plane.anchor)).max())

    def resized(self, edges: Array) -> Self:
        past, far = self.anchor.past, self.mesh.edges[0]
        if not self.is_anchored:
            return super().resized(edges)
        window = self.remeshed(edges)
        if edges[0] < far:  # follow the known solution, at the far end's present distance from it
            added = window.mesh.offsets < far
            window.u[added] += past.mesh.interpolate(past.u, window.mesh.offsets[added]) - self.plane.anchor
        if edges[0] < past.mesh.edges[0]:
            window.plane = Plane(window.u[0], past.plane.frame, linearised_at=window.u[0])
            window.update_plane(window.u[0])
        elif edges[0] != far:
            window.plane = self.anchor.plane_at(edges[0])
        return window

    def blows_up(self) -> bool:
        """Whether the past has left the known solution's, which then says nothing of the manifold."""
        return self.departure() > 1 if self.is_anchored else super().blows_up()

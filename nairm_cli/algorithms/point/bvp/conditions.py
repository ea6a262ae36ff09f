"""The boundary conditions: d − p put the window's left end in a plane, and a chart gives p at its right.

For the inertial manifold, (4.7), the plane is the paper's x(τ − T) = 0 and the chart its y(τ) = y_0. For the
stable manifold, (5.2), the plane is x(τ) = x_0 and the chart is y(τ + T) = 0.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nairm_cli.algorithms.point.bvp.scaled_system import ScaledSystem
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.qr import graded_qr, qr_derivative


@dataclass(frozen=True)
class Plane:
    """u lies in anchor + span(the first p columns of frame)."""

    anchor: Array  # (d,)
    frame: Array  # (d, p + probes), orthonormal in the scaled variables
    linearised_at: Array | None = None  # see far_end.py; None for a plane that stays as given

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.anchor.sum() + self.frame.sum()))

    def offset(self, u: Array, system: ScaledSystem) -> Array:
        """The shortest scaled way from each state u (…, d) to the plane."""
        way, slow = (self.anchor - u) / system.scale, self.frame[:, : system.p]
        return way - way.dot(slow).dot(slow.T)


@dataclass(frozen=True, kw_only=True)
class Chart(ABC):
    """p conditions Wᵀ(u − centre) = coordinates. A new kind of condition is a subclass that says what W is.

    `carried` is the slow frame (d, p) that the solution carries to that end, in the user's variables.
    """

    centre: Array  # (d,)
    coordinates: Array | float = 0.0  # (p,)
    uses_frame: ClassVar[bool] = False  # whether W depends on the carried frame, and so on the whole solution

    @abstractmethod
    def normals(self, carried: Array) -> Array:
        """W, (d, p)."""

    def residual(self, u: Array, normals: Array) -> Array:
        """What the state u lacks, (p,)."""
        return self.coordinates - (u - self.centre).dot(normals)

    def derivative(self, carried: Array, changes: Array) -> Array:
        """The changes (m, d, p) of W for changes (m, d, p) of the carried frame."""
        return np.zeros_like(changes)

    @property
    def follows_columns(self) -> bool:
        """Whether the point depends on the frame's columns, and not just on their span."""
        return False


@dataclass(frozen=True, kw_only=True)
class FixedChart(Chart):
    """W is given: coordinate axes for `values`, or the frame that a trajectory's step has frozen."""

    W: Array

    def normals(self, carried: Array) -> Array:
        return self.W


@dataclass(frozen=True, kw_only=True)
class FrameChart(Chart):
    """W is the carried frame Q_p itself, as in the paper.

    With a guide (d, p), W is instead the basis of that frame's span nearest to the guide. It is the
    flow of some other first frame, and unlike the flow of a fixed one it settles as T grows.
    """

    guide: Array | None = None
    shift: Array | float = 0.0  # added to W, to make it the frame of the Householder equations
    uses_frame: ClassVar[bool] = True

    def normals(self, carried: Array) -> Array:
        Q = graded_qr(carried)[0]
        return (Q if self.guide is None else graded_qr(Q @ (Q.T @ self.guide))[0]) + self.shift

    def derivative(self, carried: Array, changes: Array) -> Array:
        Q, R = graded_qr(carried)
        changes = qr_derivative(Q, changes @ np.linalg.inv(R))
        if self.guide is None:
            return changes
        W, R = graded_qr(Q @ (Q.T @ self.guide))
        projected = changes @ (Q.T @ self.guide) + Q @ (changes.swapaxes(1, 2) @ self.guide)
        return qr_derivative(W, projected @ np.linalg.inv(R))

    @property
    def follows_columns(self) -> bool:
        return self.guide is None and bool(np.any(self.coordinates))


@dataclass(frozen=True, kw_only=True)
class MetricChart(FrameChart):
    """W spans G Q_p, so that u − centre is orthogonal to the manifold in the inner product G."""

    metric: Array  # G, (d, d)

    def normals(self, carried: Array) -> Array:
        return super().normals(self.metric @ carried)

    def derivative(self, carried: Array, changes: Array) -> Array:
        return super().derivative(self.metric @ carried, self.metric @ changes)


def guide_of(chart: Chart) -> Array | None:
    """The basis that y refers to, if the solver chose it."""
    return chart.guide if isinstance(chart, FrameChart) else None

"""A window solved to the tolerance, and how far its point may be from the true manifold."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nairm_cli.algorithms.point.bvp import WindowProblem
from nairm_cli.algorithms.point.estimate.gap import gap_shortfall
from nairm_cli.algorithms.point.estimate.mesh_error import MeshError
from nairm_cli.algorithms.point.estimate.truncation import Truncation, truncation
from nairm_cli.numerics.arrays import Array

ANYWHERE = 5.0  # times the size of a variable


@dataclass(frozen=True, eq=False)
class EstimatedSolution:
    window: WindowProblem
    mesh: MeshError

    @cached_property
    def truncation(self) -> Truncation:
        return truncation(self.window)

    @cached_property
    def has_gap(self) -> bool:
        return gap_shortfall(self.window) <= 1 and not self.window.blows_up()

    @property
    def mesh_errors(self) -> Array:
        return self.mesh.errors

    @cached_property
    def errors(self) -> Array:
        errors = self.mesh_errors + self.truncation.errors
        # Without a gap the extrapolation can say no more than that the point may be anywhere.
        return errors if self.has_gap else np.fmin(errors, ANYWHERE * self.window.sizes(self.window.point))

    @cached_property
    def _tolerance(self) -> Array:
        return self.window.system.tolerance(self.window.point)

    def error_ratio(self, errors: Array) -> float:
        """The largest of these errors, in units of its component's tolerance."""
        worst = float((errors / self._tolerance).max())
        return np.inf if np.isnan(worst) else worst

    @property
    def converged(self) -> bool:
        return self.has_gap and self.error_ratio(self.errors) <= 1

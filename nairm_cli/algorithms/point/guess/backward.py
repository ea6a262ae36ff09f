"""A state's own past, which shows whether it lies on a sheet of the manifold, and on which.

Backward in time the distance from the manifold grows at the fast rate. So a state whose past stays bounded
for k e-folds is within e^(−k) of a sheet, and one that is off every sheet runs away without a pause.
"""

import numpy as np

from nairm_cli.algorithms.point.bvp import WindowProblem
from nairm_cli.algorithms.point.bvp.scaled_system import ScaledSystem
from nairm_cli.algorithms.point.guess.orbit import MOST_STEPS, SMALLEST, STEPS_PER_INTERVAL, Past
from nairm_cli.numerics.arrays import Array

ACCURACY = 1e-11  # its errors grow like the state's own distance from the manifold
ROUGH_ACCURACY = 1e-5  # to show a pause: a past on a sheet then stays there for some eleven e-folds
ESCAPED = 1e6  # times the state's size: more than a spike of any relaxation oscillator that we know
# A distance d that runs away obeys Δlog d ≥ RUNAWAY ΔK − 1, where K integrates the fastest decay rate. The
# share is 1 for a linear fast part and 1/3 for a cubic one.
RUNAWAY = 0.25
SAMPLES = 60  # of the Jacobian's eigenvalues: a few for each e-fold that double precision can show
MARGIN = 0.2  # of the extent of the states seen, for those of the attractor that were not


class BackwardSolution:
    """The solution that ends at a state at τ, for at most `length` before it, and until it has escaped."""

    def __init__(
        self, system: ScaledSystem, tau: float, state: Array, length: float, rtol: float = ACCURACY
    ) -> None:
        self._system, self._tau = system.fitted(tau, state), tau
        scale = self._system.scale
        tolerance = rtol, rtol * max(scale.min(), SMALLEST * scale.max())
        self._bound = ESCAPED * np.maximum(np.abs(state), scale)
        self._flow = system.backward_flow(tau, state, length, tolerance, self._bound)
        self._before, self._states = np.zeros(1), state[None]
        for before, states in self._flow.legs():
            self._before, self._states = np.append(self._before, before), np.vstack([self._states, states])
            if len(self._before) > MOST_STEPS:
                break

    def runs_away_from(self, window: WindowProblem) -> bool:
        """Whether its distance from the window's solution grows without a pause, as it leaves every sheet."""
        picks = np.unique(np.linspace(0, len(self._before) - 1, SAMPLES).astype(int))
        before, states = self._before[picks], self._states[picks]
        jacobians = self._system.jacobians(self._tau - before, states)
        if not (isinstance(jacobians, np.ndarray) and np.isfinite(jacobians).all()):
            return False
        rates = np.abs(np.linalg.eigvals(jacobians).real.min(axis=1))
        e_folds = np.append(0.0, np.cumsum(np.minimum(rates[1:], rates[:-1]) * np.diff(before)))
        apart = (states - window.mesh.interpolate(window.u, -before)) / self._system.scale
        lead = np.log(np.linalg.norm(apart, axis=1)) - RUNAWAY * e_folds
        return bool((np.maximum.accumulate(lead) - lead).max() < 1)

    def past(self, seen: Array) -> Past | None:
        """The part that stays in the region of the states seen (m, d), where no rate can grow unduly."""
        low, high = (
            np.minimum(seen.min(axis=0), self._states[0]),
            np.maximum(seen.max(axis=0), self._states[0]),
        )
        low, high = low - MARGIN * (high - low), high + MARGIN * (high - low)
        inside = np.logical_and.accumulate(((low <= self._states) & (self._states <= high)).all(axis=1))
        before = self._before[inside]
        if len(before) < 2:
            return None
        edges = np.append(before[: -1 : 2 * STEPS_PER_INTERVAL], before[-1])  # its steps are half as long
        return Past(0.0 - edges[::-1], lambda offsets: self._flow.sample(-offsets))


def leaves_every_sheet(system: ScaledSystem, state: Array, window: WindowProblem, length: float) -> bool:
    """Whether the state is as far from any sheet as from the window's point, so that none need be sought."""
    distance = np.abs((state - window.point) / window.sizes(state)).max()
    rtol = float(
        np.clip(0.01 * distance, ACCURACY, ROUGH_ACCURACY)
    )  # far below the distance that is followed
    return BackwardSolution(system, window.mesh.origin, state, length, rtol).runs_away_from(window)

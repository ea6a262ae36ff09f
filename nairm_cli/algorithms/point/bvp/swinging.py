"""A guess at the past of a lightly damped solution, from its slow modes alone.

Such a window grows by dozens of periods at a time. A state that is held over them has the wrong stiffness,
and Newton's first step from it can resonate with the forcing. So the guess follows

    u = u₀ + V y,    y' = (WᵀV)⁻¹ Wᵀ f(t, u),

backward from the far end u₀, where V and W span the right and the left slow directions there.
"""

import numpy as np

from nairm_cli.algorithms.point.bvp.far_end import RELAXATION_REACH, frozen_fast_normals
from nairm_cli.algorithms.point.bvp.scaled_system import ScaledSystem
from nairm_cli.numerics.arrays import Array

MOST_GROWTH = 30.0  # times the scale: beyond this the slow modes are blowing up, and are no guide


def swinging_past(system: ScaledSystem, times: Array, u: Array, frame: Array) -> Array | None:
    """The states (m, d) at the descending times (m + 1,) after the first, at which the state is u.

    frame is the scaled one there. None if the slow modes cannot be followed so far.
    """
    W = frozen_fast_normals(system, times[0], u, frame, RELAXATION_REACH / system.rate)
    if W is None:
        return None
    V, scale = frame[:, : system.p], system.scale[:, None]
    lift, project = V * scale, np.linalg.pinv(W.T @ V) @ (W / scale).T

    def rate(t: float, y: Array) -> Array:
        return project @ system.rhs_where_defined(np.array([t]), (u + lift @ y)[None])[0]

    # Kutta's third-order method. Nodes are less than 1 / rate apart, and most far less.
    y, path = np.zeros(system.p), []
    for t, h in zip(times[:-1].tolist(), np.diff(times).tolist(), strict=True):
        first = rate(t, y)
        middle = rate(t + h / 2, y + h / 2 * first)
        y = y + h / 6 * (first + 4 * middle + rate(t + h, y + h * (2 * middle - first)))
        if not np.abs(V @ y).max() < MOST_GROWTH:
            return None
        path.append(y)
    return u + np.array(path) @ lift.T

"""Algorithm 1's own first guess: the solution of (4.6) over the whole window."""

import numpy as np

from nairm_cli.algorithms.point.bvp import WindowProblem
from nairm_cli.algorithms.point.window_length.lengths import with_length

TOLERANCE = 1e-4  # the paper's, for its initial value problems


def forward_guess(window: WindowProblem, T: float) -> WindowProblem | None:
    """The window of length T, filled with the solution that starts at the point for T → 0.

    For the paper's far end that start has x = 0 and the requested y. Returns None if it blows up.
    """
    from scipy.integrate import solve_ivp

    from nairm_cli.numerics.implicit import stiff_method

    system, start = window.system, window.point
    window = with_length(window, T)
    mesh = window.mesh

    def jacobian(offset: float, u: np.ndarray) -> np.ndarray:
        system.clock.check()
        return system.jac(mesh.origin + offset, u)

    try:
        forward = solve_ivp(
            lambda offset, u: system.f(mesh.origin + offset, u),
            mesh.edges[[0, -1]],
            start,
            method=stiff_method(jacobian(0.0, start)),
            t_eval=mesh.offsets,
            jac=jacobian,
            rtol=TOLERANCE,
            atol=TOLERANCE * system.scale,
        )
    except ValueError:  # SciPy's LU refuses what is not finite
        return None
    return window.copy(u=forward.y.T.copy()) if forward.success else None

"""Algorithm 1's own first guess: the solution of (4.6) over the whole window."""

from nairm_cli.algorithms.point.bvp import WindowProblem
from nairm_cli.algorithms.point.window_length.lengths import with_length
from nairm_cli.numerics.integrators import Tolerance

TOLERANCE = 1e-4  # the paper's, for its initial value problems


def forward_guess(window: WindowProblem, T: float) -> WindowProblem | None:
    """The window of length T, filled with the solution that starts at the point for T → 0.

    For the paper's far end that start has x = 0 and the requested y. Returns None if it blows up.
    """
    system, start = window.system, window.point
    window = with_length(window, T)
    times = window.mesh.times
    tolerance: Tolerance = TOLERANCE, TOLERANCE * system.scale
    flow = system.flow(times[0], start, times[-1], tolerance)
    for _ in flow.legs():
        system.clock.check()
    return None if flow.obstacle else window.copy(u=flow.sample(times))

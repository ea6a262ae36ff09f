"""The paper's (4.7) and (5.2), for one T and one mesh.

scaled_system       the model, as the solver sees it
conditions          the boundary conditions
far_end             the condition that stands in for the one at infinity
frame_derivative    how a condition that uses Q(τ) depends on the solution
collocation         the discrete equations, and Newton's linear system
inertial, stable    the two kinds of window
"""

from typing import Any

from numpy.typing import NDArray

from nairm_cli.algorithms.point.bvp.inertial import InertialProblem
from nairm_cli.algorithms.point.bvp.stable import StableProblem

WindowProblem = InertialProblem | StableProblem


def outward(window: WindowProblem, in_time: NDArray[Any]) -> NDArray[Any]:
    """Values at the edges or the nodes, in order from τ to the far end."""
    return in_time if window.tau_index == 0 else in_time[::-1]

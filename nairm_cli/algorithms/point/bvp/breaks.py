"""The breaks of f, in a window and beyond it. Every mesh gets them here."""

import numpy as np

from nairm_cli.algorithms.point.bvp.scaled_system import ScaledSystem
from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.curve import Mesh, graded
from nairm_cli.numerics.scales import fastest_rate
from nairm_cli.problems import Problem

BRIEFEST = 0.01  # input that the scan of a Python model is sure to find, in units of 1 / system.rate
# Beyond the far end, the unit is an e-fold of the window's decay. An input further out than NEAR must be
# e^NEAR times as strong to matter, so a coarser scan will do; one beyond FAR is lost in rounding.
NEAR, FAR = 8.0, 40.0
COARSER = 8.0  # so the far part, four times as long, costs half as much as the near one
MOST_ENTRIES = 1e8  # in the factors of a window's intervals: 800 MB


def with_breaks(system: ScaledSystem, mesh: Mesh, u: Array) -> Mesh:
    """The mesh with an edge at every break, and graded after every jump; u (d,) is a state of the window."""
    if system.autonomous or mesh.pieces_of_f is not None:
        return mesh
    start, end = mesh.origin + mesh.edges[[0, -1]]
    breaks = system.problem.breaks_between(start, end, u, BRIEFEST / system.rate)
    if len(breaks) * mesh.tableau.s * system.d * min(system.d, 50) * mesh.tableau.s > MOST_ENTRIES:
        raise SolveError(
            f"The forcing has {len(breaks):,} breaks within the window of T = {mesh.length:.3g}, which would "
            "take too much memory. Average it over longer times, or try a larger p, whose window is shorter."
        )
    jumps = system.problem.jumps.times(start, end) if system.problem.jumps else ()
    mesh = mesh.broken(breaks, jumps) if len(breaks) else mesh
    if not mesh.jumps:
        return mesh
    edges, times = mesh.edges, list(mesh.jumps.values())
    states = np.array([state for t in times for state in (u, system.problem.after_jump(t, u))])
    jacobians = system.jacobians(np.repeat(times, 2), states)
    for i, k in enumerate(mesh.jumps):
        rate = max(system.rate, *(fastest_rate(abs(J)) for J in jacobians[2 * i : 2 * i + 2]))
        edges = graded(edges, mesh.edges[k + 1], rate)
    return mesh.part(edges)


def breaks_beyond(problem: Problem, t: float, rate: float, u: Array) -> Array:
    """Those that may matter beyond a far end at t. rate is the decay's, and negative for the past."""
    between, width = problem.breaks_between, BRIEFEST / abs(rate)
    near, far = t + NEAR / rate, t + FAR / rate
    return np.union1d(between(t, near, u, width), between(near, far, u, COARSER * width))

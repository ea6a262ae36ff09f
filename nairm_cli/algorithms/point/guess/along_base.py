"""A stable manifold's first window where the gap opens only later, as in a boundary layer.

Short windows then mean nothing, and continuation in T may cross a pole. But ū is on the manifold for every T.
So take T from the gap along ū, and move the conditions at τ from ū's own to the ones asked for.
"""

from dataclasses import replace

import numpy as np

from nairm_cli.algorithms.point.bvp.stable import StableProblem
from nairm_cli.algorithms.point.estimate.gap import gap_shortfall, lacks_gap
from nairm_cli.algorithms.point.estimate.refine import most_intervals
from nairm_cli.algorithms.point.window_length.lengths import edges_for

DOUBLINGS = 12  # of T
LEAST_SHARE = 1 / 64  # of the way from ū: a shorter step means that the manifold folds


def solved_along_base(window: StableProblem, longest: float) -> StableProblem | None:
    """A solved window with the conditions of this one, and a gap; None if there is none."""
    about, wanted = window.base.u[0], window.plane
    for _ in range(DOUBLINGS):
        window = window.resized(edges_for(window, window.mesh.edges, min(2 * window.T, longest)))
        window.u, window.plane = window.base.u, replace(wanted, anchor=about)
        if not np.isfinite(window.u).all():
            return None
        window.linearise(window.u, 0.0)
        if lacks_gap(window) or window.mesh.n > most_intervals(window):
            return None
        if gap_shortfall(window) <= 1 or longest <= window.T:
            break
    reached, step = 0.0, 1.0
    while reached < 1:
        share = min(1.0, reached + step)
        trial = window.copy(plane=replace(wanted, anchor=about + share * (wanted.anchor - about)))
        if trial.solve(exact=False):
            window, reached = trial, share
        elif (step := step / 4) < LEAST_SHARE:
            return None
    return window

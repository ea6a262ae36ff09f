"""Lengthening a window past a pulse, which no shorter step in T would meet by degrees."""

import numpy as np

from nairm_cli.algorithms.point.bvp import WindowProblem
from nairm_cli.algorithms.point.estimate.refine import most_intervals
from nairm_cli.numerics.flow import Flow
from nairm_cli.numerics.pieces import just_before

ACCURACY = 1e-5  # of the forward solution: a guess, but one that must get a spike's timing right
STEPS_PER_INTERVAL = 8  # the integrator's


def has_new_breaks(before: WindowProblem, after: WindowProblem) -> bool:
    return bool(after.mesh.pieces_of_f and after.mesh.at_break.sum() > before.mesh.at_break.sum())


def followed_forward(guess: WindowProblem) -> WindowProblem | None:
    """The guess with the solution from its far end, on a mesh that resolves it; None if there is none.

    A strong pulse throws the fast variables too far for Newton's method, but forward in time they are
    stable.
    """
    system, mesh = guess.system, guess.mesh
    if guess.is_stable or mesh.pieces_of_f is None or not guess.is_linearised:
        return None
    first, tau = mesh.origin + mesh.edges[0], mesh.origin
    anchor, tolerance = np.append(first, guess.u[0]), (ACCURACY, ACCURACY * system.scale)
    breaks = np.setdiff1d(
        mesh.pieces_of_f.times, np.setdiff1d(just_before(np.array(mesh.jump_times)), mesh.jump_times)
    )
    problem = system.problem
    flow = Flow(system.f, system.jac, anchor, tau, tolerance, None, breaks, problem.jump, tape=problem.tape)
    edges, reached = [mesh.edges], first
    for times, _ in flow.legs():
        system.clock.check()
        edges.append(times[STEPS_PER_INTERVAL:-STEPS_PER_INTERVAL:STEPS_PER_INTERVAL] - tau)
        if sum(map(len, edges)) > most_intervals(guess):
            return None
        reached = times[-1]
    if reached < tau:
        return None
    window = guess.remeshed(np.unique(np.concatenate(edges)))
    window.u = flow.sample(window.mesh.times)
    return window

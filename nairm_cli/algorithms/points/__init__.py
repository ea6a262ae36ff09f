"""Many points of one inertial manifold at once. docs/solver.md explains the method.

Imports point down this list:

    api             solve_points and its result
    asked           the table of their values, times and parameters
    sheets          covering the points with batches, each begun by a single solve
    witnesses       single solves that check a batch
    batch           from one solved window to all the points, on a mesh that they share
    meshes          that mesh: the first from a single solve, the next from what the points ask for
    estimate        each point's error, and what the mesh lacks
    measures        the local errors and the rest that it evaluates f for
    history         what the forcing did before each window
    newton          Newton's method for a group's leader, and the chord method for its members
    linear          the linearised window of each leader, solved once for all right-hand sides
    windows         the collocation equations of many windows
    systems         the points' problems, and their breaks
    groups          neighbours, and spread-out samples
"""

from nairm_cli.algorithms.points.api import Points, solve_points

__all__ = ["Points", "solve_points"]

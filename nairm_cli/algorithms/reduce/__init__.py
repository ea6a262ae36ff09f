"""A reduced model y' = g(t, y), with the map u = U(t, y) back to the full state.

docs/reduction.md explains the method. The files, in the order in which they are best read:

    options, request, sums       what is asked, and its checks
    members, forcing, periods    the problem for each set of parameters, and how it depends on time
    sites, domain                where the model is to hold
    solutions, along, progress   the same, around solutions or scaled by them
    knees                        which of its axes are logarithmic
    spaces, galerkin             the variables in which the work is done
    allowance, budget            the error allowed in each of them, and the work
    sampling, fitting            points of the manifold, and the series U through them
    invariance, weak_gap         the invariance equation, and U from it where points are limited
    approximation                series for what needs no solves
    assembly, tracking, jumps    the rate g, the start and the doses
    relative                     the same, for variables that fall by decades
    validation, paths            the errors, against fresh points and against the full system
    attempts, build, experiment  what ties them together
    verdict, api                 the report, and the way in
    inputs, reach, moving        free inputs, the box that they fill, and validation by moving signals
    speed, fingerprint           how fast the model is, and how it knows its problem again
    model, standalone, export    what is returned
"""

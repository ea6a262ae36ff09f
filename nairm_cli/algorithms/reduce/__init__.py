"""A reduced model y' = g(t, y), with the map u = U(t, y) back to the full state.

docs/reduce.md explains the method. The files, in the order in which they are best read:

    options, request, forcing    what is asked, and its checks
    sites, domain, along         where the model is to hold
    spaces, galerkin             the variables in which the work is done
    allowance                    the error allowed in each of them
    sampling, fitting            points of the manifold, and the series U through them
    invariance, weak_gap         the invariance equation, and U from it where points are limited
    assembly                     the rate g, and the model
    validation, paths            the errors, against fresh points and against the full system
    build, verdict, api          what ties them together
    model, standalone, export    what is returned
"""

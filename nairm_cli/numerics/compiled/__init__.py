"""Loops compiled by Numba, for the extra `fast`. Each kernel has the contract of a twin that uses NumPy.

    backend     whether to use them
    tape        a problem's formulas as a list of operations, so that a new model needs no compiling

Only the other modules import Numba, so import those after backend.chosen() has said yes:

    jit         the decorator, and the cache
    evaluate    f and its Jacobian from a tape
    dense       factors and products of small matrices
    stepping    forward solutions, which `paths` gives the form of SciPy's
    frames      the steps of a spectrum
    sums        the series of a reduced model
    sweeps      a single window's decoupling sweep
    factors     the linearised windows of a batch's leaders
    members     the iterations and local errors of its members
"""

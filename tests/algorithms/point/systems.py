"""Small systems whose manifolds are known, and oracles that owe nothing to the solver."""

from functools import cache

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.states import kse_states
from nairm_cli.problems.equations import from_equations

TIGHT = {"rtol": 1e-9, "atol": 1e-10}


def system(parameters=None, definitions=None, **equations):
    return from_equations(equations, parameters or {}, definitions or {})


def davis_skodje(epsilon=0.01, unit=1.0):
    """y = z / (1 + z); unit is that of time."""
    return system({"e": epsilon, "k": 1 / unit}, z="-k*z", y="k*((-y + z/(1+z))/e - z/(1+z)^2)")


def markus_yamabe():
    """The line through (cos t, −sin t)."""
    return system(
        a="(-1 + 1.5*cos(t)^2)*a + (1 - 1.5*sin(t)*cos(t))*b",
        b="(-1 - 1.5*sin(t)*cos(t))*a + (-1 + 1.5*sin(t)^2)*b",
    )


def forced_saddle():
    """The origin's stable manifold is y = −x² (3 cos t − sin t) / 10."""
    return system(x="-x", y="y + x^2*cos(t)")


@cache
def attractor():
    """States of the KSE's attractor, 15 modes."""
    return kse_states(15, 3, seed=11).u


def flow(problem, u, times, frame=None):
    """The solution at these times, and the Q factor of the variational flow applied to the frame."""
    d = problem.d
    frame = np.zeros((d, 0)) if frame is None else frame

    def rates(t, z):
        return np.append(problem.f(t, z[:d]), problem.jac(t, z[:d]) @ z[d:].reshape(d, -1))

    z = solve_ivp(
        rates, (times[0], times[-1]), np.append(u, frame), "DOP853", times, rtol=1e-12, atol=1e-14
    ).y.T
    Q, R = np.linalg.qr(z[:, d:].reshape(len(times), d, -1))
    return z[:, :d], Q * np.sign(np.diagonal(R, axis1=1, axis2=2))[:, None, :]

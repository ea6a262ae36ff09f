"""A model's solutions and exponents, by SymPy and SciPy. Nothing here uses nairm."""

import math
import re
from collections.abc import Callable, Iterator
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from benchmarks.published.model import Model
from benchmarks.states import Array

SURVEY_RTOL = 1e-8
TIGHT_RTOL = 1e-13
LEAST_STEPS = 2000  # of a survey, so that a solution at rest is still sampled


class Survey(NamedTuple):
    """The solution from start, at n times, with the discrete QR method run along it."""

    t: Array  # (n,)
    u: Array  # (n, d)
    sizes: Array  # (d,): each variable's largest size for t ≥ 0
    frames: Array  # (n, d, p): the slow tangent space, orthonormal in u / sizes
    growth: Array  # (n, d): the logarithm of each direction's growth since the start

    @property
    def exponents(self) -> Array:
        """The mean rates for t ≥ 0, (d,)."""
        first = np.searchsorted(self.t, 0.0)
        return (self.growth[-1] - self.growth[first]) / (self.t[-1] - self.t[first])


@cache
def functions(model: Model) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """f(t, u) and its Jacobian, as lists."""
    import sympy

    t, u = sympy.Symbol("t", real=True), sympy.symbols(list(model.equations), real=True)
    known = {"t": t, "heaviside": sympy.Function("step"), "mod": sympy.Function("wrap")}
    known |= dict(zip(model.equations, u, strict=True))
    known |= {name: sympy.Float(value, 17) for name, value in model.parameters.items()}
    for name, text in model.definitions.items():
        known[name] = sympy.sympify(text, known)
    rates = sympy.Matrix([sympy.sympify(text, known) for text in model.equations.values()])
    modules = [{"step": lambda x: float(x > 0), "wrap": lambda x, y: x % y}, math]
    return (
        sympy.lambdify((t, u), list(rates), modules, cse=True),
        sympy.lambdify((t, u), rates.jacobian(u).tolist(), modules),
    )


def is_forced(model: Model) -> bool:
    return any(re.search(r"\bt\b", text) for text in (*model.equations.values(), *model.definitions.values()))


def smooth_pieces(
    model: Model, first: float, last: float
) -> Iterator[tuple[float, float, Callable[..., Any]]]:
    """The stretches between the ends of pulses, each with an f that never sees the far side of a jump."""
    f = functions(model)[0]
    stops = sorted({first, last, *(end for pulse in model.pulses for end in pulse if first < end < last)})
    for a, b in pairwise(stops):
        margin = min(4 * np.spacing(max(abs(a), abs(b), model.period or 0.0)), (b - a) / 2)
        yield a, b, lambda t, u, a=a + margin, b=b - margin: f(min(max(t, a), b), u.tolist())


def advance(model: Model, first: float, last: float, u: Array, sizes: Array) -> Array:
    """The state at the time last, as accurately as LSODA can give it."""
    from scipy.integrate import odeint

    for a, b, f in smooth_pieces(model, first, last):
        tolerances = {"rtol": TIGHT_RTOL, "atol": TIGHT_RTOL * sizes / 100}
        u = odeint(f, u, [a, b], tfirst=True, tcrit=[b], mxstep=10**6, **tolerances)[-1]
    return u


def survey(model: Model) -> Survey:
    """Each step's map is the exponential of its middle's Jacobian, which is ample for a gap and a chart."""
    from scipy.integrate import solve_ivp
    from scipy.linalg import expm

    times, states = [-model.settle], [np.array(model.start, dtype=float)]
    for a, b, f in smooth_pieces(model, -model.settle, model.span):
        longest = (model.settle + model.span) / LEAST_STEPS
        piece = solve_ivp(f, (a, b), states[-1], "LSODA", rtol=SURVEY_RTOL, atol=1e-13, max_step=longest)
        assert piece.success, f"{model.name}: {piece.message}"
        times += list(piece.t[1:])
        states += list(piece.y.T[1:])
    t, u = np.array(times), np.array(states)
    sizes = np.abs(u[t >= 0]).max(axis=0)
    jac = functions(model)[1]
    middles = zip(((t[1:] + t[:-1]) / 2).tolist(), ((u[1:] + u[:-1]) / 2).tolist(), strict=True)
    scaled = np.array([jac(*middle) for middle in middles]) * sizes / sizes[:, None]
    frames, growth = [np.linalg.qr(np.random.default_rng(0).normal(size=scaled.shape[1:]))[0]], [0 * sizes]
    for step_map in expm(scaled * np.diff(t)[:, None, None]):
        Q, R = np.linalg.qr(step_map @ frames[-1])
        frames.append(Q)
        # A decay past rounding in one step is understated, which can only hide a gap.
        growth.append(np.log(np.maximum(np.abs(np.diag(R)), np.finfo(float).eps)))
    return Survey(t, u, sizes, np.array(frames)[:, :, : model.p], np.cumsum(growth, axis=0))

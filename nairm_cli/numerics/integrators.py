"""SciPy's integrators, step by step, with LSODA's failures made good.

LSODA is the fastest on small systems, but it accepts a step to NaN, gives up at a jump, fails if the
model itself calls odeint, and keeps its work array for ever. None of that says anything of the solution.
So wherever it fails, Radau takes over, and only Radau's failure is the solution's.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np

from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array

TIGHTEST = 3e-14  # SciPy's integrators refuse an rtol below 100 roundings
RADAU_SLACK = 30  # Radau estimates its error by a method of lower order, and is this much more accurate
HUGE = 1e100  # a state this large has blown up
# Up to this length times ‖J‖, a piece takes DOP853 a few stable steps, and LSODA dozens to regain its order.
EXPLICIT_REACH = 20
SUDDEN = 1e-8  # a state that doubles within this share of the time so far is blowing up


class Step(NamedTuple):
    """One accepted step."""

    t: float  # its end
    u: Array  # (d,), the state there
    interpolant: Any  # SciPy's DenseOutput


def steps(
    f: Callable[[float, Array], Array],
    jac: Callable[[float, Array], Any],
    span: tuple[float, float],
    u: Array,
    tolerance: tuple[float, float],
    longest_step: float = np.inf,
    *,
    brief: bool = False,
) -> Iterator[Step]:
    """The steps from u (d,) across span, in which f is smooth. brief says that it may be a short piece.

    Raises a SolveError, whose text is the cause alone, where the solution cannot be followed.
    """
    from scipy.integrate import DOP853, LSODA

    from nairm_cli.numerics.implicit import stiff_method

    (t, end), (rtol, atol) = span, (max(tolerance[0], TIGHTEST), tolerance[1])
    jacobian = jac(t, u)
    if brief and (end - t) * abs(jacobian).sum(axis=1).max() <= EXPLICIT_REACH:
        first: Any = DOP853(f, t, u, end, longest_step, rtol, atol, first_step=end - t)
    elif isinstance(jacobian, np.ndarray):
        first = LSODA(f, t, u.copy(), end, rtol=rtol, atol=atol, jac=jac, max_step=longest_step)
    else:
        first = None
    if first is not None:
        try:
            for step in _accepted(first, f):
                yield step
                t, u = step.t, step.u
        finally:
            release(first)
        if t == end:
            return

    undefined = False

    def watched(t: float, u: Array) -> Array:
        nonlocal undefined
        rates = f(t, u)
        undefined = undefined or not np.isfinite(rates).all()
        return rates

    try:
        method = stiff_method(jacobian)
        solver = method(watched, t, u, end, longest_step, RADAU_SLACK * rtol, RADAU_SLACK * atol, jac)
        for step in _accepted(solver, f):
            yield step
            t, u = step.t, step.u
    except SolveError:
        raise
    except (ValueError, RuntimeError):  # LAPACK's and SuperLU's word for a Jacobian that is not finite
        undefined = True
    if t < end:
        raise SolveError(_cause(f(t, u), u, max(abs(t), t - span[0]), undefined))


def _accepted(solver: Any, f: Callable[[float, Array], Array]) -> Iterator[Step]:
    """The solver's steps until it ends or fails.

    LSODA does not evaluate f at the state that it accepts, which may lie outside f's domain. So a step
    is given out only once the next has succeeded from it, or f has proved finite there.
    """
    pending = None
    try:
        while solver.status == "running":
            solver.step()
            stalled = solver.status == "running" and solver.step_size <= 10 * np.spacing(abs(solver.t))
            if solver.status == "failed" or stalled or not abs(solver.y).max() < HUGE:
                if pending and not np.isfinite(f(pending.t, pending.u)).all():
                    return
                break
            step = Step(solver.t, solver.y.copy(), solver.dense_output())
            if pending:
                yield pending
            pending = step
    except (ValueError, RuntimeError):
        if pending:
            yield pending
        raise
    if pending:
        yield pending


def _cause(rates: Array, u: Array, elapsed: float, undefined: bool) -> str:
    if (np.sign(u) * rates * SUDDEN * elapsed > abs(u).max()).any() or abs(u).max() > HUGE**0.5:
        return "it blows up there"
    if undefined:
        return "it leaves the domain of f there"
    return "its steps shrink to nothing there, as where f is singular or switches back and forth"


@contextmanager
def quiet() -> Iterator[None]:
    """Without the warnings of an integration whose failures are dealt with."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "lsoda")
        yield


def release(solver: Any) -> None:
    """Free the 8 d² bytes of an LSODA that is done with, which SciPy 1.17 never does. Others need nothing."""
    with suppress(AttributeError, ValueError):
        integrator = solver._lsoda_solver._integrator
        for work in (integrator.rwork, integrator.iwork):
            work.resize(0, refcheck=False)  # the references that remain are the leaked ones

"""The solution along which the exponents are taken, from SciPy's stiff integrators."""

import warnings
from contextlib import suppress
from typing import Any, NoReturn

import numpy as np

from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.operators import entries
from nairm_cli.problems.piece import Piece

HUGE = 1e140  # a state this large has blown up: its squares are about to overflow
# The most steps between two of the times asked for.
FIRST_TRY_STEPS, LSODA_STEPS, RADAU_STEPS = 200, 20_000, 5_000
LEAST_SIZE = 1e-4  # of any variable against the largest, in the tolerance of the slower integrator
MOST_RETRIES = 8  # of one step; LSODA fails at ten
RESOLUTION = 1e-14  # the shortest step, relative to the time


class _Stalled(Exception):
    """LSODA is about to fail. Left to do so, its Fortran versions write to standard output."""


def follow(
    piece: Piece, times: Array, start: Array, *, rtol: float, atol: Array, rate: float, dense: bool
) -> tuple[Array, int]:
    """The states (n, d) at the times (n,), of which start is the first, and the calls of f that they took.

    rate is the size of the Jacobian at the start. Raises SolveError where the solution ends.
    """
    interval = float(times[1] - times[0])
    # Now and then LSODA never notices stiffness. Another first step cures that, so it gets two tries.
    for first, most_steps in ((rtol**0.5, FIRST_TRY_STEPS), (1.0, LSODA_STEPS)) if dense else ():
        first_step = min(interval, max(first / rate, 10 * RESOLUTION * np.abs(times).max()))
        if found := _lsoda(piece, times, start, rtol, atol, first_step, most_steps):
            return found
    # LSODA may have failed because no step across a jump in f is short enough for a variable at zero.
    atol = np.maximum(atol, LEAST_SIZE * rtol * (np.abs(start).max() or 1.0))
    return _radau(piece, times, start, rtol, atol)


def _lsoda(
    piece: Piece, times: Array, start: Array, rtol: float, atol: Array, first_step: float, most_steps: int
) -> tuple[Array, int] | None:
    """Compiled, and so the first choice. None where it fails."""
    from scipy.integrate import odeint

    f, shortest = piece.f, RESOLUTION * float(np.abs(times).max())
    accepted = last = float(times[0])
    retries = 0

    def rates(t: float, u: Array) -> Array:
        nonlocal accepted, last, retries
        if t > last > accepted:
            accepted, retries = last, 0
        retries += t < last
        if 0 < t - accepted < 2 * shortest or retries > MOST_RETRIES:
            raise _Stalled
        last = t
        return f(t, u)

    def jacobian(t: float, u: Array) -> Any:
        J = piece.jac(t, u)
        return J if isinstance(J, np.ndarray) else J.toarray()

    with warnings.catch_warnings(), suppress(_Stalled):
        warnings.filterwarnings("ignore", message=".*Run with full_output")
        states, report = odeint(
            rates,
            start,
            times,
            Dfun=jacobian,
            tfirst=True,
            rtol=rtol,
            atol=atol,
            tcrit=times[-1:],  # the model need not be defined beyond the end
            h0=first_step,
            hmin=shortest,
            mxstep=most_steps,
            full_output=True,
        )
        if "successful" in report["message"] and np.abs(states).max() < HUGE:
            return states, int(report["nfe"][-1])
    return None


def _radau(piece: Piece, times: Array, start: Array, rtol: float, atol: Array) -> tuple[Array, int]:
    """A step at a time, so that it takes sparse Jacobians and knows where it stopped."""
    from nairm_cli.numerics.implicit import stiff_method

    suspect: list[tuple[float, Array]] = []  # where this step met something that is not finite

    def watched(function: Any) -> Any:
        def call(t: float, u: Array) -> Any:
            value = function(t, u)
            if not suspect and not np.isfinite(entries(value)).all():
                suspect.append((t, u.copy()))
            return value

        return call

    solver = stiff_method(piece.jac(times[0], start))(
        watched(piece.f),
        times[0],
        start,
        times[-1],
        jac=watched(piece.jac),
        rtol=rtol,
        atol=atol,
        first_step=times[1] - times[0],
    )
    states, steps = [start], 0
    while len(states) < len(times):
        try:
            solver.step()
        except (ValueError, RuntimeError) as error:  # SciPy's factorisations refuse what is not finite
            if isinstance(error, SolveError):
                raise
            solver.status = "failed"
        steps += 1
        if solver.status == "failed" or steps > RADAU_STEPS or not np.abs(solver.y).max() < HUGE:
            _explain(piece, solver.t, solver.y, states[-1], suspect, crawling=steps > RADAU_STEPS)
        suspect.clear()
        if len(due := times[len(states) : np.searchsorted(times, solver.t, side="right")]):
            states.extend(solver.dense_output()(due).T)
            steps = 0
    return np.array(states), solver.nfev


def _explain(
    piece: Piece, t: float, u: Array, before: Array, suspect: list[tuple[float, Array]], crawling: bool
) -> NoReturn:
    """Say why the solution cannot be followed beyond this state."""
    i = int(np.argmax(np.abs(u)))
    if not abs(u[i]) < HUGE or abs(u[i]) > 1e6 * (1 + np.abs(before).max()):
        raise SolveError(
            f"The solution blows up at t = {t:.6g}, where {piece.problem.variables[i]} = {u[i]:.3g}. Try a "
            "spectrum.start nearer the attractor; a linear system has the same exponents from zero."
        )
    if suspect and (reason := piece.problem.explain_nonfinite(*suspect[0])):
        raise SolveError(f"{reason} The solution leaves the model's domain; try another spectrum.start.")
    rates = piece.f(t, u)
    i = int(np.argmax(np.abs(rates)))
    what = "can be followed only in tiny steps" if crawling else "blows up or turns singular"
    raise SolveError(
        f"The solution {what} at t = {t:.6g}, where {piece.problem.variables[i]} = {u[i]:.3g} "
        f"changes at the rate {rates[i]:.3g}. Smooth any jump in the equations there, or try another "
        "spectrum.start."
    )

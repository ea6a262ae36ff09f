"""The one driver of SciPy's integrators, with LSODA's failures made good.

LSODA is the fastest on small systems, but it accepts a step to NaN, gives up at a jump, fails if the
model itself calls odeint, and keeps its work array for ever. None of that says anything of the solution.
So wherever it fails, Radau takes over, and only Radau's failure is the solution's.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from enum import Enum
from typing import Any, Literal, NamedTuple

import numpy as np

from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array

TIGHTEST = 3e-14  # SciPy's integrators refuse an rtol below 100 roundings
RADAU_SLACK = 30  # Radau estimates its error by a method of lower order, and is this much more accurate
HUGE = 1e140  # a state this large has blown up: its squares are about to overflow
# Up to this length times ‖J‖, a piece takes DOP853 a few stable steps, and LSODA dozens to regain its order.
EXPLICIT_REACH = 20
SUDDEN = 1e-8  # a state that doubles within this share of the time so far is blowing up
RESOLUTION = 1e-14  # the shortest step, relative to the time
MOST_RETRIES = 8  # of one step, before LSODA is given up; at ten it would fail by itself
FIRST_TRY_STEPS, MOST_STEPS = 200, 20_000  # between two times of a grid; more shows that the steps crawl
RADAU_CALLS = 7  # of f in a step: two iterations on three stages, and the error

Function = Callable[[float, Array], Any]
Method = Literal["LSODA", "DOP853", "Radau"]
Tolerance = tuple[float, Any]  # rtol, and atol: a number or (d,)


class Cause(Enum):
    """Why a solution ends. The values are clauses for a message."""

    BLOW_UP = "it blows up there"
    DOMAIN = "it leaves the domain of f there"
    SINGULAR = "its steps shrink to nothing there, as where f is singular or switches back and forth"
    CRAWL = "its steps have become too short"
    END = "that is the end of its span"


class Stuck(SolveError):
    """The solution cannot be followed beyond the state u (d,) at t.

    The cause may be an error that f raised. outside is a time and a state at which f was not finite.
    """

    def __init__(
        self, t: float, u: Array, cause: Cause | SolveError, outside: tuple[float, Array] | None = None
    ) -> None:
        super().__init__(t, u, cause, outside)
        self.t, self.u, self.cause, self.outside = t, u, cause, outside

    def __str__(self) -> str:
        why = self.cause.value if isinstance(self.cause, Cause) else str(self.cause).rstrip(".")
        return f"cannot be followed beyond t = {self.t:.6g}: {why}"


class Step(NamedTuple):
    """One accepted step."""

    t: float  # its end
    u: Array  # (d,), the state there
    interpolant: Any  # SciPy's DenseOutput


def method_for(J: Any, length: float = np.inf) -> Method:
    """The fastest method for a Jacobian like this. length is that of a piece that may be short."""
    if length < np.inf and length * abs(J).sum(axis=1).max() <= EXPLICIT_REACH:
        return "DOP853"
    return "LSODA" if isinstance(J, np.ndarray) else "Radau"


def steps(
    f: Function,
    jac: Function | None,
    span: tuple[float, float],
    u: Array,
    tolerance: Tolerance,
    method: Method,
    longest_step: float = np.inf,
) -> Iterator[Step]:
    """The steps from u (d,) across span, in which f is smooth. Raises Stuck where they cannot go on.

    Without jac, which only DOP853 can do without, Radau does not take over.
    """
    from scipy.integrate import DOP853, LSODA

    from nairm_cli.numerics.implicit import stiff_method

    (t, end), (rtol, atol) = span, (max(tolerance[0], TIGHTEST), tolerance[1])
    if method != "Radau":
        if method == "DOP853":
            first = DOP853(f, t, u, end, longest_step, rtol, atol, first_step=end - t)
        else:
            first = LSODA(f, t, u.copy(), end, rtol=rtol, atol=atol, jac=jac, max_step=longest_step)
        try:
            for step in _accepted(first, f):
                yield step
                t, u = step.t, step.u
        finally:
            _release(first)

    outside = None

    def watched(t: float, u: Array) -> Array:
        nonlocal outside
        rates = f(t, u)
        if not np.isfinite(rates).all() and np.isfinite(u).all():
            outside = t, u.copy()
        return rates

    if t < end and jac:
        try:
            radau = stiff_method(jac(t, u))
            solver = radau(watched, t, u, end, longest_step, RADAU_SLACK * rtol, RADAU_SLACK * atol, jac)
            for step in _accepted(solver, f):
                yield step
                t, u = step.t, step.u
        except SolveError:
            raise
        except (ValueError, RuntimeError):  # LAPACK's and SuperLU's word for a Jacobian that is not finite
            outside = outside or (t, u)
    if t < end:
        elapsed = max(abs(t), t - span[0])
        if (np.sign(u) * f(t, u) * SUDDEN * elapsed > abs(u).max()).any() or abs(u).max() > HUGE**0.5:
            raise Stuck(t, u, Cause.BLOW_UP)
        raise Stuck(t, u, Cause.DOMAIN if outside else Cause.SINGULAR, outside)


def on_grid(
    f: Function, jac: Function, times: Array, u: Array, tolerance: Tolerance, method: Method, rate: float
) -> tuple[Array, int]:
    """The states (n, d) at close times (n,), from u at the first, and about how many calls of f they took.

    It is several times faster than steps, where LSODA can keep the whole loop. rate is the size of J.
    """
    # Now and then LSODA never notices stiffness. Another first step cures that, so it gets two tries.
    tries = (tolerance[0] ** 0.5 / rate, FIRST_TRY_STEPS), (1 / rate, MOST_STEPS)
    for first_step, most_steps in tries if method == "LSODA" else ():
        with suppress(Stuck):
            return _lsoda_loop(f, jac, times, u, tolerance, first_step, most_steps)
    states, taken, since = [u], 0, 0
    for taken, step in enumerate(steps(f, jac, (times[0], times[-1]), u, tolerance, "Radau")):
        if len(due := times[len(states) : times.searchsorted(step.t, "right")]):
            states.extend(step.interpolant(due).T)
            since = taken
        if RADAU_CALLS * (taken - since) > MOST_STEPS:
            raise Stuck(step.t, step.u, Cause.CRAWL)
    return np.array(states), RADAU_CALLS * taken


def _lsoda_loop(
    f: Function, jac: Function, times: Array, u: Array, tolerance: Tolerance, first: float, most_steps: int
) -> tuple[Array, int]:
    from scipy.integrate import odeint

    shortest, retries = RESOLUTION * float(np.abs(times).max()), 0
    accepted = last = float(times[0])

    def rates(t: float, v: Array) -> Any:
        nonlocal accepted, last, retries
        if t > last > accepted:
            accepted, retries = last, 0
        retries += t < last
        # Left to fail by itself, LSODA's Fortran version writes to standard output.
        if 0 < t - accepted < 2 * shortest or retries > MOST_RETRIES:
            raise Stuck(accepted, v, Cause.SINGULAR)
        last = t
        return f(t, v)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*Run with full_output")
        states, report = odeint(
            rates,
            u,
            times,
            Dfun=jac,
            tfirst=True,
            rtol=tolerance[0],
            atol=tolerance[1],
            tcrit=times[-1:],  # the model need not be defined beyond the end
            h0=min(times[1] - times[0], max(first, 10 * shortest)),
            hmin=shortest,
            mxstep=most_steps,
            full_output=True,
        )
    if "successful" not in report["message"] or not np.abs(states).max() < HUGE:
        raise Stuck(times[0], u, Cause.SINGULAR)
    return states, int(report["nfe"][-1])


def _accepted(solver: Any, f: Function) -> Iterator[Step]:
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


@contextmanager
def quiet() -> Iterator[None]:
    """Without the warnings of an integration whose failures are dealt with."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "lsoda")
        yield


def _release(solver: Any) -> None:
    """Free the 8 d² bytes of an LSODA that is done with, which SciPy 1.17 never does. Others need nothing."""
    with suppress(AttributeError, ValueError):
        integrator = solver._lsoda_solver._integrator
        for work in (integrator.rwork, integrator.iwork):
            work.resize(0, refcheck=False)  # the references that remain are the leaked ones

"""The one driver of SciPy's integrators, with LSODA's failures made good.

LSODA is the fastest on small systems, but it accepts a step to NaN, gives up at a jump, fails if the
model itself calls odeint, and keeps its work array for ever. None of that says anything of the solution.
So wherever it fails, Radau takes over, and only Radau's failure is the solution's.
"""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from enum import Enum
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.operators import similar

TIGHTEST = 3e-14  # SciPy's integrators refuse an rtol below 100 roundings
RADAU_SLACK = 30  # Radau estimates its error by a method of lower order, and is this much more accurate
HUGE = 1e140  # a state this large has blown up: its squares are about to overflow
# Up to this length times ‖J‖, a piece takes DOP853 a few stable steps, and LSODA dozens to regain its order.
EXPLICIT_REACH = 20
SUDDEN = 1e-8  # a state that doubles within this share of the time so far is blowing up
STIFF_SPAN = 1e8  # rate times span, beyond which LSODA's own first step is too long for it to recover from
UNEQUAL = 1e6  # variables whose tolerances are within this factor need no units of their own
# Near rest, LSODA may never notice stiffness. It has failed to if after so many steps it has formed no
# Jacobian, though the fastest rate is so many times the solution's own, and times the step is so large.
NOTICE_STEPS, STIFFNESS, HELD_BACK = 100, 1e3, 0.1
NOMINAL_RTOL = 1e-8  # a smaller rtol may be meant as none, and then atol / rtol is no variable's size
MOST_INSTANTS = 300  # first steps that the time cannot resolve; a stiff start needs about a hundred
RESOLUTION = 1e-14  # the shortest step, relative to the time
MOST_RETRIES = 8  # of one step, before LSODA is given up; at ten it would fail by itself
FIRST_TRY_STEPS, MOST_STEPS = 200, 20_000  # between two times of a grid
UNWATCHED = 4  # steps of a sketch between two looks at whether it may stop
DOUBTFUL_STEPS = 3  # before a failure of LSODA: they may have left the domain of f

Function = Callable[[float, Array], Any]
Until = Callable[[float, Array], bool]
Method = Literal["LSODA", "DOP853", "Radau"]
Tolerance = tuple[float, Any]  # rtol, and atol: a number, (d,), or for a Flow None: by each variable's size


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
    interpolant: Callable[[Any], Array]  # times (m,) within the step to states (d, m)


def method_for(J: Any, length: float = np.inf) -> Method:
    """The fastest method for a Jacobian like this. length is that of a piece that may be short."""
    if length < np.inf and length * abs(J).sum(axis=1).max() <= EXPLICIT_REACH:
        return "DOP853"
    return "LSODA" if isinstance(J, np.ndarray) else "Radau"


class _Local:
    """The system as an integrator sees it: time counts from t, and variables are in units of their tolerance.

    The first steps of a stiff solution may be less than one rounding of the time itself. And in other units,
    the pivots of Newton's method carry the rounding of large variables into small ones.
    """

    def __init__(self, f: Function, jac: Any, t: float, u: Array, tolerance: Tolerance, dense: bool) -> None:
        self._jac, self.origin, self.rtol = jac, t, max(tolerance[0], TIGHTEST)
        sizes = abs(u) + tolerance[1] / self.rtol
        self.is_scaled = dense and sizes.max() > UNEQUAL * sizes.min() > 0
        self.scale = 2.0 ** np.round(np.log2(sizes)) if self.is_scaled else np.ones(len(u))
        self.u, self.atol = u / self.scale, tolerance[1] / self.scale
        self.rates = (
            (lambda t, v: f(t, v * self.scale) / self.scale) if self.is_scaled else f
        )  # at the true t

    def f(self, since: float, v: Array) -> Any:
        return self.rates(self.origin + since, v)

    def jac(self, since: float, v: Array) -> Any:
        J = self._jac(self.origin + since, v * self.scale)
        return similar(J, self.scale) if self.is_scaled else J

    def states(self, dense: Any, t: Any) -> Array:
        """(d, m), at times (m,) within the step whose DenseOutput this is."""
        return (dense(np.minimum(np.maximum(t - self.origin, dense.t_old), dense.t)).T * self.scale).T


def steps(
    f: Function,
    jac: Function | None,
    span: tuple[float, float],
    u: Array,
    tolerance: Tolerance,
    method: Method,
    longest_step: float = np.inf,
    rate: float = 0.0,
) -> Iterator[Step]:
    """The steps from u (d,) across span, in which f is smooth. Raises Stuck where they cannot go on.

    Without jac, which only DOP853 can do without, Radau does not take over. rate is the fastest, if known.
    """
    from scipy.integrate import DOP853, LSODA

    from nairm_cli.numerics.implicit import AdaptiveRadau

    t, end = span
    if method != "Radau":
        local = _Local(f, jac, t, u, tolerance, method == "LSODA")
        common = {"max_step": longest_step, "rtol": local.rtol, "atol": local.atol}
        if method == "DOP853":
            first = DOP853(local.f, 0.0, local.u, end - t, first_step=end - t, **common)
        else:
            h = 1 / rate if rate * (end - t) > STIFF_SPAN else None
            first = LSODA(local.f, 0.0, local.u.copy(), end - t, first_step=h, jac=local.jac, **common)
        try:
            for count, step in enumerate(_accepted(first, local, f, end)):
                yield step
                t, u = step.t, step.u
                if count == NOTICE_STEPS and not first.njev and first.step_size * rate > HELD_BACK:
                    sizes = abs(u) + tolerance[1] / max(local.rtol, NOMINAL_RTOL)
                    if (STIFFNESS * abs(f(t, u)) < rate * sizes).all():
                        break
        finally:
            _release(first)

    outside = None

    def watched(t: float, u: Array) -> Array:
        nonlocal outside
        rates = f(t, u)
        if not np.isfinite(rates).all() and np.isfinite(u).all():
            outside = t, u.copy()
        return rates

    if t < end and jac and np.isfinite(watched(t, u)).all():
        try:
            local = _Local(watched, jac, t, u, tolerance, isinstance(jac(t, u), np.ndarray))
            slack = RADAU_SLACK * local.rtol, RADAU_SLACK * local.atol
            # It need not resolve what is left of a transient that the time cannot.
            h = min(end - t, RESOLUTION**0.5 * abs(t)) or None if method != "Radau" else None
            solver = AdaptiveRadau(
                local.f, 0.0, local.u, end - t, longest_step, *slack, local.jac, first_step=h
            )
            for step in _accepted(solver, local, f, end):
                yield step
                t, u = step.t, step.u
        except SolveError:
            raise
        except (ValueError, RuntimeError):  # LAPACK's and SuperLU's word for a Jacobian that is not finite
            outside = outside or (t, u)
    if t < end:
        growing = np.sign(u) * f(t, u) * SUDDEN * max(abs(t), t - span[0]) > abs(u)
        if growing.any() or abs(u).max() > HUGE**0.5:
            raise Stuck(t, u, Cause.BLOW_UP)
        raise Stuck(t, u, Cause.DOMAIN if outside else Cause.SINGULAR, outside)


def _accepted(solver: Any, local: _Local, f: Function, end: float) -> Iterator[Step]:
    """The solver's steps until it ends or fails, without those that the time cannot resolve.

    LSODA does not evaluate f at the state that it accepts, which may lie outside f's domain. So a step
    is given out only once the next has succeeded from it, or f has proved finite there.
    """
    pending, instants, t = None, 0, local.origin
    try:
        while t < end:
            solver.step()
            t, u = (
                end if solver.status == "finished" else min(local.origin + solver.t, end),
                solver.y * local.scale,
            )
            instants = instants + 1 if t < end and (solver.step_size or 0) <= 10 * math.ulp(t) else 0
            stalled = instants > (0 if pending else MOST_INSTANTS)
            if solver.status == "failed" or stalled or not abs(u).max() < HUGE:
                if pending and not np.isfinite(f(pending.t, pending.u)).all():
                    return
                break
            if not instants:
                if pending:
                    yield pending
                pending = Step(t, u, partial(local.states, solver.dense_output()))
    except (ValueError, RuntimeError):
        if pending:
            yield pending
        raise
    if pending:
        yield pending


def on_grid(
    f: Function, jac: Function, times: Array, u: Array, tolerance: Tolerance, rate: float
) -> tuple[Array, int] | None:
    """The states (n, d) at close times (n,), from u at the first, and the calls of f; None if LSODA fails.

    Its own loop is several times faster than steps. rate is the size of the Jacobian, which must be dense.
    """
    local = _Local(f, jac, float(times[0]), u, tolerance, True)
    # Now and then LSODA never notices stiffness. Another first step cures that, so it gets two tries.
    for first_step, most_steps in (local.rtol**0.5 / rate, FIRST_TRY_STEPS), (1 / rate, MOST_STEPS):
        with suppress(Stuck):
            return _lsoda_loop(local, times - times[0], min(first_step, times[1] - times[0]), most_steps)
    return None


def sketch(
    f: Function,
    jac: Function,
    stops: Array,
    u: Array,
    tolerance: Tolerance,
    rate: float,
    until: Until | None,
    f_of_list: Any = None,
) -> tuple[Array, Array]:
    """The times (m,) and states (m, d) of LSODA's steps from the first stop to the last, by its own loop.

    Each state is the last at which f was called for that time, and so is off by about the tolerance. They
    end early a few steps after until(t, u) holds, or just before LSODA fails. f_of_list is a faster f.
    """
    start, end = stops[[0, -1]].tolist()
    local, doubtful = _Local(f, jac, start, u, tolerance, True), DOUBTFUL_STEPS
    times: list[float] = []
    entries: list[float] = []

    def accepted(since: float, v: list[float]) -> None:
        nonlocal doubtful
        times.append(since)
        entries.extend(v)
        if until and not len(times) % UNWATCHED and until(start + since, v * local.scale):
            doubtful = 0
            raise Stuck(start, u, Cause.END)

    first_step = local.rtol**0.5 / max(rate, 1 / (local.rtol**0.5 * (stops[1] - start)))
    try:
        last = [_lsoda_loop(local, stops - start, first_step, MOST_STEPS, accepted, f_of_list)[0][-1]]
    except SolveError:
        last = []
    t, states = start + np.array(times), np.array(entries).reshape(-1, len(u)) * local.scale
    if last:
        return np.append(t, end), np.vstack([states, last])
    count = max(int(np.cumprod(abs(states).max(axis=1) < HUGE).sum()) - doubtful, 0)
    return t[:count], states[:count]


def _lsoda_loop(
    local: _Local,
    times: Array,
    first_step: float,
    most_steps: int,
    note: Callable[..., None] | None = None,
    f_of_list: Any = None,
) -> tuple[Array, int]:
    """With note(t, state), each step is told, and none passes over any of the times."""
    from scipy.integrate import odeint

    f, retries, accepted, last, state = local.f, 0, 0.0, 0.0, None
    origin, f_of_list = local.origin, None if local.is_scaled else f_of_list

    def rates(t: float, v: Array) -> Any:
        nonlocal accepted, last, retries, state
        if t != last:
            if t < last:
                retries += 1
            elif last > accepted:
                accepted, retries = last, 0
                if note:
                    note(last, state)
            # Left to fail by itself, LSODA's Fortran version writes to standard output.
            if 0 < t - accepted < RESOLUTION * t or retries > MOST_RETRIES:
                raise Stuck(local.origin, local.u, Cause.SINGULAR)
            last = t
        state = note and v.tolist()
        return f_of_list(origin + t, state) if f_of_list else f(t, v)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*Run with full_output")
        states, report = odeint(
            rates,
            local.u,
            times,
            Dfun=local.jac,
            tfirst=True,
            rtol=local.rtol,
            atol=local.atol,
            tcrit=times[1:] if note else times[-1:],  # the model need not be defined beyond the end
            h0=first_step,
            mxstep=most_steps,
            full_output=True,
        )
    if "successful" not in report["message"] or not np.abs(states := states * local.scale).max() < HUGE:
        raise Stuck(local.origin, local.u, Cause.SINGULAR)
    return states, int(report["nfe"][-1])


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

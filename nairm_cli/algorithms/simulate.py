"""The solution of the full system at given times, and what to tell the user where it ends."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from nairm_cli.errors import InputError, ModelError, SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.integrators import Cause, Stuck
from nairm_cli.problems import Problem
from nairm_cli.quoting import quoted


def simulate(
    problem: Problem,
    times: Sequence[float] | Array,
    start: Mapping[str, float] | Sequence[float] | Array | None = None,
    rtol: float = 1e-8,
    atol: float | Sequence[float] | Array | None = None,
) -> Array:
    """The states (len(times), d) of the full system, from start at times[0].

    start is the problem's own by default; by name, it may list only what differs from that. The tolerances
    are those of each step. atol is one number, or one for each variable, and by default follows each
    variable's own size. Raises SolveError where the solution ends.

    A dose at times[0] is added to start. At a dose's own time the state is the one after it.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a Problem, as from_equations makes, not {quoted(problem)}.")
    t = _numbers(times)
    if t.ndim != 1 or not len(t) or (np.diff(t) < 0).any():
        raise InputError(f"times must be a list of finite numbers that ascend, not {quoted(times)}.")
    if not (isinstance(rtol, Real) and 0 < rtol < 1):
        raise InputError(f"rtol must be a number between 0 and 1, not {quoted(rtol)}.")
    least = None if atol is None else _numbers(atol)
    if least is not None and (least.shape not in ((), (problem.d,)) or (least <= 0).any()):
        raise InputError(f"atol must be a positive number, or {problem.d} of them, not {quoted(atol)}.")
    if (u := (problem := problem.adjusted(start=start)).start) is None:
        raise InputError(f"The problem has no start. Give start, the {problem.d} values at times[0].")
    for end in t[[0, -1]]:
        problem.require_covered(end, "times")
    problem.verify(t[0], u := problem.after_jump(t[0], u))
    try:
        return problem.flow(t[0], u, t[-1], (rtol, least)).through(t)
    except Stuck as stuck:
        error = explain(problem, stuck, "Stop earlier, or start elsewhere.")
    raise error


def explain(problem: Problem, stuck: Stuck, advice: str) -> SolveError:
    """Why the solution ends, in the names of the problem's variables."""
    if isinstance(stuck.cause, ModelError):
        return stuck.cause
    if stuck.outside and (reason := problem.explain_nonfinite(*stuck.outside)):
        return SolveError(f"{reason} The solution leaves the model's domain there. {advice}")
    with np.errstate(all="ignore"):
        rates = problem.f(stuck.t, stuck.u)
        i = int(np.argmax(np.nan_to_num(rates / stuck.u) ** 2))
    where = f"at t = {stuck.t:.6g}, where {problem.variables[i]} = {stuck.u[i]:.3g}"
    if stuck.cause is Cause.BLOW_UP:
        return SolveError(f"The solution blows up {where}. {advice}")
    return SolveError(
        f"The solution turns singular, or switches back and forth, {where} changes at the rate "
        f"{rates[i]:.3g}. Smooth any jump in the equations there. {advice}"
    )


def _numbers(value: Any) -> Array:
    """As an array; an empty one unless they are all real and finite."""
    try:
        numbers = np.empty(0) if np.iscomplexobj(value) else np.array(value, dtype=float)
    except (TypeError, ValueError):
        return np.empty(0)
    return numbers if np.isfinite(numbers).all() else np.empty(0)

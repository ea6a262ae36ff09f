"""Reduced models of published models, along a stretch of a settled solution, in other units.

The truth is SciPy's solution of the unchanged model. It is compared on the second half of the stretch,
since a spike just before leaves a transient. Chaotic models are left out: their sheets lie too close.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.invariance.changes import CHANGES, Change, draw_for, unchanged
from benchmarks.invariance.outcome import Outcome
from benchmarks.published.model import Model
from benchmarks.published.truths import truth
from benchmarks.states import Array
from nairm_cli import InputError, SolveError, reduce

TOL, WRONG = 1e-3, 2  # a model is wrong beyond this many times tol
MOST_P = 2
STRETCH, STATES = 0.01, 50  # of the model's span; and the states compared on it
MAX_SOLVES, MAX_SECONDS = 200, 20.0


class Answer(NamedTuple):
    status: str
    message: str
    lifted: Any = None  # (n, d), in the model's own variables
    error: float = np.inf  # its estimate, as a share of the sizes


def outcomes(models: Sequence[Model], changes: Sequence[str] | None, seed: int) -> Iterator[Outcome]:
    for model in models:
        if model.p > MOST_P or model.subject == "chaos":
            continue
        state, problem = truth(model, seed, 0), model.problem(False)
        t = state.t + np.linspace(0, STRETCH * model.span, STATES)
        options = {"rtol": 1e-10, "atol": 1e-12 * abs(state.u) + 1e-30, "max_step": t[1] - t[0]}
        u = solve_ivp(problem.f, t[[0, -1]], state.u, "Radau", t, **options).y.T
        sizes, before = abs(u).max(axis=0), _reduced(model, unchanged(problem.variables), t, u)
        for kind in [kind for kind in changes or CHANGES if kind in CHANGES]:
            after = _reduced(model, draw_for(model, kind, seed), t, u)
            case = "models", kind, model.name, before.status, after.status
            if after.status != "converged":
                yield Outcome(*case, detail=after.message)
                continue
            off = (abs(after.lifted - u) / sizes)[STATES // 2 :].max() / TOL
            allowed = WRONG * (before.error + after.error) * sizes
            agrees = before.status != "converged" or bool(
                (abs(after.lifted - before.lifted) <= allowed).all()
            )
            yield Outcome(*case, agrees, not off <= WRONG, f"{off:.2g} times tol from the truth.")


def _reduced(model: Model, change: Change, t: Array, u: Array) -> Answer:
    problem, t = change.problem(model, with_start=False), change.time * t
    states = np.array([change.state(each) for each in u])
    when: dict[str, Any] = {"duration": t[-1] - t[0]} if problem.autonomous else {"t": t[[0, -1]].tolist()}
    limits: dict[str, Any] = {"tol": TOL, "max_solves": MAX_SOLVES, "max_seconds": MAX_SECONDS}
    try:
        found = reduce(problem, along=[states[0].tolist()], p=model.p, **when, **limits)
        if found.status != "converged":
            return Answer(found.status, found.message)
        lifted = [found.lift(time, found.project(time, each)) for time, each in zip(t, states, strict=True)]
        return Answer(found.status, found.message, change.back(lifted), found.relative_error)
    except (SolveError, InputError) as error:
        return Answer("failed", str(error))
    except Exception as error:  # one crash must not hide the other cases; it is counted
        return Answer("crashed", f"{type(error).__name__}: {error}")

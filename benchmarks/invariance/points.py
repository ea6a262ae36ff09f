"""Points of published models, asked for in other units, from other guesses, and in batches."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from benchmarks.invariance.changes import CHANGES, Change, draw_for, generator, unchanged
from benchmarks.invariance.outcome import Outcome
from benchmarks.published.model import Model
from benchmarks.published.outcome import ATOL, RTOL
from benchmarks.published.truths import ACCURACY, Truth, is_visit, surveyed, truth
from benchmarks.states import Array
from nairm_cli import SolveError, solve_point, solve_points

MOVE = 0.02  # of each free variable's value: how far a guess is moved
NEIGHBOURS, SPREAD = 23, 1e-3  # the other points of a batch, and their relative distance
CHAOTIC = 0.01  # a first exponent above this share of the last one's size is positive
MAX_SECONDS = 20.0


class Answer(NamedTuple):
    """In the model's own variables."""

    status: str
    message: str
    u: Any = None
    errors: Any = None


def outcomes(models: Sequence[Model], changes: Sequence[str] | None, seed: int) -> Iterator[Outcome]:
    """Each state is asked for by `near` and by `values`; with several sheets it is the guess too."""
    for model in models:
        state, same = truth(model, seed, 0), unchanged(tuple(model.equations))
        for way in ("near", "values"):
            guess = state.u if model.sheets == "several" else None
            before = _solved(model, same, state, way, guess)
            for kind in changes or (*CHANGES, "guess", "batch"):
                if kind in CHANGES:
                    after = _solved(model, draw_for(model, kind, seed), state, way, guess)
                elif way == "near":
                    continue
                elif kind == "guess":
                    signs = generator(model.name, seed).choice([-1, 1], len(state.u))
                    after = _solved(model, same, state, way, state.u * (1 + MOVE * signs))
                else:
                    after = _solved(model, same, state, way, guess, generator(model.name, seed))
                yield _compared(model, state, kind, way, before, after)


def _solved(
    model: Model, change: Change, state: Truth, way: str, guess: Array | None, batch: Any = None
) -> Answer:
    """batch is a random generator for the other points, if there are to be any."""
    problem = change.problem(model, with_start=way == "values")
    settings: dict[str, Any] = {"t": state.t * change.time, "max_seconds": MAX_SECONDS}
    if way == "near":
        settings |= {"p": model.p, "near": change.state(state.u).tolist()}
    else:
        settings["values"] = {change.names[i]: float(state.u[i] * change.units[i]) for i in state.chart}
        settings["guess"] = None if guess is None else change.state(guess).tolist()
    try:
        if batch is None:
            point = solve_point(problem, **settings)
            return Answer(point.status, point.message, change.back(point.u), change.back(point.errors))
        moves = np.append(np.zeros((model.p, 1)), batch.uniform(-1, 1, (model.p, NEIGHBOURS)), axis=1)
        values = {
            name: x * (1 + SPREAD * move)
            for (name, x), move in zip(settings["values"].items(), moves, strict=True)
        }
        many = solve_points(problem, **settings | {"values": values})
        numbers = () if many.status[0] == "failed" else (many.u[0], many.errors[0])
        return Answer(many.status[0], many.message[0], *numbers)
    except SolveError as error:
        return Answer("failed", str(error))
    except Exception as error:  # one crash must not hide the other cases; it is counted
        return Answer("crashed", f"{type(error).__name__}: {error}")


def _compared(model: Model, state: Truth, kind: str, way: str, before: Answer, after: Answer) -> Outcome:
    case = ("points", kind, f"{model.name} by {way}", before.status, after.status)
    if after.u is None:
        return Outcome(*case, detail=after.message)
    sizes = surveyed(model).sizes
    tolerance = RTOL * np.abs(state.u) + (ATOL + ACCURACY) * np.maximum(sizes, np.abs(state.u).max())
    off = float(np.max(np.abs(after.u - state.u) / tolerance))
    # A chaotic attractor has sheets within any distance, so a guess that is moved may have left its own.
    is_chaotic = surveyed(model).exponents[0] > CHAOTIC * abs(surveyed(model).exponents[-1])
    if off > 1 and kind == "guess" and is_chaotic and is_visit(model, state, after.u, tolerance):
        return Outcome(*case)
    agrees = (
        before.u is None
        or (np.abs(after.u - before.u) <= before.errors + after.errors + ACCURACY * sizes).all()
    )
    detail = f"{off:.2g} tolerances from the truth. {after.message}"
    return Outcome(*case, bool(agrees), after.status == "converged" and not off <= 1, detail)

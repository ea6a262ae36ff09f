"""Asking nairm for one state, and holding its answer against the truth."""

import re
import time
import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from benchmarks.published.model import Model
from benchmarks.published.truths import ACCURACY, Truth, is_visit, surveyed
from benchmarks.states import Array
from nairm_cli import AccuracyWarning, Problem, SolveError, solve_point

WAYS = ("near", "values")
RTOL, ATOL = 1e-6, 1e-9  # nairm's defaults
SEVERAL_SHEETS = re.compile(r"\bsheets\b|\b(other|another|second) sheet\b", re.IGNORECASE)


@dataclass(frozen=True)
class Outcome:
    """What the solver said, and what is true."""

    model: Model
    way: str
    index: int
    truth: Truth
    status: str  # converged, limited, failed, or crashed for any exception but a SolveError
    message: str
    seconds: float
    u: Array = field(default_factory=lambda: np.empty(0))
    T: float = np.nan
    estimate: float = np.nan
    error: float = 0.0  # the largest component's, among those above the truth's own accuracy
    tolerances_off: float = 0.0
    visit: bool = False  # off, but on the sheet of another pass of the attractor with the same values

    @property
    def off(self) -> bool:
        """Converged, and further than the tolerance from the state that was asked for."""
        return self.status == "converged" and not self.tolerances_off <= 1

    @property
    def told(self) -> bool:
        """Another visit, with a message that says that several sheets fit."""
        return self.visit and bool(SEVERAL_SHEETS.search(self.message))

    @property
    def wrong(self) -> bool:
        """Values do not tell two visits apart, so either is right, provided that the user is told."""
        return self.off and not self.told

    @property
    def ratio(self) -> float | None:
        """The estimate over the true error, where that is known."""
        return self.estimate / self.error if self.error and not self.visit else None


def settings(model: Model, way: str, truth: Truth) -> dict[str, Any]:
    """The keywords of solve_point."""
    if way == "near":
        return {"t": truth.t, "p": model.p, "near": truth.u.tolist()}
    names = list(model.equations)
    return {"t": truth.t, "values": {names[i]: float(truth.u[i]) for i in truth.chart}}


def examine(
    model: Model, problem: Problem, way: str, index: int, truth: Truth, max_seconds: float
) -> Outcome:
    """Solve through the public API, at the default tolerances."""
    case, began = (model, way, index, truth), time.process_time()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)
            point = solve_point(problem, max_seconds=max_seconds, **settings(model, way, truth))
    except SolveError as error:
        return Outcome(*case, "failed", str(error), time.process_time() - began)
    except Exception as error:  # one crash must not hide the other cases; it is counted as a fault
        return Outcome(*case, "crashed", f"{type(error).__name__}: {error}", time.process_time() - began)
    seconds = time.process_time() - began
    accuracy = ACCURACY * surveyed(model).sizes
    errors, tolerance = np.abs(point.u - truth.u), ATOL + RTOL * np.abs(truth.u) + accuracy
    error, tolerances_off = errors[errors > 10 * accuracy].max(initial=0.0), np.max(errors / tolerance)
    outcome = Outcome(
        *case,
        point.status,
        point.message,
        seconds,
        point.u,
        point.T,
        point.error_estimate,
        error,
        tolerances_off,
    )
    if way == "values" and model.sheets == "several" and tolerances_off > 1:
        return replace(
            outcome, visit=is_visit(model, truth, point.u, ATOL + RTOL * np.abs(point.u) + accuracy)
        )
    return outcome

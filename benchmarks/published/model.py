"""A model from the literature, as typed equations, with what was decided about it before any solve."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from nairm_cli import Problem
from nairm_cli.problems.equations import from_equations

# one: the settled solution has one state for given values and t. pulsed: the same, under brief inputs.
# several: it has more, as a free cycle has for p = 1, a subharmonic response, and every chaotic attractor.
Sheets = Literal["one", "pulsed", "several"]
Interval = tuple[float, float]


@dataclass(frozen=True, kw_only=True, eq=False)
class Model:
    """The solution leaves start at t = −settle, and the study takes its states from 0 ≤ t ≤ span.

    docs/bibliography.md has its source, and what it was checked against. The inputs were chosen here.
    """

    name: str
    subject: str
    sheets: Sheets
    equations: Mapping[str, str]
    definitions: Mapping[str, str] = field(default_factory=dict)
    parameters: Mapping[str, float] = field(default_factory=dict)
    start: tuple[float, ...]  # typical, and not on the attractor
    p: int  # from the exponents, which `--exponents` lists
    settle: float
    span: float
    period: float | None = None  # of the forcing, if it repeats
    pulses: tuple[Interval, ...] = ()  # f jumps or turns sharply only at their ends
    memory: float = 0.0  # a pulsed model's states are taken up to this long after a pulse ends

    def problem(self, with_start: bool) -> Problem:
        """A new Problem, which is told nothing of the pulses or the period."""
        problem = from_equations(self.equations, self.parameters, self.definitions)
        problem.start = np.array(self.start, dtype=float) if with_start else None
        return problem


def train(period: float, width: float, first: float, last: float) -> tuple[Interval, ...]:
    """The pulses that begin at the multiples of period between first and last."""
    return tuple(
        (k * period, k * period + width) for k in range(int(first // period), int(last // period) + 1)
    )

"""The errors of a window, held against the points of other windows.

Each function takes the window's own estimate and the other evidence, and returns the errors (d,) that are
reported. The search only chooses among them.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nairm_cli.algorithms.point.bvp import WindowProblem
from nairm_cli.algorithms.point.estimate.solution import ANYWHERE, EstimatedSolution
from nairm_cli.algorithms.point.estimate.truncation import SAFETY
from nairm_cli.numerics.arrays import Array

NO_DIGITS = 3.0  # a scaled error that makes a window no evidence about any other
NEIGHBOUR = 2.0  # a window at most this many times longer is a neighbour
UNPROVED = 3.0  # the further safety factor of an estimate made without a gap, or just short of a blow-up
JUMP = 0.3  # points that differ by this share of their size may lie on different branches
MOVE_FACTOR = 10.0  # an estimate carried to a nearby window is raised by this many times the relative move


class StepRecord(NamedTuple):
    """What is remembered of an estimated window."""

    T: float
    point: Array
    errors: Array
    size: float  # the largest scaled error. The tolerance would not do: it favours a large, diverged point
    has_gap: bool

    @classmethod
    def of(cls, solution: EstimatedSolution) -> "StepRecord":
        window, errors = solution.window, solution.errors
        return cls(
            window.T, window.point, errors, float((errors / window.system.scale).max()), solution.has_gap
        )


@dataclass
class Evidence:
    """What the windows of one continuation have shown."""

    records: list[StepRecord] = field(default_factory=list)  # of every window that was estimated
    points: list[tuple[float, Array]] = field(default_factory=list)  # T and u(τ) of every window

    def comparable_with(self, window: WindowProblem) -> list[StepRecord]:
        """The records that aim at the same point, by T; with y and a given first frame, none does."""
        return [] if window.chart.follows_columns else sorted(self.records, key=lambda record: record.T)


def limited_errors(solution: EstimatedSolution, evidence: Evidence, *, blow_up: bool, no_gap: bool) -> Array:
    """The errors of a window that misses the tolerance: at least its distance from its neighbours in T."""
    T, point = solution.window.T, solution.window.point
    records = evidence.comparable_with(solution.window)
    longer = [other for other in records if T < other.T < NEIGHBOUR * T and other.size < NO_DIGITS]
    neighbours = [other.point for other in longer[:1]]
    if not solution.has_gap:
        neighbours += [other.point for other in records if other.T < T][-1:]
    if no_gap and records:
        neighbours += [u for length, u in evidence.points if length > T / 4]
    own = solution.errors * (UNPROVED if blow_up else 1.0)
    apart = [(1.0 if solution.has_gap else UNPROVED) * np.abs(u - point) for u in neighbours]
    errors = np.fmax.reduce([own, *apart])
    # Without a gap, more would only repeat that no digit is known.
    return errors if solution.has_gap else np.minimum(errors, ANYWHERE * solution.window.sizes(point))


def fixed_T_errors(
    solution: EstimatedSolution, longer: EstimatedSolution | None, evidence: Evidence
) -> Array:
    """The errors of a given T: 1.5 |u' − u| + e', from a longer window with point u' and errors e'."""
    point, T = solution.window.point, solution.window.T
    if longer is None:  # then the way that the point has come is the only further evidence
        recent = [UNPROVED * np.abs(u - point) for length, u in evidence.points if length > T / 4]
        return solution.errors if solution.has_gap else np.max([solution.errors, *recent], axis=0)
    return 1.5 * np.abs(longer.window.point - point) + longer.errors + solution.mesh_errors


def carried_errors(solution: EstimatedSolution, u: Array, moved: Array, defect_growth: float) -> Array:
    """The errors of the nearby solution u on the same mesh; moved (n s + 1,) is its relative distance."""
    window, own = solution.window, solution.truncation
    # The plane is off by an angle, and by its curvature, over the way that the far end has moved.
    way = float(np.linalg.norm((u[0] - window.u[0]) / window.system.scale))
    distance = SAFETY * way * min(1.0, own.angle + MOVE_FACTOR * moved[0])
    errors = max(1.0, defect_growth) * solution.mesh_errors + (own.errors + distance * own.sensitivity)
    return errors * (1 + MOVE_FACTOR * moved.max())

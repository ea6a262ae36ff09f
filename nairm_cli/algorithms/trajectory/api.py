"""trajectory(), and what it returns."""

import os
import warnings
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from nairm_cli.algorithms.point import Point
from nairm_cli.algorithms.point.options import ManifoldOptions, PointOptions, SolverOptions
from nairm_cli.algorithms.progress import Progress, Status, silent
from nairm_cli.algorithms.settings import from_keywords, with_settings
from nairm_cli.algorithms.trajectory.follow import begin, first_row, follow, verdict
from nairm_cli.algorithms.trajectory.options import TrajectoryOptions
from nairm_cli.algorithms.trajectory.plan import Plan
from nairm_cli.algorithms.trajectory.state import Row, State
from nairm_cli.errors import AccuracyWarning, InputError, SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.householder import apply_transpose, reflectors_of
from nairm_cli.problems import Problem, require_problem
from nairm_cli.problems.conservation import kept_laws

SECTIONS = (ManifoldOptions, PointOptions, SolverOptions, TrajectoryOptions)


@dataclass(frozen=True)
class Trajectory:
    """A trajectory on the manifold, at n times."""

    status: Status
    message: str
    variables: tuple[str, ...]
    kind: str  # inertial or stable
    p: int
    steps: int
    t: Array = field(repr=False)  # (n,)
    u: Array = field(repr=False)  # (n, d)
    Q: Array = field(repr=False)  # (n, d, p): the slow columns of Q(t), smooth in t
    T: Array = field(repr=False)  # (n,): the window of each point
    error_estimate: Array = field(repr=False)  # (n,): the distance from the manifold, not the error in time
    full: Array | None = field(repr=False)  # (n, d): the full system from u[0]; None without compare
    residual: Array | None = field(repr=False)  # (n,): of the problem's reference formula, if it has one
    statistics: Mapping[str, int] = field(repr=False)  # counts of the work done
    solve_seconds: float = field(repr=False)
    moved: float | None = field(default=None, repr=False, kw_only=True)  # u[0], from near or tracks
    conserved: Mapping[str, float] | None = field(default=None, repr=False)  # the totals that were kept

    @property
    def difference(self) -> Array | None:
        """u − full, (n, d)."""
        return None if self.full is None else self.u - self.full

    @cached_property
    def householder(self) -> Array:
        """(n, d, p): column i is w_i."""
        return reflectors_of(self.Q)[0]

    @cached_property
    def y(self) -> Array:
        """The slow coordinates, (n, p)."""
        return np.einsum("ndp,nd->np", self.Q, self.u)

    @cached_property
    def x(self) -> Array:
        """The fast coordinates, (n, d − p); they may jump at a re-embedding."""
        return apply_transpose(self.householder, self.u)[:, self.p :]


@with_settings(*SECTIONS)
def trajectory(
    problem: Problem, *, guess: Point | None = None, progress: Progress | None = None, **settings: Any
) -> Trajectory:
    """Follow the reduced dynamics from one point of the manifold to t_end (Algorithm 2).

    guess is a warm start for the first point, and progress(text, fraction) is called after each step.
    model may be a ReducedModel, as well as a run folder.

    Raises InputError for bad arguments, and SolveError if t_end is not reached; once the first point
    is found, that error's attribute `partial` holds the trajectory so far. A limited result issues an
    AccuracyWarning.
    """
    require_problem(problem)
    model = settings.pop("model", None)
    if isinstance(model, str | os.PathLike):
        settings["model"], model = os.fspath(model), None
    elif model is not None and not hasattr(model, "lifts"):
        raise InputError("model must be a ReducedModel, or the run folder of one.")
    manifold, point, solver, options = from_keywords(settings, *SECTIONS)
    plan = Plan(problem, manifold, point, solver, options, model)
    plan.check()
    latest = deque([begin(plan, progress or silent, guess)], maxlen=1)
    rows = [first_row(plan, latest[0])]
    try:
        follow(plan, latest[0], rows.append, latest.append, progress or silent)
    except SolveError as error:
        error.partial = _assemble(plan, latest[0], rows, "failed", str(error))  # type: ignore[attr-defined]
        raise
    result = _assemble(plan, latest[0], rows, *verdict(plan, latest[0].tally))
    if result.status == "limited":
        warnings.warn(result.message, AccuracyWarning, stacklevel=2)
    return result


def _assemble(plan: Plan, state: State, rows: list[Row], status: Status, message: str) -> Trajectory:
    columns: dict[str, Any] = {
        name: None if column[0] is None else np.array(column)
        for name, column in zip(Row._fields, zip(*rows, strict=True), strict=True)
    }
    tally = state.tally
    return Trajectory(
        status=status,
        message=message,
        variables=plan.problem.variables,
        kind=plan.manifold.kind,
        p=state.Q.shape[1],
        steps=tally.steps,
        statistics={"rejected": tally.rejected, "solves": tally.solves, "limited": tally.limited},
        solve_seconds=tally.seconds,
        moved=tally.moved,
        conserved=kept_laws(plan.problem, rows[0].t, rows[0].u).named_totals(rows[0].u),
        **columns,
    )

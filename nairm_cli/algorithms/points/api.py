"""solve_points: many points of one manifold, together where that works and singly where it does not."""

import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nairm_cli.algorithms.point import Point, PointSolver, check_point
from nairm_cli.algorithms.point.bvp.scaled_system import ScaledSystem
from nairm_cli.algorithms.point.findings import SETTLED, UNRECORDED, Findings, findings_of_failure
from nairm_cli.algorithms.point.options import ManifoldOptions, PointOptions, SolverOptions
from nairm_cli.algorithms.point.own_sizes import allowed_at
from nairm_cli.algorithms.point.report import lost_start, success
from nairm_cli.algorithms.point.request import with_chosen_p
from nairm_cli.algorithms.point.totals import free_dimension, negative_concentrations, run_out
from nairm_cli.algorithms.points.asked import Asked, as_numbers, checked
from nairm_cli.algorithms.points.batch import Answers
from nairm_cli.algorithms.points.groups import Indices, Mask, central, places_of
from nairm_cli.algorithms.points.sheets import Sheets
from nairm_cli.algorithms.points.systems import Instants, Systems, split
from nairm_cli.algorithms.points.windows import Manifold, largest
from nairm_cli.algorithms.progress import Progress, silent
from nairm_cli.algorithms.settings import from_keywords, with_settings
from nairm_cli.errors import AccuracyWarning, InputError, SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.clock import now, wall
from nairm_cli.numerics.compiled import backend
from nairm_cli.problems import Problem
from nairm_cli.problems.conservation import Restriction, gained, restrict
from nairm_cli.problems.conservation.restriction import TiedError

MOST_VARIABLES = 25  # beyond them, a leader's dense factors cost more than its group's single solves
BATCH_SECONDS, POINT_SECONDS = 0.02, 5e-5  # what the kernels save, about
WITH_TOTALS = 0.25  # of the tolerance, for the free variables: those that the totals give add up their errors

Totals = list[Mapping[str, float] | None]


@dataclass(frozen=True, eq=False)
class Points:
    """m points of one manifold, in the order asked for. The numbers of one that failed are NaN."""

    variables: tuple[str, ...]
    kind: str  # inertial or stable
    p: int
    status: NDArray[np.str_] = field(repr=False)  # (m,) of converged, limited and failed
    message: list[str] = field(repr=False)
    t: Array = field(repr=False)  # (m,)
    u: Array = field(repr=False)  # (m, d)
    T: Array = field(repr=False)  # (m,)
    errors: Array = field(repr=False)  # (m, d): each component's estimated distance from the true manifold
    batched: Mask = field(repr=False)  # (m,): whether a batch gave the point, and not a single solve
    slopes: Array | None = field(repr=False)  # (m, d, p): the derivatives of u by the values, if asked for
    conserved: Mapping[str, float] | None = field(repr=False)  # the totals that all the points keep
    solve_seconds: float = field(default=0.0, repr=False)
    findings: list[Findings] = field(default_factory=list, repr=False)  # what each message says, as data

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"findings": [UNRECORDED] * len(state["t"])} | state)

    @property
    def error_estimate(self) -> Array:
        """The largest of each point's errors, (m,)."""
        return self.errors.max(axis=1)

    def __len__(self) -> int:
        return len(self.t)


@with_settings(ManifoldOptions, SolverOptions)
def solve_points(
    problem: Problem,
    *,
    values: Any,
    t: Any = 0.0,
    parameters: Mapping[str, Any] | None = None,
    guess: Any = None,
    slopes: bool = False,
    progress: Progress | None = None,
    **settings: Any,
) -> Points:
    """Many points of one manifold, each with its own status and estimate; far faster than one by one.

    values has a row for each point, (m, p), of the first p variables; or it maps names to m numbers each.
    t is one time, or m of them, and parameters maps names of the problem's to one number or m. guess is a
    rough full state that picks the sheet, or m of them. With slopes, the result also has each point's
    derivatives by its values, on an inertial manifold.

    Raises InputError for bad arguments. A point with no answer has the status failed, and there is one
    AccuracyWarning if any point has not converged.
    """
    began = now()
    manifold, options = from_keywords(settings, ManifoldOptions, SolverOptions)
    asked = checked(problem, values, t, parameters or {})
    solver = PointsSolver(asked, manifold, options, guess, progress or silent, slopes)
    points = solver.together()
    rest = np.flatnonzero(points.status == "")
    for count, index in enumerate(rest.tolist()):
        solver.progress(f"{count:,} of {len(rest):,} single solves", count / len(rest))
        solver.singly(points, index)
    if len(short := np.flatnonzero(points.status != "converged")):
        first = f"The first is number {short[0]}, counted from 0: {points.message[short[0]]}"
        text = f"{len(short):,} of {len(points):,} points did not converge. {first}"
        warnings.warn(text, AccuracyWarning, stacklevel=2)
    return replace(points, solve_seconds=now() - began)


class PointsSolver:
    """Solves them. A caller with its own test for the sheet may unset is_witnessed; see witnesses.py."""

    _last: tuple[int, Point] | None = None
    is_witnessed = True
    deadline = math.inf  # by clock.wall(), for all the single solves together

    def __init__(
        self,
        asked: Asked,
        manifold: ManifoldOptions,
        options: SolverOptions,
        guess: Any = None,
        progress: Progress = silent,
        slopes: bool = False,
    ) -> None:
        self.names, self.values, self.t = asked.names, asked.values, asked.t
        self.parameters, (self.problems, self.which) = asked.parameters, asked.problems()
        self.problem = problem = self.problems[self.which[0]]
        self.options, self.progress, self.slopes = options.suited_to(problem), progress, slopes
        self.guess = guess.u if isinstance(guess, Point) else guess
        if isinstance(guess, list | tuple):
            self.guess = as_numbers(guess, "guess")
        if np.ndim(self.guess) == 2 and len(self.guess) != len(self.t):
            raise InputError(f"guess must be one state, or one for each of the {len(self.t):,} points.")
        if slopes and manifold.kind == "stable":
            raise InputError("slopes are for an inertial manifold only.")
        check_point(problem, manifold, self._point(0), options)
        self._given = [problem.variables.index(name) for name in self.names]
        self.manifold = with_chosen_p(problem, manifold, self._point(0), options, None, progress)

    def together(self) -> Points:
        """What batches can give, and the single solves that they needed. The other points' status is ""."""
        (m, count), d, kind = self.values.shape, self.problem.d, self.manifold.kind
        restrictions, totals = self._restrictions, self.totals()
        restriction = restrictions[self.which[0]]
        reduced = [
            each.problem if each else own for each, own in zip(restrictions, self.problems, strict=True)
        ]
        points = Points(
            variables=self.problem.variables,
            kind=kind,
            p=count
            if kind == "inertial"
            else free_dimension(self.problem, self.manifold, self._point(0), self.options) - count,
            status=np.full(m, "", "U9"),
            message=[""] * m,
            findings=[UNRECORDED] * m,
            t=self.t,
            u=np.full((m, d), np.nan),
            T=np.full(m, np.nan),
            errors=np.full((m, d), np.nan),
            batched=np.zeros(m, bool),
            slopes=np.full((m, d, count), np.nan) if self.slopes else None,
            conserved=totals[0] if totals.count(totals[0]) == m else None,
        )
        automatic = self.options.T == self.options.far_end == "auto"
        if not (automatic and kind == "inertial" and count < reduced[0].d <= MOST_VARIABLES):
            return points
        if any(each.variables != reduced[0].variables for each in reduced):
            return points
        given = [reduced[0].variables.index(name) for name in self.names]
        kept = np.arange(d) if restriction is None else restriction.kept
        share = 1.0 if restriction is None else WITH_TOTALS
        systems = Systems(reduced, backend.chosen(BATCH_SECONDS + m * POINT_SECONDS))
        accuracy = self.options.accuracy.of(kept).times(share)
        cold = self.guess is None and all(each.start is None or each.one_sheet for each in reduced)
        manifold = Manifold(systems, kept, given, accuracy, self.slopes, self.is_witnessed, cold)
        instants = Instants(np.full(m, self.t[0]) if systems.autonomous else self.t, self.which)
        guesses = None if self.guess is None else np.broadcast_to(self.guess, (m, d))[:, kept]
        sheets = Sheets(manifold, self.values, instants, self.parameters, self._solve, guesses)
        sheets.run(self.progress)
        sheets.answers.settled[list(sheets.witnesses.singles)] = False
        settled = np.flatnonzero(sheets.answers.settled)
        for which, own in split(self.which[settled]) if len(settled) else ():
            found, seed = sheets.answers[settled[own]], sheets.witnesses.any_point()
            self._enter_batch(points, settled[own], found, restrictions[which], seed)
        for index, outcome in sheets.witnesses.singles.items():
            _enter(points, self._given, index, outcome)
        return points

    def totals(self) -> Totals:
        """Those that each point keeps; None for the points of a problem where a dose has changed them."""
        kept: Totals = [None] * len(self.problems)
        for which, own in split(self.which):
            if (restriction := self._restrictions[which]) and restriction.holds_at(self.t[own]):
                kept[which] = restriction.totals
        return np.array(kept, object)[self.which].tolist()

    def singly(self, points: Points, index: int) -> None:
        """Fill in this point by a solve of its own."""
        try:
            _enter(points, self._given, index, self._solve(index))
        except SolveError as error:
            _enter(points, self._given, index, error)

    def _enter_batch(
        self, points: Points, settled: Indices, found: Answers, restriction: Restriction | None, seed: Point
    ) -> None:
        """Points of one problem."""
        problem = self.problems[self.which[settled[0]]]
        u, errors, slopes = found.u, found.errors, found.slopes
        if restriction is not None:
            errors = np.array([restriction.errors(*each) for each in zip(u, errors, strict=True)])
            u, slopes = restriction.expand(u, self.t[settled]), restriction.tangents(u) @ slopes
        if problem.algebra:  # just after a jump it is not consistent, and a single solve mends that
            errors = np.fmax(
                errors,
                np.abs(problem.algebra.expand(self.t[settled], problem.algebra.contract(u)) - u),
            )
        fine = np.array((errors <= self.options.accuracy.allowed(u, 0.0)).all(axis=1))
        system, sizes = ScaledSystem(problem, points.p, self.options.accuracy), seed.findings.sizes
        for k in np.flatnonzero(~fine):  # a point's own sizes may be far below those of the batch
            allowed = allowed_at(system, self.t[settled[k]], u[k], errors[k], sizes, seed.warm_start.rate)
            fine[k] = (errors[k] <= allowed).all()
        for k in np.flatnonzero((u[:, list(problem.structure.concentrations)] < 0).any(axis=1)):
            fine[k] &= run_out(problem, self.t[settled[k]], u[k], errors[k]) is None
        settled = settled[fine]
        points.u[settled], points.errors[settled], points.T[settled] = u[fine], errors[fine], found.T[fine]
        if points.slopes is not None:
            points.slopes[settled] = slopes[fine]
        points.status[settled], points.batched[settled] = "converged", True
        indices, lost_at = settled.tolist(), found.lost_at[fine]
        for index, message in zip(indices, _successes(largest(errors[fine]), found.T[fine]), strict=True):
            points.findings[index], points.message[index] = SETTLED, message
        negative = (u[fine][:, list(problem.structure.concentrations)] < 0).any(axis=1)
        for k in np.flatnonzero(negative | ~np.isnan(lost_at)):
            i, lost = indices[k], float(lost_at[k])
            findings = SETTLED if math.isnan(lost) else replace(SETTLED, lost_at=lost)
            remarks = *lost_start(findings), *negative_concentrations(problem, points.u[i], points.errors[i])
            points.findings[i], points.message[i] = findings, " ".join([points.message[i], *remarks])

    def _point(self, index: int) -> PointOptions:
        values = dict(zip(self.names, self.values[index].tolist(), strict=True))
        guess = self.guess[index] if np.ndim(self.guess) == 2 else self.guess
        return PointOptions.checked({"t": float(self.t[index]), "values": values, "guess": guess})

    def _typical(self) -> Array | None:
        """The central point, which is also the first seed. What is abundant there may not be at the start."""
        places = places_of(np.column_stack([self.values, self.t, self.parameters]))
        try:
            return self._solve(central(places, np.arange(len(places)))).u
        except SolveError:
            return None

    def _solve(self, index: int) -> Point:
        if self._last is None or self._last[0] != index:
            self._last = index, self._solved(index)
        return self._last[1]

    def _solved(self, index: int) -> Point:
        problem, options = self.problems[self.which[index]], in_time(self.options, self.deadline)
        return PointSolver(problem, self.manifold, options).solve(self._point(index))

    @cached_property
    def _restrictions(self) -> list[Restriction | None]:
        """One for each problem. They solve for the same variables, if their laws allow it."""
        t, found, usual = float(self.t[0]), [], None
        for problem in self.problems:
            own = None
            if problem.conserved == "auto" and problem.start is not None and self.manifold.kind != "stable":
                home = problem.start + gained(problem, t)
                with suppress(TiedError):
                    own = usual and restrict(problem, home, t, solved_for=usual.solved_for)
                own = own or restrict(problem, home, t, keep=self._given, typical=self._typical())
                usual = usual or own
            found.append(own if own and own.solved_for else None)
        return found


def in_time(options: SolverOptions, deadline: float) -> SolverOptions:
    """With a max_seconds that ends by the deadline, which is by clock.wall()."""
    if math.isinf(deadline):
        return options
    seconds = min(max(deadline - wall(), np.finfo(float).eps), options.max_seconds or np.inf)
    return options.model_copy(update={"max_seconds": seconds})


def _successes(errors: Array, T: Array) -> list[str]:
    """The points' messages. Each is worded once for all that share T and two digits of the error."""
    unit = 10.0 ** (np.floor(np.log10(np.maximum(errors, np.finfo(float).tiny))) - 1)
    keys, which = np.unique(np.round(errors / unit) * unit + 1j * T, return_inverse=True)
    return np.array([success(key.real, key.imag, SETTLED) for key in keys.tolist()], object)[which].tolist()


def _enter(points: Points, given: list[int], index: int, outcome: Point | SolveError) -> None:
    if isinstance(outcome, SolveError):
        points.status[index], points.message[index] = "failed", str(outcome)
        points.findings[index] = findings_of_failure(outcome)
    else:
        points.status[index], points.message[index] = outcome.status, outcome.message
        points.findings[index] = outcome.findings
        points.u[index], points.errors[index], points.T[index] = outcome.u, outcome.errors, outcome.T
        if points.slopes is not None:
            points.slopes[index] = outcome.slopes(given)

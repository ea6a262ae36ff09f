"""A problem within one compatibility class: each law is solved for one variable, and the rest are kept.

The kept variables v are some of the user's own, so their tolerances and the Jacobian's sparsity carry over.
The others follow as u = offset + B v. Such a variable is a difference, and has the absolute error of the
largest term in it, so each law is solved for its most abundant member. An energy E(u) takes one more
variable s, as u = offset + B v + n s, with s found by Newton's method.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from nairm_cli.errors import InputError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.pieces import just_before
from nairm_cli.problems.breaks import NO_BREAKS
from nairm_cli.problems.conservation.laws import Laws, laws_of
from nairm_cli.problems.conservation.rows import EPS, eliminate
from nairm_cli.problems.guard import as_csc
from nairm_cli.problems.jumps import Events, Jumps
from nairm_cli.problems.problem import ExactProblem, Problem
from nairm_cli.problems.structure import Structure

KEPT_RESTRICTIONS = 8  # of one problem, so that its points share their factors and forward solutions
TRACE = 1e-100  # the abundance of a variable that is zero: any other is solved for first
ENERGY_ITERATIONS = 12  # an energy is nearly linear in a temperature, so three or four do
ENERGY_STEP = 1e-8  # relative; Newton's method leaves about its square
SEAM = 1e-5  # relative: where two fits of an energy meet they differ a little, and the steps cycle


class TiedError(InputError):
    """The variables that were to be kept are not independent."""


class _Shifts(NamedTuple):
    """The jumps' times (n,) from first to last, and the offset's change before and after each."""

    first: float
    last: float
    times: Array
    offsets: Array


class Restriction:
    """The states with the totals of `home`, as a function of k kept variables, and their Problem.

    solved_for lists the variable that each row of `rows` gives, and then that of the energy if there is one.
    home is a state at the time t. At other times the totals differ by what the jumps in between add.
    """

    def __init__(
        self, full: Problem, laws: Laws, t: float, home: Array, rows: Array, solved_for: list[int]
    ) -> None:
        self.full, self.laws, self.t, self.home, self.solved_for = full, laws, t, home, solved_for
        self._rows, self._shifts = rows, _Shifts(t, t, NO_BREAKS, np.zeros((1, full.d)))
        self.kept = np.setdiff1d(np.arange(full.d), solved_for)
        pivots = solved_for[: len(rows)]
        self._offset = np.zeros(full.d)
        self._offset[pivots] = rows @ home
        self._rounding = np.zeros(full.d)  # the size of the terms of the offset
        self._rounding[pivots] = np.abs(rows) @ np.abs(home)
        tangents = np.eye(full.d)
        tangents[pivots] -= rows
        self._basis = np.ascontiguousarray(tangents[:, self.kept])  # B, (d, k)
        self._last: tuple[bytes, Array] | None = None
        if laws.energy:
            self._direction = tangents[:, solved_for[-1]]  # n, (d,)
            self._energy = laws.energy.evaluate(home[None])[0][0]
            self._typical = _abundances(full, home)[solved_for[-1]]

    @cached_property
    def problem(self) -> Problem:
        """v' = f(t, u(v)), for the kept variables."""
        if not len(self.kept):
            message = "The conserved totals fix every variable, so nothing can change. Check the start."
            raise InputError(message, ("problem",))
        return _Restricted(self)

    @cached_property
    def totals(self) -> dict[str, float] | None:
        """Each law in the user's names, and its total."""
        return self.laws.named_totals(self.home)

    @cached_property
    def metric(self) -> Array:
        """G (k, k), for which δvᵀ G δv is the squared length of δu. A temperature has no part in it."""
        rows = self.tangents(self.home[self.kept])
        rows = np.delete(rows, self.laws.energy.variable, axis=0) if self.laws.energy else rows
        return rows.T @ rows

    @cached_property
    def path(self) -> Array | None:
        """Rough states (n, d) of the solution from home, if the model can give them quickly."""
        return None if self.full.structure.path is None else self.full.structure.path(self.home)

    def _shift(self, t: Any) -> Array:
        """What the jumps between our time and the times t (…) add to the offset, (…, d)."""
        assert self.full.jumps
        known, first, last = self._shifts, np.min(t, initial=self.t), np.max(t, initial=self.t)
        if first < known.first or last > known.last:  # twice as far, for the next request
            first, last = min(2 * first - self.t, known.first), max(2 * last - self.t, known.last)
            times = self.full.jumps.times(first, last)
            steps = np.zeros((len(times) + 1, self.full.d))
            steps[1:, self.solved_for] = self.full.jumps.amounts(times) @ self._rows.T
            totals = steps.cumsum(axis=0)
            known = self._shifts = _Shifts(
                first, last, times, totals - totals[times.searchsorted(self.t, "right")]
            )
        return known.offsets[known.times.searchsorted(t, "right")]

    def holds_at(self, t: Array) -> bool:
        """Whether the totals at all these times are those of home."""
        return not (self.full.jumps and self._shift(t).any())

    def expand(self, v: Array, t: Any = None) -> Array:
        """The full states (…, d) of the kept variables (…, k); NaN where no state has the energy.

        They have the totals of the times t (…), or else those of home.
        """
        if self.full.jumps and t is not None:
            return self._offset + self._shift(t) + v @ self._basis.T
        if not self.laws.energy:
            return self._offset + v @ self._basis.T
        return self._on_energy(v.reshape(-1, v.shape[-1])).reshape(*v.shape[:-1], -1).copy()

    def tangents(self, v: Array) -> Array:
        """∂u/∂v at the kept variables (…, k), as (…, d, k)."""
        if not self.laws.energy:
            return np.broadcast_to(self._basis, (*v.shape[:-1], *self._basis.shape))
        gradients = self.laws.energy.evaluate(self._on_energy(v.reshape(-1, v.shape[-1])))[1]
        with np.errstate(all="ignore"):
            slopes = (-(gradients @ self._basis) / (gradients @ self._direction)[:, None]).reshape(v.shape)
        return self._basis + self._direction[:, None] * slopes[..., None, :]

    def errors(self, v: Array, errors: Array) -> Array:
        """Bounds (d,) on the errors of the full state, from those (k,) of the kept variables v (k,)."""
        weights = np.abs(self.tangents(v))
        with np.errstate(invalid="ignore"):  # an unbounded error does not reach a variable that is fixed
            carried = np.where(weights == 0, 0.0, weights * errors).sum(axis=1)
        varies = weights[self.solved_for].any(axis=1)
        carried[self.solved_for] += EPS * varies * (self._rounding + weights @ np.abs(v))[self.solved_for]
        return carried

    def rates(self, t: Array, v: Array) -> Array:
        return self.full.rates(t, self.expand(v, t))[:, self.kept]

    def jacobians(self, t: Array, v: Array) -> Any:
        J = self.full.jacobians(t, self.expand(v, t))
        return self.restricted(J, v) if isinstance(J, np.ndarray) else list(map(self.restricted, J, v))

    def restricted(self, J: Any, v: Array) -> Any:
        """The kept variables' Jacobians (…, k, k) at v (…, k), from the full ones; or from a sparse one."""
        if isinstance(J, np.ndarray):
            return J[..., self.kept, :] @ self.tangents(v)
        return as_csc(J[self.kept] @ self._sparse_basis)

    @cached_property
    def _sparse_basis(self) -> Any:
        return as_csc(self._basis)

    def _on_energy(self, v: Array) -> Array:
        """The states (m, d) of v (m, k). The last are kept, since f and J are asked for at the same."""
        if (last := self._last) is not None and last[0] == v.tobytes():
            return last[1]
        energy, n = self.laws.energy, self._direction
        assert energy is not None
        u = self._offset + v @ self._basis.T + self._typical * n
        if energy.solve and self.solved_for[-1] == energy.variable:
            u[:, energy.variable] = energy.solve(u, self._energy)
        else:
            with np.errstate(all="ignore"):
                for _ in range(ENERGY_ITERATIONS):
                    values, gradients = energy.evaluate(u)
                    steps = (values - self._energy) / (gradients @ n)
                    u -= steps[:, None] * n
                    changes = np.abs(steps) / (np.abs(u[:, self.solved_for[-1]]) + self._typical)
                    if not (changes > ENERGY_STEP).any():
                        break
                u[changes > SEAM] = np.nan
        self._last = v.tobytes(), u
        return u


class _Restricted(ExactProblem):
    """The full problem guards its own functions, and has the names for what goes wrong in them."""

    def __init__(self, restriction: Restriction) -> None:
        self._restriction, full, kept = restriction, restriction.full, restriction.kept
        super().__init__(
            restriction.rates,
            restriction.jacobians,
            f_one=lambda t, v: full.f(t, restriction.expand(v, t))[kept],
            variables=[full.variables[i] for i in kept],
            autonomous=full.autonomous,
            start=None if full.start is None else (restriction.home - gained(full, restriction.t))[kept],
            breaks=full.breaks,
            name=full.name,
        )
        self.parameters, self.inputs, self.defined = full.parameters, full.inputs, full.defined
        self.crossings = full.crossings  # only to say whether there are any
        self.one_sheet = full.one_sheet or full.structure.path is not None  # that path picks the sheet
        self.structure = Structure(atol=full.structure.atol)
        if (tape := full.tape) and not (restriction.laws.energy or full.jumps):
            self.recorder = cache(lambda: tape().restricted(kept, restriction._offset, restriction._basis))
        if full.jumps:  # a dose to a variable that is solved for reaches the kept ones through the totals
            places = {i: k for k, i in enumerate(kept.tolist())}
            doses = (
                replace(dose, to=places.get(dose.to, 0), amount=dose.amount * (dose.to in places))
                for dose in full.doses
            )
            events = full.jumps.events and _KeptEvents(restriction, full.jumps.events)
            self.set_jumps(Jumps(self.d, tuple(doses), events))

    def probe(self, t: Array, u: Array) -> Array:
        return self._restriction.full.probe(t, self._restriction.expand(u, t))[:, self._restriction.kept]

    def breaks_between(self, start: float, end: float, u: Array, width: float | None = None) -> Array:
        return self._restriction.full.breaks_between(start, end, self._restriction.expand(u), width)

    def unseen(self, t: Array, u: Array) -> Array:
        return self._restriction.full.unseen(t, self._restriction.expand(u, t))[:, self._restriction.kept]

    def verify(self, t: float, u: Array) -> None:
        self._restriction.full.verify(t, self._restriction.home)

    def explain_nonfinite(self, t: float, u: Array) -> str | None:
        state, energy = self._restriction.expand(np.asarray(u, dtype=float), t), self._restriction.laws.energy
        if not np.isfinite(u).all():
            return super().explain_nonfinite(t, u)
        if energy and not np.isfinite(state).all():
            return f"No state with the conserved {energy.name} has the values reached at t = {t:.6g}."
        return self._restriction.full.explain_nonfinite(t, state)


class _KeptEvents:
    """What the full problem's events do to the kept variables."""

    def __init__(self, restriction: Restriction, events: Events) -> None:
        self._restriction, self._events = restriction, events
        self.changed, self.assigned = (
            tuple(np.flatnonzero(np.isin(restriction.kept, each)).tolist())
            for each in (events.changed, events.assigned)
        )

    def times(self, start: float, end: float) -> Array:
        return self._events.times(start, end)

    def after(self, t: float, u: Array) -> Array:
        return self._events.after(t, self._restriction.expand(u, just_before(t)))[self._restriction.kept]


def gained(problem: Problem, t: float, since: float = -np.inf) -> Array:
    """What the jumps up to t add to a state (d,), as far as its totals go. A start is before them all."""
    return problem.jumps.gain(since, t) if problem.jumps else np.zeros(problem.d)


def restrict(
    problem: Problem,
    home: Array,
    t: float = 0.0,
    *,
    keep: Sequence[int] = (),
    typical: Array | None = None,
    solved_for: Sequence[int] | None = None,
) -> Restriction:
    """The problem among the states with the totals of home (d,), which is a state at time t.

    The variables in keep are not solved for; a TiedError says if they must be. The others are chosen by
    their abundance in typical (d,), unless solved_for repeats the choice of an earlier restriction.
    """
    home, laws = np.array(home, dtype=float), laws_of(problem, t, home)
    # These refer to the problem, so they must live in it to die with it.
    known, choices = vars(problem).setdefault("_restrictions", ({}, {}))
    key = home.tobytes() + gained(problem, t).tobytes()

    def remembered(chosen: Iterable[int]) -> Restriction | None:
        found = known.get((key, frozenset(chosen)))
        return found if found is not None and found.full is problem else None  # a copy shares the dict

    if solved_for is not None and (found := remembered(solved_for)):
        return found
    if typical is None and solved_for is None and (usual := choices.get((home.tobytes(), tuple(keep)))):
        return restrict(problem, home, t, solved_for=usual)
    abundance = (_abundances(problem, home) if typical is None else np.abs(typical)) + TRACE
    abundance[list(keep)] = 0.0
    if solved_for is not None:
        abundance[np.setdiff1d(np.arange(problem.d), solved_for)] = 0.0
    rows, chosen = _solved(problem, laws, home, abundance)
    if typical is None and solved_for is None:
        if len(choices) >= KEPT_RESTRICTIONS:
            choices.clear()
        choices[home.tobytes(), tuple(keep)] = chosen
    if found := remembered(chosen):
        return found
    if len(known) >= KEPT_RESTRICTIONS:
        known.pop(next(iter(known)), None)
    found = known[key, frozenset(chosen)] = Restriction(problem, laws, t, home, rows, chosen)
    return found


def _abundances(problem: Problem, home: Array) -> Array:
    return np.abs(problem.structure.rest(home) if problem.structure.rest else home)


def _solved(problem: Problem, laws: Laws, home: Array, abundance: Array) -> tuple[Array, list[int]]:
    """The linear laws in reduced echelon form, and the variables solved for: theirs, then the energy's."""
    # What is dosed is not absent for good.
    dosed = problem.jumps.changed if problem.jumps else ()
    absent = _absent(laws.matrix, home, [i for i in problem.structure.concentrations if i not in dosed])
    rows = np.vstack([np.eye(problem.d)[absent], laws.matrix])
    chosen: dict[int, int] = {}
    for i, row in enumerate(rows):
        if row.any():  # an absent species' row makes the law that it came from void
            chosen[i] = _most_abundant(row, abundance, problem.variables)
            eliminate(rows, i, chosen[i])
    pivots = list(chosen.values())
    rows = _reduced_afresh(np.vstack([np.eye(problem.d)[absent], laws.matrix]), pivots)
    if laws.energy is None:
        return rows, pivots
    gradient = laws.energy.evaluate(home[None])[1][0]
    if abundance[laws.energy.variable]:
        return rows, [*pivots, laws.energy.variable]
    return rows, [*pivots, _most_abundant(gradient - gradient[pivots] @ rows, abundance, problem.variables)]


def _reduced_afresh(rows: Array, pivots: list[int]) -> Array:
    """The echelon form for these pivots, with rounding that does not depend on how they were found.

    A resumed run then repeats the first to the last bit.
    """
    used: dict[int, int] = {}
    for column in sorted(pivots):
        share = np.abs(rows[:, column]) / (np.abs(rows).max(axis=1) + TRACE)
        share[list(used.values())] = 0.0
        used[column] = int(np.argmax(share))
        eliminate(rows, used[column], column)
    return rows[[used[column] for column in pivots]]


def _most_abundant(law: Array, abundance: Array, variables: Sequence[str]) -> int:
    weights = np.abs(law) * abundance
    if weights.any():
        return int(np.argmax(weights))
    *first, last = (variables[i] for i in np.flatnonzero(law).tolist())
    if first:
        raise TiedError(f"The conserved totals tie {', '.join(first)} and {last} to each other.")
    raise TiedError(f"The conserved totals fix {last}.")


def _absent(laws: Array, home: Array, concentrations: Sequence[int]) -> list[int]:
    """The concentrations that a total of zero holds at zero, such as the species of an absent element.

    They are the members of the laws l ≥ 0 that have no other members than concentrations that are zero.
    """
    empty = np.zeros(len(home), dtype=bool)
    empty[list(concentrations)] = home[list(concentrations)] == 0
    rows, within = laws.copy(), []
    for i, row in enumerate(rows):
        if row[~empty].any():
            eliminate(rows, i, int(np.argmax(np.abs(row) * ~empty)))
        else:
            within.append(i)
    rows = rows[within]
    members = np.flatnonzero(rows.any(axis=0))
    if ((rows >= 0).all(axis=1) | (rows <= 0).all(axis=1)).all():
        return members.tolist()
    if len(rows) == 1:
        return []
    from scipy.optimize import linprog

    # Over l = a @ rows, maximise the sum of the marks 0 ≤ m ≤ min(l, 1).
    rows, (c, n) = rows[:, members] / np.abs(rows[:, members]).max(axis=0), (len(rows), len(members))
    bounds = [(None, None)] * c + [(0, 1)] * n
    best = linprog([0] * c + [-1] * n, np.hstack([-rows.T, np.eye(n)]), np.zeros(n), bounds=bounds)
    return members[best.x[c:] > 0.5].tolist() if best.success else []

"""The differential equations that are left once the algebraic ones are solved, as a Problem."""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from nairm_cli.errors import InputError, SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.shifted import solver_of
from nairm_cli.numerics.stages import DIRECT_LIMIT
from nairm_cli.problems.algebraic.constraints import Constraints, same
from nairm_cli.problems.algebraic.form import form_of
from nairm_cli.problems.conservation.laws import as_sum
from nairm_cli.problems.guard import as_csc
from nairm_cli.problems.jumps import Events, Jumps
from nairm_cli.problems.mass import is_full
from nairm_cli.problems.problem import ExactProblem, Problem
from nairm_cli.problems.structure import Direction, Structure


class StateSpace:
    """The consistent states u (d,) of a problem, as a function of t and of its k differential variables y.

    The variables in keep are among those if they can be.
    """

    def __init__(self, full: Problem, keep: tuple[int, ...] = ()) -> None:
        assert full.singular
        self.full, self.sides = full, copy(full)
        self.sides.singular, self.is_steady = None, full.undosed().autonomous
        t, guess = float(np.clip(0.0, *full.defined)), np.zeros(full.d) if full.start is None else full.start
        with np.errstate(all="ignore"):
            form = form_of(self.sides, full.singular, t, guess, keep)
        self.k, self.index = len(form.free), 1 if len(form.free) + len(form.algebraic) == full.d else 2
        # For each y, the variable that it is, or −1 if it is a sum, as the voltage across a capacitor is.
        self.places = np.where(np.ravel(abs(form.Z[form.free]).sum(axis=1)) == 0, form.free, -1)
        self.form, self._solved = form, Constraints(self.sides, form)
        self._last: tuple[Any, Any] | None = None
        self._keeping: dict[tuple[int, ...], StateSpace] = {}
        if full.start is not None and not self._solved.settle(t, self.contract(guess), guess[form.algebraic]):
            raise InputError(
                f"The algebraic equations have no solution near the start, or are singular there. Give "
                f"{full.variables[form.algebraic[0]]} and the others rough values in problem.start.",
                ("problem", "start"),
            )

    def __reduce__(self) -> Any:
        return type(None), ()  # its factors do not pickle, and its problem makes it again

    def keeping(self, variables: Sequence[int]) -> "StateSpace | None":
        """One that has these variables among its y; None if there is none."""
        space, key = self, tuple(variables)
        if self.index == 2 and not np.isin(key, self.places).all():
            space = self._keeping.get(key) or self._keeping.setdefault(key, StateSpace(self.full, key))
        return space if np.isin(key, space.places).all() else None

    @cached_property
    def problem(self) -> Problem:
        """The ordinary differential equations of y."""
        return _Differential(self)

    @cached_property
    def names(self) -> list[str]:
        variables, form = self.full.variables, self.form

        def name(i: int) -> str:
            row = np.zeros(self.full.d)
            row[form.algebraic], row[i] = -as_csc(form.Z[[i]]).toarray()[0], 1.0
            return as_sum(row, variables)

        return [
            variables[i] if i == place else name(i) for i, place in zip(form.free, self.places, strict=True)
        ]

    @cached_property
    def to_rates(self) -> Array:
        """The dense matrix (k, d) that makes y' of f."""
        L = as_csc(self.form.L).toarray()
        return L if self.form.mass is None else solver_of(self.form.mass)(L)

    def contract(self, u: Any) -> Array:
        """The y (…, k) of states (…, d), which need not be consistent."""
        u = np.asarray(u, dtype=float)
        y = (self.form.C @ (u.reshape(-1, self.full.d) - self.form.offset).T).T
        return y.reshape(*u.shape[:-1], -1)

    def contracted(self, section: Any, *names: str) -> Any:
        """A section of settings, with the states that these give in the differential variables."""
        states = {name: getattr(section, name) for name in names}
        return section.model_copy(
            update={k: self.contract(u).tolist() for k, u in states.items() if u is not None}
        )

    def expand(self, t: Any, y: Array, guess: Array | None = None) -> Array:
        """The states (…, d) at the times t (…) and y (…, k); NaN where there is none.

        guess (m, n) is of w, for y (m, k).
        """
        t = np.clip(t, *self.full.defined) if self.full.inputs else t
        if y.ndim == 1:
            return self._solved.one(float(t), y)
        u = self._solved.many((t + np.zeros(y.shape[:-1])).ravel(), y.reshape(-1, self.k), guess)
        return u.reshape(*y.shape[:-1], self.full.d)

    def require(self, t: Any, y: Array) -> Array:
        """The same, or a SolveError."""
        u = self.expand(t, y)
        for where in map(tuple, np.argwhere(np.isnan(u).any(axis=-1))[:1]):
            raise SolveError(
                self.problem.explain_nonfinite(np.broadcast_to(t, y.shape[:-1])[where], y[where])
            )
        return u

    def consistent(self, t: Any, u: Array) -> Array:
        """The states (…, d) that rough ones jump to, or a SolveError."""
        return self.require(t, self.contract(u))

    def along(self, t: Array, u: Array, r: Array, K: Any) -> Array:
        """Z G⁻¹ N r, (m, d, j), for r (m, d, j) at the states u (m, d), where f_u is K."""
        form, solve = self.form, self._solved.linear(t, u, K).solve
        if isinstance(form.Z, np.ndarray):
            return form.Z @ solve(form.N @ r)
        return np.array([form.Z @ each for each in solve(np.array([form.N @ each for each in r]))])

    def tangents(self, t: Array, u: Array, K: Any = None) -> Any:
        """∂u/∂y (d, k), dense or sparse, for each of the consistent states u (m, d). K is f_u there."""
        K, form = self.sides.jacobians(t, u) if K is None else K, self.form
        if isinstance(form.Z, np.ndarray):
            K = K if isinstance(K, np.ndarray) else np.array([each.toarray() for each in K])
            return form.P - form.Z @ self._solved.linear(t, u, K).solve(form.N @ K @ form.P)
        return [self._tangent(t[[i]], u[[i]], K[i]) for i in range(len(u))]

    def _tangent(self, t: Array, u: Array, K: Any) -> Any:
        if self._last is None or not same(self._last[0], K):
            form, solve = self.form, self._solved.linear(t, u, [K]).solve
            if isinstance(pulls := form.N @ K @ form.P, np.ndarray):
                found = np.asarray(form.P - form.Z @ solve(pulls[None])[0])
            else:  # a block of columns at a time, so that what is sparse stays so
                from scipy.sparse import hstack

                blocks = (as_csc(pulls)[:, i : i + DIRECT_LIMIT] for i in range(0, self.k, DIRECT_LIMIT))
                slopes = [as_csc(solve(each.toarray()[None])[0]) if each.nnz else each for each in blocks]
                found = as_csc(form.P - form.Z @ hstack(slopes))
            self._last = K, found
        return self._last[1]

    def vectors(self, t: Array, u: Array, vectors: Array) -> Array:
        """Changes of y (m, k, p) as those (m, d, p) of the states u (m, d)."""
        return np.array([T @ V for T, V in zip(self.tangents(t, u), vectors, strict=True)])

    def errors(self, t: Array, u: Array, errors: Array) -> Array:
        """Bounds (m, d) on the errors of the states u (m, d), from those (m, k) of y."""
        bounded = np.nan_to_num(errors, nan=np.nan, posinf=1e300)
        with np.errstate(all="ignore"):
            found = np.array([abs(T) @ e for T, e in zip(self.tangents(t, u), bounded, strict=True)])
        found += np.finfo(float).eps * np.abs(u) * ~np.isin(np.arange(self.full.d), self.places)
        return np.where(found > 1e200, np.inf, found)


class _Differential(ExactProblem):
    """The full problem guards its own functions, and has the names for what goes wrong in them."""

    def __init__(self, space: StateSpace) -> None:
        self._space, full, mass = space, space.full, space.form.mass
        super().__init__(
            self._rates,
            self._jacobians,
            f_one=self._rate,
            variables=space.names,
            autonomous=space.is_steady,
            start=None if full.start is None else space.contract(full.start),
            breaks=full.breaks,
            name=full.name,
            conserved=full.conserved,
            mass=mass,
        )
        self.parameters, self.inputs, self.defined = full.parameters, full.inputs, full.defined
        self.crossings, self.one_sheet = full.crossings, full.one_sheet
        self._product: tuple[Any, Any] | None = None
        self._places = places = {i: k for k, i in enumerate(space.places.tolist())}
        self.structure = Structure(
            directions=self._directions if full.structure.directions and space.index == 1 else None,
            concentrations=tuple(places[i] for i in full.structure.concentrations if i in places),
            atol=full.structure.atol,
        )
        if full.jumps:
            events = full.jumps.events and _Events(space, full.jumps.events)
            self.set_jumps(Jumps(self.d, tuple(self._doses()), events))

    def _directions(self) -> list[Direction]:
        directions = self._space.full.structure.directions
        assert directions
        return [
            each._replace(changes={self._places[i]: x for i, x in each.changes.items() if i in self._places})
            for each in directions()
        ]

    def _doses(self) -> Any:
        space = self._space
        for dose in space.full.doses:
            shares = as_csc(space.form.C[:, [dose.to]]).toarray()[:, 0]
            if not shares.any():
                message = (
                    f"A dose cannot go to {space.full.variables[dose.to]}, which an algebraic equation gives."
                )
                raise InputError(message, ("problem", "doses"))
            yield from (
                replace(dose, to=int(i), amount=dose.amount * shares[i]) for i in np.flatnonzero(shares)
            )

    def _rate(self, t: float, y: Array) -> Array:
        space = self._space
        if math.isnan((u := space.expand(t, y)).dot(u)):  # the model is not asked about what is no state
            return y * np.nan
        return space.form.L.dot(space.sides.f(t, u))

    def _rates(self, t: Array, y: Array) -> Array:
        space = self._space
        return (space.form.L @ space.sides.probe(t, space.expand(t, y)).T).T

    @np.errstate(all="ignore")
    def _jacobians(self, t: Array, y: Array) -> Any:
        space, u = self._space, self._space.expand(t, y)
        found: Any = np.isfinite(u).all(axis=1)
        if not found.all():  # the model is not asked about what is no state
            J = self._jacobians(t[found], y[found]) if found.any() else np.zeros((1, self.d, self.d))
            rows = [J[i] if ok else J[0] * np.nan for i, ok in zip(found.cumsum() - 1, found, strict=True)]
            return np.array(rows) if isinstance(J, np.ndarray) else rows
        K = space.sides.jacobians(t, u)
        T = space.tangents(t, u, K)
        if isinstance(T, np.ndarray) and isinstance(K, np.ndarray):
            J = space.form.L @ K @ T
        else:
            J = [self._times(*each) for each in zip(K, T, strict=True)]
            J = np.array(J) if all(isinstance(each, np.ndarray) for each in J) else list(map(as_csc, J))
        return J

    def _times(self, K: Any, T: Any) -> Any:
        """L K T. A linear system has the same T every time."""
        if self._product is None or self._product[0] is not T:
            J = self._space.form.L @ (K @ T)
            self._product = T, J.toarray() if not isinstance(J, np.ndarray) and is_full(J) else J
        return self._product[1]

    def breaks_of_f(self, start: float, end: float, u: Array, width: float | None = None) -> Array:
        return self._space.sides.breaks_of_f(start, end, np.nan_to_num(self._space.expand(start, u)), width)

    def unseen(self, t: Array, u: Array) -> Array:
        space, form = self._space, self._space.form
        if not self.crossings or not (ranges := space.sides.unseen(t, states := space.expand(t, u))).any():
            return np.zeros(u.shape[1:])
        found, rows = np.zeros(u.shape[1:]), np.flatnonzero(ranges.any(axis=1))
        for i, K in zip(rows, space.sides.jacobians(t[1, rows], states[1, rows]), strict=True):
            # A switch in an algebraic equation reaches the rates through w.
            spread = np.diag(ranges[i])[None, :, ranges[i] > 0]
            through = spread[0] - K @ space.along(t[1, [i]], states[1, [i]], spread, [K])[0]
            found[i] = np.abs(form.L @ through).sum(axis=1)
        return found

    def verify(self, t: float, u: Array) -> None:
        if np.isfinite(state := self._space.expand(t, np.asarray(u, dtype=float))).all():
            self._space.sides.verify(t, state)

    def explain_nonfinite(self, t: float, u: Array) -> str | None:
        space, u = self._space, np.asarray(u, dtype=float)
        if not np.isfinite(u).all():
            return super().explain_nonfinite(t, u)
        if cause := space.sides.uncovered(t):
            return f"f is not known at t = {t:.6g}, since {cause}."
        state = space.expand(t, u)
        if np.isfinite(state).all() and (reason := space.sides.explain_nonfinite(t, state)):
            return reason
        if np.isfinite(state).all() and np.isfinite(self._jacobians(np.array([t]), u[None])[0].sum()):
            return None
        return (
            f"The algebraic equations are singular at or before {self._describe(t, u, 0)}: they have no "
            "solution there that continues that of the start."
        )


class _Events:
    """What the full problem's events do to y. They neither read nor set an algebraic variable."""

    def __init__(self, space: StateSpace, events: Events) -> None:
        self._space, self._events = space, events
        self.changed, self.assigned = (
            tuple(np.flatnonzero(np.isin(space.places, each)).tolist())
            for each in (events.changed, events.assigned)
        )

    def times(self, start: float, end: float) -> Array:
        return self._events.times(start, end)

    def after(self, t: float, u: Array) -> Array:
        space, state = self._space, np.zeros(self._space.full.d)
        state[space.places] = u
        return space.contract(self._events.after(t, state))

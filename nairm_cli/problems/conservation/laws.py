"""The linear conservation laws of a problem: the left null space of the values that f can take."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg.lapack import dgecon, dgetrf

from nairm_cli.errors import InputError
from nairm_cli.numerics.arrays import Array
from nairm_cli.problems.conservation import exact, sampled
from nairm_cli.problems.conservation.rows import eliminate
from nairm_cli.problems.problem import Problem
from nairm_cli.problems.structure import Direction, Energy

MOST_VARIABLES = 3000  # the null space is found by a dense factorisation
MOST_UNASKED = 200
REGULAR = 1e-7  # a reciprocal condition number that no singular Jacobian has, even a differenced one

_FOUND: WeakKeyDictionary[Problem, "Laws"] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Laws:
    """c independent linear laws, and perhaps an energy."""

    matrix: Array  # (c, d)
    variables: tuple[str, ...]
    names: tuple[str, ...] = ()  # of the first rows, where the source has names for them
    energy: Energy | None = None

    def __len__(self) -> int:
        return len(self.matrix) + (self.energy is not None)

    @cached_property
    def labels(self) -> list[str]:
        """Each law in the user's names, such as "2 A2 + A + B"."""
        sums = [as_sum(row, self.variables) for row in self.matrix[len(self.names) :]]
        return [*self.names, *sums, *([self.energy.name] if self.energy else [])]

    def totals(self, u: Array) -> Array:
        """The value of each law at a state (d,)."""
        linear = self.matrix @ u
        return np.append(linear, self.energy.evaluate(u[None])[0]) if self.energy else linear

    def named_totals(self, u: Array) -> dict[str, float] | None:
        """The same by the laws' labels; None if there is no law."""
        return dict(zip(self.labels, self.totals(u).tolist(), strict=True)) or None

    def gradients(self, u: Array) -> Array:
        """A row (d,) for each law, at a state (d,)."""
        return np.vstack([self.matrix, self.energy.evaluate(u[None])[1]]) if self.energy else self.matrix


def laws_of(problem: Problem, t: float, state: Array) -> Laws:
    """The problem's laws, found once. Where f must be sampled, that is done about this time and state."""
    if problem not in _FOUND:
        if problem.d > MOST_VARIABLES:
            raise InputError(
                f"Conservation laws are sought among at most {MOST_VARIABLES:,} variables, not "
                f"{problem.d:,}. Set problem.conserved to none, and count the totals in manifold.p.",
                ("problem", "conserved"),
            )
        if problem.has_operators:
            raise InputError(
                "Conserved totals need the Jacobian as a matrix, which mass, linear and precondition do not "
                "give at this size. Set problem.conserved to none, and count the totals in manifold.p.",
                ("problem", "conserved"),
            )
        structure = problem.structure
        if structure.directions:
            directions = structure.directions()
            found, named = exact.null_space(directions, problem.d), _true_ones(problem, directions)
        else:
            found, named = sampled.null_space(problem, t, state), {}
        matrix, names = _named_first(found, named)
        _FOUND[problem] = Laws(matrix, problem.variables, names, structure.energy)
    return _FOUND[problem]


def kept_laws(problem: Problem, t: float, state: Array) -> Laws:
    """The laws whose totals the problem keeps: none, unless it says conserved: auto."""
    if problem.conserved == "auto":
        return laws_of(problem, t, state)
    return Laws(np.zeros((0, problem.d)), problem.variables)


def unstated_laws(problem: Problem, t: float, state: Array) -> Laws | None:
    """The laws of a problem that did not ask for them; None where that would cost more than a solve.

    A law makes every Jacobian singular, so one that is not spares the search.
    """
    if problem not in _FOUND:
        if problem.d > MOST_UNASKED or problem.has_operators:
            return None
        with np.errstate(all="ignore"):
            J = problem.jac(t, state)
            J = J if isinstance(J, np.ndarray) else J.toarray()
            for axis in (1, 0):
                J = J / (np.abs(J).max(axis=axis, keepdims=True) + np.finfo(float).tiny)
        if np.isfinite(J).all() and dgecon(dgetrf(J)[0], np.abs(J).sum(axis=0).max())[0] > REGULAR:
            _FOUND[problem] = Laws(np.zeros((0, problem.d)), problem.variables)
    return laws_of(problem, t, state)


def with_laws(problem: Problem, laws: Laws) -> Problem:
    """A copy of the problem that has these laws, and seeks no others."""
    problem = copy(problem)
    _FOUND[problem] = laws
    return problem


def _true_ones(problem: Problem, directions: list[Direction]) -> dict[str, Array]:
    """The named laws that hold. One that nearly does is a direction slower than any that was meant."""
    true = {}
    for name, law in problem.structure.named_laws.items():
        if (broken := exact.worst_imbalance(law, directions)) is None:
            true[name] = law
        elif problem.conserved == "auto":
            raise InputError(
                f"The total of {name} is not conserved: {broken[0].name} is out of balance by "
                f"{broken[1]:.1e}. Correct its coefficients, or set problem.cantera.balance to true.",
                ("problem", "cantera", "mechanism"),
            )
    return true


def _named_first(found: Array, named: Mapping[str, Array]) -> tuple[Array, tuple[str, ...]]:
    """A basis of the found laws that begins with as many of the named ones as are independent."""
    if not named:
        return found, ()
    candidates = np.vstack([*named.values(), found])
    rows = candidates.copy()
    chosen: list[int] = []
    for i, row in enumerate(rows):
        if row.any() and len(chosen) < len(found):
            eliminate(rows, i, int(np.argmax(np.abs(row))))
            chosen.append(i)
    return candidates[chosen], tuple(name for i, name in enumerate(named) if i in chosen)


def as_sum(law: Array, variables: Sequence[str]) -> str:
    terms = [
        f"{'-' if law[i] < 0 else '+'} {f'{abs(law[i]):.6g} '.removeprefix('1 ')}{variables[i]}"
        for i in np.flatnonzero(law).tolist()
    ]
    return " ".join(terms).removeprefix("+ ")

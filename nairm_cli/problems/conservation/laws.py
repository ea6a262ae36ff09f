"""The linear conservation laws of a problem: the left null space of the values that f can take."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import permutations
from math import lcm
from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg.lapack import dgecon, dgetrf

from nairm_cli.errors import InputError
from nairm_cli.numerics.arrays import Array
from nairm_cli.problems.problem import Problem
from nairm_cli.problems.structure import Energy

EPS = float(np.finfo(float).eps)
MOST_VARIABLES = 3000  # the null space is found by a dense factorisation
MOST_UNASKED = 200
REGULAR = 1e-7  # a reciprocal condition number that no singular Jacobian has, even a differenced one
NULL = 1e-13  # of the largest singular value: rounding leaves 1e-15, and a real leak this small is lost in it
CANCELLED = 1e-11  # of its terms, below which a sum of two laws' coefficients is zero
EQUILIBRATIONS = 12  # each halves the logarithm of the imbalance
LARGEST_WHOLE = 1000  # coefficient that is recognised as a whole number
NEARLY_WHOLE = 1e-6  # how near it must be, for the law in whole numbers to be tried
DECADES = 6  # over which a sampled variable ranges, so that every term of f leads in some sample
SPARE_SAMPLES = 40  # beyond three for each variable
MOST_TIDIED = 40  # laws, beyond which they are shown as they were found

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
        sums = [_as_sum(row, self.variables) for row in self.matrix[len(self.names) :]]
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
        with np.errstate(all="ignore"):
            directions = structure.directions() if structure.directions else _samples(problem, t, state)
        found = np.zeros((0, problem.d)) if directions is None else _tidied(_left_null_space(directions))
        matrix, names = _named_first(found, structure.named_laws)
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


def eliminate(rows: Array, pivot: int, column: int) -> None:
    """Clear a column of rows (c, d) with the row pivot, in place, and scale that row to have a 1 there."""
    rows[pivot] /= rows[pivot, column]
    others = np.flatnonzero(rows[:, column])
    others = others[others != pivot]
    rows[others] = _less(rows[others], np.outer(rows[others, column], rows[pivot]))


def _less(a: Array, b: Array) -> Array:
    """a − b, with exact zeros where they cancel."""
    return np.where(np.abs(a - b) > CANCELLED * np.abs(a), a - b, 0.0)


def _samples(problem: Problem, t: float, state: Array) -> Array | None:
    """f at scattered states and times, as columns (d, m); None if it is defined at too few of them."""
    d, random = problem.d, np.random.default_rng(0)
    count = 3 * d + SPARE_SAMPLES
    # Signs are kept, and zero counts as positive, so as to stay where the model is defined.
    sizes = np.where(state == 0, np.abs(state).max() or 1.0, state)
    wide = sizes * 10 ** random.uniform(1 - DECADES, 1, (count, d))
    close = np.where(state == 0, 0.1 * sizes, sizes) * random.uniform(0.5, 1.1, (count, d))
    times = t + random.choice([-1, 1], 2 * count) * 10 ** random.uniform(-DECADES, DECADES, 2 * count)
    times[::4] = t
    # An input that acts only between two breaks may add to a total.
    breaks = problem.breaks
    between = (breaks[1:] + breaks[:-1]) / 2
    states = np.vstack([wide, close, close[np.arange(len(between)) % count]])
    rates = problem.probe(np.concatenate([times, between]), states)
    rates = rates[np.isfinite(rates).all(axis=1)]
    return rates.T if len(rates) >= d + SPARE_SAMPLES // 4 else None


def _left_null_space(directions: Array) -> Array:
    """Rows l (c, d), in echelon form, with l @ directions = 0 to rounding, whatever the units."""
    d = len(directions)
    matrix, scale = directions[:, directions.any(axis=0)], np.ones(d)
    if not matrix.size:
        return np.eye(d)
    if not np.isfinite(matrix).all():
        return np.zeros((0, d))
    for _ in range(EQUILIBRATIONS):  # Ruiz's method, by powers of two, which add no rounding
        rows, columns = (2.0 ** -(np.frexp(np.abs(matrix).max(axis=axis))[1] // 2) for axis in (1, 0))
        matrix, scale = matrix * rows[:, None] * columns, scale * rows
    vectors, values, _ = np.linalg.svd(matrix, full_matrices=matrix.shape[1] < d)
    rank = int((values > NULL * values[0]).sum())
    laws = vectors[:, rank:].T.copy()
    for i in range(len(laws)):
        eliminate(laws, i, int(np.argmax(np.abs(laws[i]))))
    # A null vector is known only to rounding over the next singular value. Take the plainest that is as good.
    noise = NULL * values[0] / values[rank - 1]
    for law in laws:
        pruned = np.where(np.abs(law) < min(noise, 0.5), 0.0, law)
        law *= scale
        for plainer in (_in_whole_numbers(pruned * scale, NEARLY_WHOLE), pruned * scale):
            if np.linalg.norm(plainer / scale @ matrix) <= NULL * values[0] * np.linalg.norm(plainer / scale):
                law[:] = plainer
                break
    return laws


def _in_whole_numbers(law: Array, tolerance: float) -> Array:
    """The law with small whole coefficients if it is that near to such; else with 1 as its largest."""
    members = np.flatnonzero(law)
    law = law / np.abs(law).max() * np.sign(np.sign(law).sum() or law[members[0]])
    fractions = [Fraction(value).limit_denominator(LARGEST_WHOLE) for value in law[members].tolist()]
    common = lcm(*(fraction.denominator for fraction in fractions))
    if common <= LARGEST_WHOLE and np.allclose(np.array(fractions, float), law[members], tolerance, 0):
        law[members] = [float(fraction * common) for fraction in fractions]
    return law


def _tidied(laws: Array) -> Array:
    """The same span as a chemist would write it: sums rather than differences, and short ones."""

    def untidiness(law: Array) -> tuple[int, int]:
        return min(int((law < 0).sum()), int((law > 0).sum())), int(np.count_nonzero(law))

    improved = len(laws) <= MOST_TIDIED
    while improved:
        improved = False
        for i, j in permutations(range(len(laws)), 2):
            shared = (laws[i] != 0) & (laws[j] != 0)
            trials = [_less(laws[i], ratio * laws[j]) for ratio in set(laws[i, shared] / laws[j, shared])]
            if trials and untidiness(best := min(trials, key=untidiness)) < untidiness(laws[i]):
                laws[i], improved = _in_whole_numbers(best, 8 * EPS), True
    return laws[np.argsort((laws != 0).argmax(axis=1), kind="stable")]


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


def _as_sum(law: Array, variables: Sequence[str]) -> str:
    terms = [
        f"{'-' if law[i] < 0 else '+'} {f'{abs(law[i]):.6g} '.removeprefix('1 ')}{variables[i]}"
        for i in np.flatnonzero(law).tolist()
    ]
    return " ".join(terms).removeprefix("+ ")

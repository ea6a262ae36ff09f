"""A model without a Jacobian: its products by differences of f, and its stiff part as a preconditioner."""

import warnings
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from nairm_cli.errors import InputError, ModelError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.operators import Mass, Operator, StiffPart
from nairm_cli.numerics.resolvent import ADVICE, MISFIT
from nairm_cli.numerics.shifted import Solver, shifted_solver
from nairm_cli.problems.blame import definition_of, describe_exception
from nairm_cli.problems.differences import Rates
from nairm_cli.problems.mass import as_matrix, is_full

# Of the state's size. The usual √ε would drown in the rounding of a stiff f, ε ‖L‖ / step.
STEP = 3e-5
ONE_SIDED = 1e-4  # the accuracy for which one value of f will do; two give about STEP²
VISIBLE = 1e-7  # of f: a change below this is too near its rounding
WIDENING, MOST_WIDENINGS = 1e3, 8
FAR = 1e3  # times ‖J‖: a z at which z M − L is z M to three digits, and so L cannot be to blame
MISMATCH = 0.3


class Derivative:
    """∂f/∂u at one state, as a Product of numerics.operators."""

    def __init__(self, rates: Rates, t: float, u: Array) -> None:
        self._rates, self._t, self._u = rates, t, u

    def __call__(self, V: Array, sizes: Array | None, accuracy: float) -> Array:
        sizes = np.maximum(np.abs(self._u), self._size if sizes is None else sizes)
        ways = V.T.copy()
        lengths = np.abs(ways / sizes).max(axis=1, keepdims=True) / STEP
        ways /= np.maximum(lengths, np.finfo(float).tiny)
        ahead = self._near(ways)
        if accuracy >= ONE_SIDED and np.isfinite(ahead.sum()):
            return ((ahead - self._f) * lengths).T
        behind = self._near(-ways)
        change = (ahead - behind) / 2
        if not np.isfinite(change.sum()):  # at the edge of f's domain, use the side that exists
            one_sided = np.where(np.isfinite(ahead), ahead - self._f, self._f - behind)
            change = np.where(np.isfinite(change), change, one_sided)
        return (change * lengths).T

    def _near(self, ways: Array) -> Array:
        return self._rates(np.full(len(ways), self._t), self._u + ways)

    @cached_property
    def _f(self) -> Array:
        return self._near(np.zeros((1, len(self._u))))

    @cached_property
    def _size(self) -> float:
        """That of the state, unless f hardly feels it, as where a forced system starts from rest."""
        size, signs = float(np.abs(self._u).max()) or 1.0, np.cos(np.arange(len(self._u)) ** 2.0)[None]
        for _ in range(MOST_WIDENINGS):
            change = np.abs(self._near(STEP * size * signs) - self._f).max()
            if size >= 1 or not change < VISIBLE * np.abs(self._f).max():
                break
            size *= WIDENING
        return size


def as_stiff_part(linear: Any, precondition: Any, mass: Mass | None, d: int) -> StiffPart | None:
    """From Problem's arguments. With both, precondition does the solves."""
    L = None if linear is None else as_matrix(linear, d, "linear")
    if precondition is not None:
        if not callable(precondition):
            raise InputError(
                "precondition must be a function of z that returns a function, which solves (z M − L) x = r "
                "for x. To give the matrix L itself, use linear."
            )
        return StiffPart(partial(_users_solver, precondition, d), L)
    return None if L is None else StiffPart(partial(_factored, L, mass and mass.matrix), L)


def _factored(L: Any, M: Any, z: complex) -> Solver:
    return shifted_solver(z, 1.0, L.toarray() if is_full(L) else L, M)


def _users_solver(precondition: Callable[[complex], Any], d: int, z: complex) -> Solver:
    """The user's solve, guarded. It always gets a complex z and one complex vector, which is a copy."""
    place = f" ({definition_of(precondition)})" if definition_of(precondition) else ""

    def guarded(function: Callable[[Any], Any], argument: Any) -> Any:
        try:
            return function(argument)
        except (Exception, SystemExit) as error:
            what = describe_exception(error, definition_of(precondition))
            raise ModelError(f"precondition {what}. Both z = {z:.3g} and r are complex.") from error

    solve = guarded(precondition, z)
    if not callable(solve):
        raise ModelError(f"precondition{place} must return a function of r, not a {type(solve).__name__}.")

    def for_columns(rhs: Any) -> Any:
        columns = np.array(rhs.reshape(d, -1).T, dtype=complex, order="C")
        for column in columns if np.isfinite(columns.sum()) else ():
            x = np.asarray(guarded(solve, column))
            if x.shape != (d,) or x.dtype.kind not in "fc":
                found = f"shape {x.shape}" if x.dtype.kind in "fc" else "something else"
                raise ModelError(f"precondition{place} must give numbers of shape ({d},), but gave {found}.")
            column[:] = x
        return (columns if z.imag or rhs.dtype.kind == "c" else columns.real).T.reshape(rhs.shape)

    return for_columns


def check_preconditioner(J: Operator) -> bool:
    """Raise InputError unless it inverts z M for a large z. Returns whether that could be checked.

    Whether L fits f depends on the state and on p, and is checked with them (numerics/resolvent.py).
    """
    norm = float(abs(J).sum(axis=1).max())
    if not np.isfinite(norm):
        return False
    z, parts = FAR * (norm or 1.0) * (0.6 + 0.8j), np.random.default_rng(0).standard_normal((2, J.shape[0]))
    x = parts[0] + 1j * parts[1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", np.exceptions.ComplexWarning)
        found = J.K.preconditioner(z, 1.0)(z * J.weighted(x) - J.K @ x)
    if np.abs(found - x).max() <= MISMATCH * np.abs(x).max():
        return True
    causes = {
        "It drops the imaginary part, but z and r are complex.": not found.imag.any(),
        "Its sign is reversed.": np.abs(found + x).max() <= MISMATCH * np.abs(x).max(),
        "Its result is not finite.": not np.isfinite(found).all(),
        "Is M left out, are some modes, or is L far too large?": True,
    }
    cause = next(text for text, holds in causes.items() if holds)
    raise InputError(
        f"{MISFIT}, even for z = {z:.2g}, where L hardly counts. {cause} {ADVICE}",
        ("problem", "python"),
    )

"""Calling a user's f or Jacobian so that nothing it does can corrupt a solve.

It gets a copy of the state and its result is copied, so it may change the one and reuse the other.
Arithmetic that fails gives NaN, from which Newton's method backs off, unless it is 0/0 with a limit. Any
other exception, and a result of the wrong shape, is a ModelError that names the user's file and line.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from functools import partial
from typing import Any

import numpy as np

from nairm_cli.errors import InputError, ModelError
from nairm_cli.numerics.arrays import Array
from nairm_cli.problems.blame import definition_of, describe_exception, is_arithmetic
from nairm_cli.problems.removable import with_limits
from nairm_cli.problems.signature import check_order, wrong_call

FLOAT = np.dtype(float)
MAX_DENSE_NAN = 3000  # above this dimension, the NaN for a failed Jacobian is always sparse


class UserFunction:
    """A function of (t, u) whose result for one state has the given shape.

    `one(t, u)` and `many(t, u)` evaluate it at u (d,) and at u (m, d), whichever form the user wrote.
    A batched function that is nairm's own needs no guards.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        role: str,
        shape: tuple[int, ...],
        batched: bool,
        own: bool = False,
    ) -> None:
        self.function, self.role, self.shape, self.batched = function, role, shape, batched
        self.place = "" if own else definition_of(function)
        if not own:
            check_order(function, role, self.place)
        self.sparse = False  # until it has returned a sparse matrix
        self._mishap: BaseException | str | None = None
        self._as_written: Callable[[Array, Array], Any] = self._many if batched else self._many_of_one
        self.one: Callable[[Any, Any], Any] = self._one_of_many if batched else self._one_with_limits
        self.many: Callable[[Array, Array], Any] = function if own else self._many_with_limits

    def probe(self, t: Array, u: Array) -> Array:
        """Like many, at states that nairm made up: where the model objects in any way, NaN."""
        return self._forgiving(self.many, t, u)

    def _forgiving(self, many: Callable[[Array, Array], Any], t: Array, u: Array) -> Array:
        try:
            return many(t, u)
        except ModelError:
            values = np.full((len(u), *self.shape), np.nan)
            for k in range(len(u)) if len(u) > 1 else ():
                if not self._refuses(t[k], u[k]):
                    values[k] = self._forgiving(many, t[k : k + 1], u[k : k + 1])[0]
            return values

    def _refuses(self, t: float, u: Array) -> bool:
        """Whether the model raises there. This spares a ModelError, whose message takes a millisecond."""
        try:
            self.function(*((np.array([t]), u[None].copy()) if self.batched else (float(t), u.copy())))
        except (Exception, SystemExit) as error:
            return not is_arithmetic(error)
        return False

    def mishap(self, t: float, u: Array) -> str | None:
        """The exception or complex value that turns into NaN at this state, if there is one."""
        self._mishap = None
        self.one(t, u)
        found: Any = self._mishap
        return f"{self.role} {describe_exception(found)}" if isinstance(found, BaseException) else found

    def origin(self) -> str:
        """A clause that says where the function is defined, unless the last mishap had a line of its own."""
        known = self.place and not isinstance(self._mishap, BaseException)
        return f" ({self.role} is defined at {self.place})" if known else ""

    def _one_with_limits(self, t: float, u: Any) -> Any:
        value = self._one(t, u)
        return value if _is_settled(value) else self._limit(t, np.asarray(u, dtype=float), value)

    def _many_with_limits(self, t: Array, u: Array) -> Any:
        values = self._as_written(t, u)
        if not _is_settled(values):
            for k in np.flatnonzero(~np.isfinite(values.reshape(len(u), -1)).all(axis=1)):
                values[k] = self._limit(t[k], u[k], values[k])
                if not np.isfinite(values[k]).all():
                    break  # outside the model's domain, as the others are likely to be
        return values

    def _limit(self, t: float, u: Array, value: Array) -> Array:
        if self.sparse or not self.shape:
            return value
        mishap = self._mishap
        value = with_limits(partial(self._forgiving, self._as_written), t, u, value)
        self._mishap = mishap
        return value

    def _one(self, t: float, u: Any) -> Any:
        try:
            value = self.function(t, np.array(u, dtype=float))
        except (Exception, SystemExit) as error:
            return self._failed(error, t, u)
        return self._checked(value, self.shape, t)

    def _many(self, t: Array, u: Array) -> Any:
        try:
            value = self.function(t.copy(), u.copy())
        except (Exception, SystemExit) as error:
            if len(u) > 1:  # find the states at fault
                return self._stacked([self._many(t[k : k + 1], u[k : k + 1])[0] for k in range(len(u))])
            return self._stacked([self._failed(error, t[0], u)])
        if isinstance(value, list | tuple) and len(value) == len(u) > 0 and hasattr(value[0], "tocsc"):
            return [self._checked(matrix, self.shape, t[0]) for matrix in value]
        return self._checked(value, (len(u), *self.shape), t[0] if len(t) else 0.0)

    def _one_of_many(self, t: float, u: Any) -> Any:
        return self.many(np.array([t], dtype=float), np.asarray(u, dtype=float)[None])[0]

    def _many_of_one(self, t: Array, u: Array) -> Any:
        if len(self.shape) == 1:
            # f is called most, so its results are checked all at once; only a fault is looked into.
            function, array = self.function, np.array
            with suppress(Exception, SystemExit):
                values = array([array(function(*at)) for at in zip(t.tolist(), u.copy(), strict=True)])
                if values.shape == u.shape and values.dtype is FLOAT:
                    return values
        return self._stacked(list(map(self._one, t.tolist(), u)))

    def _stacked(self, values: list[Any]) -> Any:
        if len(self.shape) < 2 or not (self.sparse or any(hasattr(value, "tocsc") for value in values)):
            return np.array(values).reshape(len(values), *self.shape)
        return [as_csc(value) if isinstance(value, np.ndarray) else value for value in values]

    def _checked(self, value: Any, shape: tuple[int, ...], t: float) -> Any:
        """A copy of the result as floats, if it has this shape."""
        if hasattr(value, "tocsc") and value.shape == shape == self.shape:
            self.sparse = True
            matrix = as_csc(value)
            matrix.data = self._real(matrix.data)
            return matrix
        try:
            array = np.array(value)
            if array.shape == shape and array.dtype is FLOAT:
                return array
            fits = array.shape == shape or (array.size == 1 and set(shape) == {1})
            if fits and array.dtype.kind in "biufcO" and not (array.dtype == object and None in array):
                return self._real(array.reshape(shape))
            found = f"shape {array.shape}" if array.dtype.kind in "biufc" else _contents(value, array)
        except (TypeError, ValueError):
            found = "entries of unequal shapes, or that are not numbers"
        place = f" ({self.place})" if self.place else ""
        form = " With batched=True, u has a row for each state." if self.batched else ""
        raise ModelError(
            f"{self.role}{place} returned {found} at t = {t:.6g}, "
            f"but must return numbers of shape {shape}.{form}{self._advice(t)}"
        )

    def _advice(self, t: float, u: Any = None) -> str:
        """Why a call failed, if the fault lies in the function's arguments."""
        if advice := wrong_call(self.function, self.role):
            return advice
        if self.shape and not self.batched:
            with suppress(Exception, SystemExit), np.errstate(all="ignore"):
                state = np.ones(self.shape[0]) if u is None else np.array(u, dtype=float)
                if len(state) > 1 and np.shape(self.function(state, t)) == self.shape:
                    return " It runs with the state first, as for odeint, but nairm passes the time first."
        return ""

    def _real(self, array: Any) -> Array:
        if array.dtype.kind not in "cO":
            return array.astype(float, copy=False)
        array = array.astype(complex)
        if array.imag.any():
            self._mishap = f"{self.role} returned a complex number"
        return np.where(array.imag == 0, array.real, np.nan)

    def _failed(self, error: BaseException, t: float, u: Any) -> Any:
        """NaN for arithmetic that failed; anything else is a fault of the model."""
        if not is_arithmetic(error) and np.isfinite(u).all():
            what = describe_exception(error, self.place)
            raise ModelError(
                f"At t = {t:.6g}, the model's {self.role} {what}.{self._advice(t, u)}"
            ) from error
        self._mishap = error
        if self.sparse or (len(self.shape) == 2 and self.shape[0] > MAX_DENSE_NAN):
            from scipy.sparse import identity

            return as_csc(identity(self.shape[0]) * np.nan)
        return np.full(self.shape, np.nan)


def _is_settled(value: Any) -> bool:
    """Whether it is finite, or sparse. vdot is the fastest test, and sets off no warning."""
    if type(value) is not np.ndarray:
        return True
    return math.isfinite(np.vdot(value, value)) or bool(np.isfinite(value).all())


def constant_jacobians(matrix: Any, d: int) -> Callable[[int], Any]:
    """A function that gives m copies of a constant Jacobian, dense or sparse."""
    sparse = hasattr(matrix, "tocsc")
    try:
        matrix = as_csc(matrix) if sparse else np.array(matrix)
    except (TypeError, ValueError):
        matrix, sparse = np.empty(0), False
    entries = matrix.data if sparse else matrix
    if matrix.shape != (d, d) or entries.dtype.kind not in "biuf" or not np.isfinite(entries).all():
        raise InputError(f"jac must be a function jac(t, u), or a {d} × {d} matrix of finite real numbers.")
    matrix = matrix.astype(float)
    return lambda m: [matrix.copy() for _ in range(m)] if sparse else np.repeat(matrix[None], m, axis=0)


def as_csc(matrix: Any) -> Any:
    """A canonical CSC copy with the 32-bit indices that SuperLU wants."""
    from scipy.sparse import csc_array

    matrix = copy(matrix) if type(matrix) is csc_array else csc_array(matrix)  # which spares SciPy's checks
    matrix.data = matrix.data.copy()
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    vars(matrix).pop("_has_canonical_format", None)  # the user may have changed the indices since
    vars(matrix).pop("_has_sorted_indices", None)
    matrix.sum_duplicates()
    return matrix


def _contents(value: Any, array: Any) -> str:
    if value is None:
        return "None (is a return missing?)"
    if hasattr(value, "tocsc"):
        return f"a sparse matrix of shape {value.shape}"
    return "entries that are not numbers" if array.ndim else f"a {type(value).__name__}"

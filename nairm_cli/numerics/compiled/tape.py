"""A system's formulas as a list of operations on registers, which one compiled loop runs for any model."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from nairm_cli.numerics.arrays import Array

Operation = IntEnum(
    "Operation",
    "add subtract multiply divide negate power sqrt exp log sin cos tanh abs max min sign when less "
    "less_equal equal tan asin acos atan atan2 sinh cosh asinh acosh atanh expm1 log1p log2 log10 erf erfc "
    "mod floor floor_divide factorial table",
)
MOST_RECORDED = 100  # variables; beyond, LAPACK's or SuperLU's factorisations outweigh what a kernel saves
TIME = 0  # its register
INDEX = np.uint32  # unsigned, so that a kernel need not allow for indices from the end


class Tape(NamedTuple):
    """Each row of code is (operation, result, a, b), with registers for the last three.

    The rows before `fixed` depend on the parameters alone, those before `rated` give f, and the rest its
    Jacobian. That is the sum of weights[k] times register entries[k, 0], at row entries[k, 1] and column
    entries[k, 2].

    The operation `table` is a function of t, given by the rows of `pieces` from a up to b. Each is
    (start, origin, c₀, c₁, c₂, c₃): from its start on, the value is Σ c_k (t − origin)ᵏ.
    """

    code: Any  # (n, 4)
    fixed: int
    rated: int
    registers: Array  # with the numbers and the parameters in place
    parameters: Any  # (k,): their registers
    variables: Any  # (d,)
    rates: Any  # (d,)
    entries: Any  # (e, 3)
    weights: Array  # (e,)
    pieces: Array  # (r, 6)

    def restricted(self, kept: Any, offset: Array, basis: Array) -> "Tape":
        """The tape of v' = f(t, offset + basis v)[kept], where v is u[kept] and basis is (d, k)."""
        numbers: list[float] = [0.0]  # the first holds each product
        product, code = len(self.registers), []

        def number(value: float) -> int:
            numbers.append(value)
            return product + len(numbers) - 1

        for i in np.setdiff1d(np.arange(len(basis)), kept):
            total = self.variables[i]
            code.append((Operation.add, total, number(offset[i]), number(0.0)))
            for j in np.flatnonzero(basis[i]):
                code.append((Operation.multiply, product, number(basis[i, j]), self.variables[kept[j]]))
                code.append((Operation.add, total, total, product))
        places = np.full(len(basis), -1)
        places[kept] = np.arange(len(kept))
        registers, rows, columns = self.entries.T
        k, free = np.nonzero(basis[columns] * (places[rows] >= 0)[:, None])
        return self._replace(
            code=np.insert(self.code, self.fixed, np.array(code, dtype=INDEX).reshape(-1, 4), axis=0),
            rated=self.rated + len(code),
            registers=np.append(self.registers, numbers),
            variables=self.variables[kept],
            rates=self.rates[kept],
            entries=np.column_stack([registers[k], places[rows[k]], free]).astype(INDEX),
            weights=self.weights[k] * basis[columns[k], free],
        )


class Tapes(NamedTuple):
    """Tapes that differ only in q registers, as one whose last q variables those are."""

    tape: Tape
    parameters: Array  # (tapes, q)

    @classmethod
    def of(cls, tapes: Sequence[Tape]) -> "Tapes | None":
        first = tapes[0]
        for name in "code", "entries", "weights", "pieces":
            own = getattr(first, name)
            others = (getattr(tape, name) for tape in tapes)
            if not all(other is own or np.array_equal(other, own, equal_nan=True) for other in others):
                return None
        registers = np.array([tape.registers for tape in tapes])
        differing = np.flatnonzero(np.ptp(registers, axis=0) > 0).astype(INDEX)
        if len(differing):  # their rates mean nothing
            variables, rates = np.append(first.variables, differing), np.append(first.rates, differing)
            first = first._replace(variables=variables, rates=rates, fixed=0)
        return cls(first, np.ascontiguousarray(registers[:, differing]))

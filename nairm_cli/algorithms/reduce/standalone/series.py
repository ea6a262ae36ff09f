"""Series as nested sums, at numbers and at arrays alike."""

import math
from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial
from itertools import groupby
from typing import Any

import numpy as np

WRITTEN_OUT = 150  # a sum with up to this many coefficients is faster as one expression than through NumPy


class Sum:
    """Σ_n coefficients[n] Π_a φ_a(terms[n, a], x_a), with q outputs.

    The first `phases` axes are angles, with φ = 1, cos x, sin x, cos 2x, …; the rest have Chebyshev's T_k(x).
    """

    def __init__(self, phases: int, terms: Any, coefficients: Any) -> None:
        self.phases, self.terms = phases, np.array(terms, dtype=int)
        self.coefficients = np.array(coefficients, dtype=float)

    def __reduce__(self) -> tuple[Any, ...]:
        return Sum, (self.phases, self.terms, self.coefficients)

    def __call__(self, x: Sequence[Any]) -> Any:
        """The outputs (q,) at numbers x, or (q, m) at arrays (m,)."""
        return np.asarray(self._at(np if isinstance(x[0], np.ndarray) else math, *x))

    def given(self, last: Sequence[Any]) -> Callable[..., Any]:
        """With the sums over the last axes done once, the outputs as a function of (math or np, *other x)."""
        if not last:
            return self._at
        outer, inner = self._split(len(last))
        return outer._with(inner(last).reshape(*outer.coefficients.shape, *np.shape(last[0])))

    @cached_property
    def _split(self) -> Callable[[int], tuple["Sum", "Sum"]]:
        @cache
        def split(count: int) -> tuple[Sum, Sum]:
            """The sum over the first axes, and that over the last ones which gives its coefficients."""
            (outer, i), (inner, j) = (
                np.unique(part, axis=0, return_inverse=True) for part in np.hsplit(self.terms, [-count])
            )
            table = np.zeros((len(inner), len(outer), self.coefficients.shape[1]))
            np.add.at(table, (j.ravel(), i.ravel()), self.coefficients)
            return Sum(self.phases, outer, table[0]), Sum(0, inner, table.reshape(len(inner), -1))

        return split

    @cached_property
    def _at(self) -> Callable[..., Any]:
        return self._with(self.coefficients)

    def _with(self, c: Any) -> Callable[..., Any]:
        """The function for other coefficients (n, q), or (n, q, m) for m members of an ensemble."""
        if self.coefficients.size > WRITTEN_OUT:
            return self._compiled(c.T.dot if c.ndim == 2 else partial(np.einsum, "nqm,nm->qm", c))
        return self._compiled(*(c.ravel().tolist() if c.ndim == 2 else np.concatenate(c)))

    @cached_property
    def _compiled(self) -> Callable[..., Any]:
        """The sum without loops, which would take Python longer than the arithmetic."""
        lines, table, tops = [], [], self.terms.max(axis=0)
        for a, top in enumerate(tops):
            # T_k(x), cos kx and sin kx all obey φ_k = 2 T_1 φ_(k−1) − φ_(k−2), where T_1 is x or cos x.
            f, step = [f"f{a}_{k}" for k in range(top + 1)], 2 if a < self.phases else 1
            first = f"lib.cos(x{a}); f{a}_2 = lib.sin(x{a})" if step == 2 else f"x{a}"
            lines.append(f"f{a}_1 = {first}; f{a}_0 = 1.0 + 0.0 * x{a}; twice = 2.0 * f{a}_1")
            for k in range(step + 1, top + 1):
                before = 0.0 if k == 2 * step == 4 else f[max(k - 2 * step, 0)]
                lines.append(f"{f[k]} = twice * {f[k - step]} - {before}")
            table += f
        if self.coefficients.size <= WRITTEN_OUT:
            c = [f"c{i}" for i in range(self.coefficients.size)]
            q = self.coefficients.shape[1]
            sums = [_nested(sorted(zip(self.terms.tolist(), c[j::q], strict=True)), 0) for j in range(q)]
            lines.append(f"return [{', '.join(sums)}]")
        else:
            c = ["weighted"]
            lines.append(f"return weighted(array([{', '.join(table)}])[places].prod(axis=0))")
        names = {"array": np.array, "places": (self.terms + np.cumsum([0, *tops[:-1] + 1])).T.copy()}
        x, body = ", ".join(f"x{a}" for a in range(len(tops))), "; ".join(lines)
        exec(f"def bound({', '.join(c)}):\n def at(lib, {x}): {body}\n return at", names)
        return names["bound"]  # type: ignore[return-value]


def _nested(terms: list[tuple[list[int], str]], a: int) -> str:
    """Sorted terms as Σ_k φ_a(k) (the sum over the later axes of the terms with that k)."""
    if a == len(terms[0][0]):
        return " + ".join(coefficient for _, coefficient in terms)
    groups = groupby(terms, lambda term: term[0][a])
    return " + ".join(
        f"f{a}_{k} * " * (k > 0 or a == 0) + f"({_nested([*rest], a + 1)})" for k, rest in groups
    )

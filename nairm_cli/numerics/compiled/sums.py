"""Several series Σ c Π φ_a(x_a), as in numerics/series.py, whose last axes hold constants.

The sums over those are done once, by `fold`. On the other axes each product is an earlier one times a
single factor, so a term costs one multiplication however many axes there are.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.compiled.jit import inlined, inner
from nairm_cli.numerics.compiled.tape import INDEX

ONE, TWO = np.uint64(1), np.uint64(2)
# The columns of Sums.spans: where a series begins in terms, coefficients, products, and when folded.
TERMS, COEFFICIENTS, PRODUCTS, FOLDED, OUTPUTS = range(5)


class Sums(NamedTuple):
    """k series. The first `phases` axes are angles, and the first `moving` are not constant."""

    phases: int
    moving: int
    width: int  # of the table of functions
    coefficients: Array  # those of each term in turn
    spans: Any  # (k + 1, 5)
    tops: Any  # (k, axes): each one's highest index
    terms: Any  # (n, 1 + constant axes): a term's product, counted within its series, and its other indices
    products: Any  # (m, 3): the earlier product, and the axis and index of the further factor

    @classmethod
    def of(cls, phases: int, moving: int, series: Sequence[tuple[Any, Array]]) -> "Sums":
        """From each one's indices (n, axes) and coefficients (n, q)."""
        spans, terms, products = [np.zeros(5, dtype=int)], [], []
        for indices, coefficients in series:
            places: dict[tuple[tuple[int, int], ...], int] = {(): 0}  # by the factors that are not 1
            products.append((0, 0, 0))
            for row in indices.tolist():
                factors = tuple((a, k) for a, k in enumerate(row[:moving]) if k)
                for n, factor in enumerate(factors):
                    if factors[: n + 1] not in places:
                        places[factors[: n + 1]] = len(places)
                        products.append((places[factors[:n]], *factor))
                terms.append((places[factors], *row[moving:]))
            spans[-1][OUTPUTS] = q = coefficients.shape[1]
            spans.append(spans[-1] + [len(indices), coefficients.size, len(places), len(places) * q, 0])
        tops = [indices.max(axis=0) for indices, _ in series]
        flat = np.concatenate([coefficients.ravel() for _, coefficients in series])
        tables = (np.array(each, dtype=INDEX) for each in (spans, tops, terms, products))
        return cls._make((phases, moving, int(np.max(tops)) + 2, flat, *tables))


class Work(NamedTuple):
    """What evaluating them writes in."""

    x: Array  # (axes,): the arguments
    table: Array  # (axes, width): φ_a(x_a)
    weights: Array  # (m,): the products
    folded: Array  # each series' coefficients (q, its products), for the constants in x
    is_folded: Any  # (k,)


@inlined
def _tabulate(sums: Sums, work: Work, which: int, first: int, end: int) -> None:
    table = work.table
    for a in range(np.uint64(first), np.uint64(end)):
        x, top = work.x[a], np.uint64(sums.tops[which, a])
        table[a, 0] = 1.0
        if a < np.uint64(sums.phases):
            cos, sin = (math.cos(x), math.sin(x)) if top else (1.0, 0.0)
            c, s = cos, sin
            for k in range(ONE, top + ONE, TWO):
                table[a, k], table[a, k + ONE] = c, s
                c, s = c * cos - s * sin, s * cos + c * sin
        else:  # T_(k+2) = 2 T_2 T_k − T_(k−2) makes two chains, which run side by side
            odd, even, before_odd, before_even = x, 2 * x * x - 1, x, 1.0
            twice = 2 * even
            for k in range(ONE, top + ONE, TWO):
                table[a, k], table[a, k + ONE] = odd, even
                odd, before_odd = twice * odd - before_odd, odd
                even, before_even = twice * even - before_even, even


@inner
def _fold(sums: Sums, work: Work, which: int) -> None:
    span, after = sums.spans[which], sums.spans[which + 1]
    _tabulate(sums, work, which, sums.moving, len(work.x))
    for n in range(span[FOLDED], after[FOLDED]):
        work.folded[n] = 0.0
    count, c = np.uint64(after[PRODUCTS] - span[PRODUCTS]), np.uint64(span[COEFFICIENTS])
    for n in range(span[TERMS], after[TERMS]):
        weight, place = 1.0, np.uint64(span[FOLDED] + sums.terms[n, 0])
        for a in range(sums.terms.shape[1] - 1):
            weight *= work.table[sums.moving + a, sums.terms[n, 1 + a]]
        for _ in range(span[OUTPUTS]):
            work.folded[place] += weight * sums.coefficients[c]
            place, c = place + count, c + ONE
    work.is_folded[which] = True


@inlined
def evaluate(sums: Sums, work: Work, which: int, out: Array) -> None:
    """The outputs of one series at work.x. Clear work.is_folded whenever the constants change."""
    if not work.is_folded[which]:
        _fold(sums, work, which)
    _tabulate(sums, work, which, np.int64(0), sums.moving)
    first, place = np.uint64(sums.spans[which, PRODUCTS]), np.uint64(sums.spans[which, FOLDED])
    count, weights, products = np.uint64(sums.spans[which + 1, PRODUCTS]) - first, work.weights, sums.products
    weights[0] = 1.0
    for n in range(ONE, count):
        row = first + n
        weights[n] = weights[products[row, 0]] * work.table[products[row, 1], products[row, 2]]
    for j in range(sums.spans[which, OUTPUTS]):
        total = 0.0
        for n in range(count):
            total += weights[n] * work.folded[place + n]
        out[j], place = total, place + count

"""A model's rate as a tape, so that the compiled integrator can follow it."""

import math
from collections.abc import Sequence
from functools import partial, reduce
from itertools import groupby
from typing import Any
from weakref import WeakKeyDictionary

from nairm_cli.algorithms.reduce.standalone import Model, Sum
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.compiled.tape import Tape
from nairm_cli.problems.equations.derivatives import differentiate
from nairm_cli.problems.equations.graph import ONE, ZERO, Graph
from nairm_cli.problems.equations.recording import loaded, record

MOST_COEFFICIENTS = 5000  # of a rate; recording a larger one takes longer than NumPy takes to follow it

_recorded: WeakKeyDictionary[Sum, dict[Any, Tape]] = WeakKeyDictionary()


def can_record(model: Model) -> bool:
    return all(each.coefficients.size <= MOST_COEFFICIENTS for each in model.rates)


def rate_tape(model: Model, t: float, bounds: Array, parameters: Sequence[float]) -> Tape:
    """g(t, y) on the piece of time that holds t, with y held within the bounds (2, p)."""
    p = len(model.coordinates)
    piece, x = model.arguments(t, [*model.low[:p], *parameters])
    clock = model.clock(x[-len(model.low) :])
    speeds = [2 / (model.edges[piece + 1] - model.edges[piece])] if model.edges else []
    speeds = speeds or [math.tau / period for period in model.periods]
    # For each axis, two numbers that give its x: from t, from y, or as they are.
    maps = [(a, clock * speed) for a, speed in zip(x, speeds, strict=False)] + model.axes[:p]
    maps += [(a, 0.0) for a in x[len(maps) :]]
    tapes, key = _recorded.setdefault(model.rates[piece], {}), (len(speeds), *model.knees[:p])
    if key not in tapes:
        tapes[key] = _record(model.rates[piece], len(speeds), model.knees[:p])
    return loaded(tapes[key], [t, *bounds.ravel(), *(number for pair in maps for number in pair)], ())


def _record(series: Sum, timed: int, knees: Sequence[float]) -> Tape:
    graph, p, axes = Graph(), len(knees), series.terms.shape[1]
    apply, count = graph.apply, 1 + 2 * p + 2 * axes
    middle, *numbers = (graph.node("parameter", k) for k in range(count))
    tables = []
    for a, top in enumerate(series.terms.max(axis=0)):
        x, factor, i = *numbers[2 * (p + a) : 2 * (p + a + 1)], a - timed
        if i < 0:
            x = apply("+", x, apply("*", factor, apply("-", graph.node("time", 0), middle)))
        elif i < p:
            z = apply("min", apply("max", graph.node("variable", i), numbers[i]), numbers[p + i])
            z = apply("asinh", apply("/", z, graph.number(knees[i]))) if knees[i] else z
            x = apply("*", apply("-", z, x), factor)
        # T_k(x), cos kx and sin kx all obey φ_k = 2 T_1 φ_(k−1) − φ_(k−2), where T_1 is x or cos x.
        table = [ONE, ZERO, apply("cos", x), apply("sin", x)] if a < series.phases else [ONE, x]
        step = len(table) // 2
        twice = apply("+", table[step], table[step])
        while len(table) < top + step:
            table.append(apply("-", apply("*", twice, table[-step]), table[-2 * step]))
        tables.append([ONE, *table[step:]])

    def nested(terms: list[tuple[list[int], float]], a: int) -> int:
        """The parameters' axes come last, so that their sums are constants of the tape."""
        if a == axes:
            return graph.number(sum(coefficient for _, coefficient in terms))
        groups = groupby(terms, lambda term: term[0][a])
        return reduce(
            partial(apply, "+"), (apply("*", tables[a][k], nested([*rest], a + 1)) for k, rest in groups)
        )

    columns = (
        sorted(zip(series.terms.tolist(), each, strict=True)) for each in series.coefficients.T.tolist()
    )
    rates = [nested(column, 0) for column in columns]
    return record(graph, rates, differentiate(graph, rates), count)

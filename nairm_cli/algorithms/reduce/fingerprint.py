"""Values of a problem that its reduced model keeps, to know it again.

They do not depend on how the equations are written, and serve for a model in Python too. A row holds a time,
the ranged parameters, a state, and f there. In place of f, the last three rows hold a weighted integral of f
over time, which any change of a table or a pulse moves; the same of the doses; and the conserved totals.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from nairm_cli.algorithms.reduce.model import ReducedModel
from nairm_cli.numerics.arrays import Array
from nairm_cli.problems import Problem
from nairm_cli.problems.conservation import kept_laws
from nairm_cli.problems.problem import Build

PROBES, NUMBERS = 48, 10_000  # states at which f is kept, or fewer if they would hold more numbers than this
SETS = 2  # of parameters among them
OFFSET = 0.02  # of a variable's size: the probes' distance from the manifold, on which the fast terms vanish
INTERVALS, NODES = 128, 4  # of Gauss's quadrature in time, beside those that the breaks add
BLOCK = 1_000_000  # numbers of f at a time
SAME = 1e-10  # a difference below this share of a rate's largest value is rounding
SUMMARIES = ("forcing", "doses", "conserved totals")


def fingerprint(model: ReducedModel, build: Build) -> Array:
    """(n, 1 + k + 2 d)."""
    sizes, random, p = model.sizes, np.random.default_rng(0), len(model.coordinates)
    n = int(np.clip(NUMBERS // len(sizes), SETS, PROBES)) + len(SUMMARIES)
    values = random.uniform(model.low, model.high, (n, len(model.low)))
    values[:, p:] = values[np.arange(n) % SETS, p:]
    if model.centres is not None:  # beyond its ellipsoids a lift may be any size
        centres = model.centres[random.integers(len(model.centres), size=n), :p]
        values[:, :p] = np.where(model.knees[:p], model.knees[:p] * np.sinh(centres.clip(-700, 700)), centres)
    t = random.uniform(*_span(model), n)
    u = model.states(np.column_stack([t, values])) + OFFSET * sizes * random.random((n, len(sizes)))
    return np.column_stack([t, values[:, p:], u, _values(model, build, t, values[:, p:], u)])


def change(model: ReducedModel, build: Build) -> str | None:
    """What differs from the model's own problem, as a clause; None if nothing does."""
    kept = model.fingerprint
    t, parameters, u, before = np.hsplit(kept, np.cumsum([1, len(model.parameters), len(model.variables)]))
    now, n = _values(model, build, t[:, 0], parameters, u), len(kept) - len(SUMMARIES)
    scale = abs(before)
    scale[: n + 1] = scale[: n + 1].max(axis=0)
    scale[-1] = scale[-1].max()
    for row, i in np.argwhere(abs(now - before) > SAME * scale):
        what = "equation" if row < n else SUMMARIES[row - n]
        return f"the {what} of {model.variables[i]} {'have' if what.endswith('s') else 'has'} changed"
    return None


def is_forced_otherwise(
    model: ReducedModel,
    problem: Problem,
    span: tuple[float, float],
    y: Array,
    parameters: Mapping[str, float],
) -> bool:
    """Whether, in the span, f above y departs from the period or the steady value that the model knows."""
    if (model.edges and not model.periods) or len(model.periods) > 1 or problem.undosed().autonomous:
        return False
    u, clock = model.lift(span[0], y, **parameters), model.clock(model.scaled([*y, *parameters.values()]))
    for t, _ in _quadrature(problem, u, *span):
        now, then = (
            _rates(problem, x, u) for x in (t, t % (model.periods[0] / clock) if model.periods else 0 * t)
        )
        if (abs(now - then) > model.tol * np.ptp(then, axis=0) + SAME * abs(then).max(axis=0)).any():
            return True
    return False


def _span(model: ReducedModel) -> tuple[float, float]:
    return (model.edges[0], model.edges[-1]) if model.edges else (0.0, max(model.periods, default=1.0))


def _values(model: ReducedModel, build: Build, t: Array, parameters: Array, u: Array) -> Array:
    found, own = np.zeros_like(u), build({}).parameters
    with np.errstate(all="ignore"):
        for values in np.unique(parameters, axis=0):
            rows, named = (
                (parameters == values).all(axis=1),
                dict(zip(model.parameters, values.tolist(), strict=True)),
            )
            problem = build({name: value for name, value in named.items() if name in own})
            found[rows] = problem.probe(t[rows], u[rows])
            if rows[-3]:
                found[-3] = _forcing(problem, u[-3], *_span(model))
            if rows[-2] and model.dose_times:
                times = model.dose_times[0](model.scaled([*model.low[: len(model.coordinates)], *values]))
                found[-2] = _doses(problem, u[-2], model.start_time or 0.0, times.max())
            if rows[-1] and problem.start is not None:
                found[-1] = _totals(problem, problem.start)
    return np.nan_to_num(found, posinf=0, neginf=0)


def _weight(t: Any, first: float, last: float) -> Array:
    """Positive and rising, so that moving an input in time shows too."""
    return 1 + (t - first) / (last - first)


def _quadrature(problem: Problem, u: Array, first: float, last: float) -> Iterator[tuple[Array, Array]]:
    """Times and weights for the mean over the span, in blocks."""
    ends = np.union1d(np.linspace(first, last, INTERVALS + 1), problem.breaks_of_f(first, last, u))
    nodes, weights = np.polynomial.legendre.leggauss(NODES)
    halves = np.diff(ends)[:, None] / 2
    t, w = (ends[:-1, None] + halves * (1 + nodes)).ravel(), (halves * weights / (last - first)).ravel()
    for rows in np.array_split(np.arange(len(t)), 1 + len(t) * len(u) // BLOCK):
        yield t[rows], w[rows]


def _rates(problem: Problem, t: Array, u: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.nan_to_num(problem.probe(t, np.tile(u, (len(t), 1))), posinf=0, neginf=0)


def _forcing(problem: Problem, u: Array, first: float, last: float) -> Array:
    if problem.undosed().autonomous:
        return 1.5 * _rates(problem, np.array([first]), u)[0]  # the weight's mean
    blocks = _quadrature(problem, u, first, last)
    return np.sum([w * _weight(t, first, last) @ _rates(problem, t, u) for t, w in blocks], axis=0)


def _doses(problem: Problem, u: Array, first: float, last: float) -> Array:
    times = problem.jumps.times(first, last + SAME * abs(last)) if problem.jumps else ()
    return sum((_weight(t, first, last) * (problem.after_jump(t, u) - u) for t in times), np.zeros(len(u)))


def _totals(problem: Problem, start: Array) -> Array:
    """The least state with the linear totals of the start, which does not depend on the laws' basis."""
    laws = kept_laws(problem, 0.0, start).matrix
    return np.linalg.lstsq(laws, laws @ start, rcond=None)[0] if len(laws) else 0 * start

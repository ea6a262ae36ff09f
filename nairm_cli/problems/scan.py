"""The breaks of a Python model, which cannot be read, only sampled in t with the state held."""

import dis
import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from nairm_cli.numerics.arrays import Array
from nairm_cli.problems.breaks import NO_BREAKS

SHARE_OF_SPAN = 1e-4  # the briefest input that is sure to be found, unless a width is asked for
FEWEST_SAMPLES, MOST_SAMPLES = 2**6, 2**18  # in one span
BLOCK = 256  # samples that are computed and kept together, for the spans that overlap
KEPT_BLOCKS, KEPT_SPANS = 2048, 16
COLUMNS = 8  # more components than this are summed into so many, with random weights
MOST_ENTRIES = 2**21  # of f at once
NUDGE = 0.01  # of the held state, so that an input which multiplies a variable at 0 still shows


def ignores_time(f: Callable[..., Any]) -> bool:
    """Whether this is a plain function whose code never reads its first argument."""
    code, bound = getattr(f, "__code__", None), hasattr(f, "__self__")
    if code is None or code.co_argcount <= bound or {"locals", "vars", "eval", "exec"} & set(code.co_names):
        return False
    name = code.co_varnames[bound]
    uses = (
        step.argval if isinstance(step.argval, tuple) else (step.argval,)
        for step in dis.get_instructions(code)
        if step.opcode in dis.haslocal
    )
    return name not in code.co_cellvars and not any(name in names for names in uses)


class Scan:
    """The Finder of a function probe(t, u), batched, that gives NaN where the model objects.

    The state is held near the first one that it is given. Grids are multiples of a power of two, so that
    overlapping spans share their samples.
    """

    def __init__(self, probe: Callable[[Array, Array], Array]) -> None:
        self._probe, self._state, self._has_gaps = probe, np.empty(0), False
        self._block = lru_cache(KEPT_BLOCKS)(self._sampled_block)
        self._cuts = lru_cache(KEPT_SPANS)(self._partitioned)

    def __reduce__(self) -> tuple[Any, ...]:
        return Scan, (self._probe,)

    def __call__(self, start: float, end: float, u: Array, width: float | None) -> Array:
        length = end - start
        if not 0 < length < math.inf:
            return NO_BREAKS
        width = min(max(width or SHARE_OF_SPAN * length, length / MOST_SAMPLES), length / FEWEST_SAMPLES)
        spacing = 2.0 ** math.floor(math.log2(max(width, 1000 * math.ulp(max(abs(start), abs(end))))))
        unit = max(FEWEST_SAMPLES // 4, 2 ** math.floor(math.log2(length / spacing / 8)))  # to round out by
        first, last = math.ceil(start / spacing / unit) - 1, math.floor(end / spacing / unit) + 1
        with np.errstate(all="ignore"):
            if not (len(self._state) or self._hold(np.linspace(start, end, 5), np.asarray(u, dtype=float))):
                return NO_BREAKS
            return self._cuts(spacing, first * unit, last * unit)

    def _hold(self, times: Array, u: Array) -> bool:
        """Choose the state, if f is finite at one near u."""
        random = np.random.default_rng(0)
        self._weights = random.uniform(1, 2, len(u))
        nudged = u + NUDGE * self._weights * np.where(u == 0, abs(u).max() or 1.0, u)
        for state in (nudged, u):
            for t in times:
                self._reference = self._probe(np.array([t]), state[None])[0]
                if np.isfinite(self._reference).all():
                    self._state = state
                    return True
        return False

    def _sample(self, t: Array) -> tuple[Array, Array]:
        """f less its reference value (m, k), and the size (k,) of the rates in it that vary."""
        d = len(self._state)
        if len(t) > 1 and len(t) * d > MOST_ENTRIES:
            (early, size), (late, other) = map(self._sample, np.array_split(t, 2))
            return np.concatenate([early, late]), np.maximum(size, other)
        change = self._change(t)
        size = (abs(change).max(axis=0) + abs(self._reference)) * change.any(axis=0)
        if d <= COLUMNS:
            return change, size
        groups = np.arange(COLUMNS) * d // COLUMNS
        return np.add.reduceat(change * self._weights, groups, axis=1), np.add.reduceat(size, groups)

    def _change(self, t: Array) -> Array:
        """Where the model is undefined it counts as constant, so the end of its domain is a break."""
        states = np.tile(self._state, (len(t), 1))
        # Exceptions are slow, so do not go on asking where the model has no answers.
        if self._has_gaps and np.isnan(self._probe(t[[0, len(t) // 2, -1]], states[[0] * 3])).all():
            return 0 * states
        change = self._probe(t, states) - self._reference
        undefined = ~np.isfinite(change)
        self._has_gaps |= bool(undefined.any())
        return np.where(undefined, 0.0, change)

    def _sampled_block(self, spacing: float, first: int, count: int) -> tuple[Array, Array]:
        return self._sample(spacing * np.arange(first, first + count))

    def _partitioned(self, spacing: float, first: int, last: int) -> Array:
        from nairm_cli.numerics.partition import partition

        count = min(BLOCK, math.gcd(first, last))
        blocks = [self._block(spacing, k, count) for k in range(first, last, count)]
        values, sizes = zip(*blocks, self._sample(np.array([spacing * last])), strict=True)
        grid = spacing * np.arange(first, last + 1)
        return partition(lambda t: self._sample(t)[0], grid, np.concatenate(values), np.max(sizes, axis=0))

"""The breaks of a Python model, which cannot be read, only sampled in t with the state held."""

import dis
import math
from collections.abc import Callable
from functools import lru_cache
from types import CodeType
from typing import Any

import numpy as np

from nairm_cli.numerics.arrays import Array
from nairm_cli.problems.breaks import NO_BREAKS

SHARE_OF_SPAN = 1e-4  # the briefest input that is sure to be found, unless a width is asked for
FEWEST_SAMPLES, MOST_SAMPLES = 2**6, 2**18  # in one span
KEPT_SAMPLES, KEPT_SPANS = 2**16, 16  # for the spans that overlap, or are asked for again
COLUMNS = 8  # more components than this are summed into so many, with random weights
AT_ONCE, MOST_ENTRIES = 256, 2**21  # samples, and entries of f in them
FLANK_LEVELS = 16  # beside a given break, features down to 4⁻¹⁴ of the grid's spacing are found
NOISE = 1e-10  # of f's size: a smaller change beside a break may be rounding
NUDGE = 0.01  # of the held state, so that an input which multiplies a variable at 0 still shows


def ignores_time(f: Callable[..., Any]) -> bool:
    """Whether this is a plain function whose code never reads its first argument."""
    code = getattr(f, "__code__", None)
    return code is not None and _never_reads(code, hasattr(f, "__self__"))


@lru_cache(maxsize=16)  # a model is built again for each value of a parameter
def _never_reads(code: CodeType, place: int) -> bool:
    if code.co_argcount <= place or {"locals", "vars", "eval", "exec"} & set(code.co_names):
        return False
    name = code.co_varnames[place]
    uses = (
        step.argval if isinstance(step.argval, tuple) else (step.argval,)
        for step in dis.get_instructions(code)
        if step.opcode in dis.haslocal
    )
    return name not in code.co_cellvars and not any(name in names for names in uses)


def are_sharp(probe: Callable[[Array, Array], Array], u: Array, times: Array, spacing: float) -> Any:
    """Whether f jumps or has a kink at each of these breaks (m,), which may only mark a smooth feature.

    There, a stencil four times narrower has a fourth difference 256 times smaller. The state is near u (d,).
    """
    if not len(times):
        return np.zeros(0, dtype=bool)
    nudged = u + NUDGE * np.where(u == 0, abs(u).max() or 1.0, u)
    t = times[:, None, None, None] + spacing * np.outer([1, 0.25], np.arange(5) - 2.3)[None, None]
    states = np.broadcast_to(np.array([u, nudged])[:, None, None], (len(times), 2, 2, 5, len(u)))
    with np.errstate(all="ignore"):
        rates = probe(np.repeat(t, 2, axis=1).ravel(), states.reshape(-1, len(u))).reshape(states.shape)
    wide, narrow = abs(np.diff(rates, 4, axis=3)[..., 0, :]).transpose(2, 0, 1, 3)
    return (narrow > wide / 32 + NOISE * abs(rates).max(axis=(2, 3))).any(axis=(1, 2))


def _spacing(start: float, end: float, width: float | None) -> float:
    length = end - start
    width = min(max(width or SHARE_OF_SPAN * length, length / MOST_SAMPLES), length / FEWEST_SAMPLES)
    return 2.0 ** math.floor(math.log2(max(width, 1000 * math.ulp(max(abs(start), abs(end))))))


class Scan:
    """The Finder of a function probe(t, u), batched, that gives NaN where the model objects.

    The state is held near the first one that it is given. Grids are multiples of a power of two, so that
    overlapping spans share their samples.
    """

    def __init__(self, probe: Callable[[Array, Array], Array]) -> None:
        self._probe, self._has_gaps = probe, False
        self._state: Array = np.empty(0)
        self._kept: tuple[Array, Array] | None = None  # times (n,), ascending, and their samples (n, 2, k)
        self._singular: set[float] = set()
        self._flank = lru_cache(KEPT_SAMPLES)(self._graded)
        self._cuts = lru_cache(KEPT_SPANS)(self._partitioned)

    def __reduce__(self) -> tuple[Any, ...]:
        return Scan, (self._probe,)

    def __call__(self, start: float, end: float, u: Array, width: float | None) -> Array:
        length = end - start
        if not 0 < length < math.inf:
            return NO_BREAKS
        spacing = _spacing(start, end, width)
        unit = max(FEWEST_SAMPLES // 4, 2 ** math.floor(math.log2(length / spacing / 8)))  # to round out by
        first, last = math.ceil(start / spacing / unit) - 1, math.floor(end / spacing / unit) + 1
        with np.errstate(all="ignore"):
            if not (len(self._state) or self._hold(np.linspace(start, end, 5), np.asarray(u, dtype=float))):
                return NO_BREAKS
            return self._cuts(spacing, first * unit, last * unit)

    def around(self, given: Array, start: float, end: float, width: float | None) -> Array:
        """More breaks beside the given ones, where f turns there on a scale below the grid's.

        A user may well give only the peak of a narrow pulse. The step after it would not see the flank.
        """
        if not (len(self._state) and 0 < end - start < math.inf):
            return NO_BREAKS
        spacing = _spacing(start, end, width)
        with np.errstate(all="ignore"):
            sides = [self._flank(t, side * 4 * spacing) for t in given.tolist() for side in (-1, 1)]
        return np.concatenate([NO_BREAKS, *sides])

    def _graded(self, t: float, reach: float) -> Array:
        """Times at distances that grow fourfold, from that at which f changes most to about reach."""
        distances = reach / 4.0 ** np.arange(FLANK_LEVELS)
        distances = distances[abs(distances) > 1000 * math.ulp(t)]
        if len(distances) < 3:
            return NO_BREAKS
        values, sizes = self._sample(t + distances).swapaxes(0, 1)
        # A smooth f changes four times less at each level.
        changes = abs(np.diff(values, axis=0)) - NOISE * sizes.max(axis=0)
        sharp = np.flatnonzero((changes[1:] > np.maximum(changes[:-1], 0)).any(axis=1))
        return t + distances[1 : sharp[-1] + 3] if len(sharp) else NO_BREAKS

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

    def _sample(self, t: Array) -> Array:
        """(m, 2, k): f less its reference value, and the size of the rates in it that vary."""
        d = len(self._state)
        if len(t) > 1 and (len(t) * d > MOST_ENTRIES or len(t) > AT_ONCE):
            return np.concatenate([self._sample(half) for half in np.array_split(t, 2)])
        change = self._change(t)
        both = np.stack([change, (abs(change) + abs(self._reference)) * (change != 0)], axis=1)
        return (
            both
            if d <= COLUMNS
            else np.add.reduceat(both * self._weights, np.arange(COLUMNS) * d // COLUMNS, axis=2)
        )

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

    def _on_grid(self, grid: Array) -> Array:
        """The samples at these times, of which only the new ones are computed."""
        if self._kept is None or len(self._kept[0]) > KEPT_SAMPLES:
            times, samples = grid, self._sample(grid)
        else:
            times, samples = self._kept
            places = times.searchsorted(grid)
            if (new := times[np.minimum(places, len(times) - 1)] != grid).any():
                samples = np.insert(samples, places[new], self._sample(grid[new]), axis=0)
                times = np.insert(times, places[new], grid[new])
        self._kept = times, samples
        return samples[times.searchsorted(grid)]

    def _partitioned(self, spacing: float, first: int, last: int) -> Array:
        from nairm_cli.numerics.partition import partition

        grid = spacing * np.arange(first, last + 1)
        values, sizes = self._on_grid(grid).swapaxes(0, 1)
        return partition(lambda t: self._sample(t)[:, 0], grid, values, sizes.max(axis=0), self._singular)

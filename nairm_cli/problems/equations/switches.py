"""The breaks of typed equations, found from their formulas whatever their width.

An operation can switch or turn sharply only where its operand passes certain levels: sign at 0, floor at
the whole numbers, exp between −36 and 36, a quotient where its denominator changes in size. So each such
operation has a *band*, a monotone step function of its operand, and a break is a time at which a band
changes. Interval arithmetic proves the band constant on most of a span, and what is left is subdivided
down to neighbouring floats. So nothing can hide between samples.

A Gaussian exp(−(t/w)²) thus has breaks at ±w, ±3w and ±6w, and a plain sine has none.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nairm_cli.numerics.arrays import Array
from nairm_cli.problems.breaks import MOST_BREAKS, NO_BREAKS, TooManyBreaks
from nairm_cli.problems.equations.enclosures import Signals
from nairm_cli.problems.equations.functions import COMPARISONS

DEPTHS = np.array([1.0, 9.0, 36.0])  # e^−x is near its peak, on its flank, and at rounding
LEVELS = np.concatenate([-DEPTHS[::-1], DEPTHS])
RATES = {"exp": 1, "expm1": 1, "sinh": 1, "cosh": 1, "tanh": 2, "erf": 6, "erfc": 6}  # as e^(rate·x) varies
GENTLE = 6.0  # an exponent whose whole range is below this makes no feature that a step could miss
HIGH_POWER = 6  # from here on, xⁿ is treated as e^(n log x)
RATIO = 64.0  # between a denominator's levels: a Lorentzian's breaks are then each 8 times further out
SMALLEST = RATIO**-17  # a denominator or radicand below this, 2e-31, counts as zero
# Interval arithmetic cannot tell that t − t is 0. Past this many undecided pieces, beyond those that the
# periodic functions account for, only the pieces whose two ends differ are followed.
MOST_UNDECIDED = 20_000
PIECES_AT_ONCE = 512  # NumPy takes little longer over these than over one
KEPT_SPANS = 4
FARTHEST, NEAREST = 1e300, 1e-100  # times beyond which t² overflows or underflows, and tells nothing

Band = Callable[[Array], Array]


class Watch(NamedTuple):
    """A node whose changes of band are breaks."""

    node: int
    band: Band
    exact: bool = False  # whether f or a derivative jumps there, so that the time matters to rounding

    @property
    def repeats(self) -> bool:
        """Whether it has a level in each unit of its node, as floor and tan do."""
        return self.exact and self.band not in (np.sign, _is_negative)


class Switches:
    """The Finder of typed equations. signals is called once, at the first request."""

    def __init__(self, signals: Callable[[], Signals]) -> None:
        self._make_signals = signals
        self._known: list[tuple[float, float, Array]] = []

    def __call__(self, start: float, end: float, u: Array, width: float | None) -> Array:
        for first, last, times in self._known:
            if first < start and end < last:
                return times
        extra = (end - start) / 2 + 1e-9 * max(abs(start), abs(end)) + NEAREST  # for the next request
        first, last = max(start - extra, -FARTHEST), min(end + extra, FARTHEST)
        found: tuple[list[Array], list[Array]] = [NO_BREAKS], [NO_BREAKS]
        with np.errstate(all="ignore"):
            signals, watches = self._watched
            for watch in watches:
                found[watch.exact].append(changes_of(signals, watch, first, last))
        times = _merged(
            np.concatenate([*found[True], signals.knots(first, last)]), np.concatenate(found[False])
        )
        self._known = [(first, last, times), *self._known[: KEPT_SPANS - 1]]
        return times

    def lone(self, start: float, end: float) -> Array:
        """The breaks that no periodic function causes, which are few however long the span is."""
        with np.errstate(all="ignore"):
            signals, watches = self._watched
            once = [
                watch for watch in watches if not (watch.repeats or signals.cycles(watch.node, start, end))
            ]
            return np.unique(np.concatenate([NO_BREAKS, *(changes_of(signals, x, start, end) for x in once)]))

    @cached_property
    def _watched(self) -> tuple[Signals, list[Watch]]:
        signals = self._make_signals()
        # A switch that the state moves is at no fixed time; see crossings.py.
        return signals, [
            watch for node, watch in watches_of(signals) if not (watch.exact and node in signals.held)
        ]


def watches_of(signals: Signals) -> Iterator[tuple[int, Watch]]:
    """Each operation that can switch or turn sharply, with what to watch for that."""
    steep: set[int] = set()  # the nodes that may vary exponentially
    for node, (operation, *operands) in list(signals.nodes.items()):
        if operation in RATES or _is_high_power(signals, node) or not steep.isdisjoint(operands):
            steep.add(node)
        for watch in (*_switches(signals, operation, operands), *_turns(signals, node, steep)):
            yield node, watch


def _switches(signals: Signals, operation: str, operands: list[int]) -> Iterator[Watch]:
    """Where this operation, or its derivative, jumps."""
    side = _is_negative if operation in ("abs", "max", "min") else np.sign  # these have no third value at 0
    if operation in ("sign", "abs", "atan2", "when") and operands[0] in signals.nodes:
        yield Watch(operands[0], side, exact=True)
    elif operation in ("max", "min", *COMPARISONS):
        yield Watch(signals.add("-", *operands), side, exact=True)
    elif operation == "floor":
        yield Watch(operands[0], np.floor, exact=True)
    elif operation in ("mod", "floor_divide"):
        yield Watch(signals.add("floor_divide", *operands), np.floor, exact=True)
    elif operation == "tan":
        yield Watch(operands[0], lambda x: np.floor(x / np.pi + 0.5), exact=True)
    elif operation in ("asin", "acos"):  # asin(sin t) is a triangle wave
        yield Watch(operands[0], np.trunc, exact=True)


def _turns(signals: Signals, node: int, steep: set[int]) -> Iterator[Watch]:
    """Where this node is smooth, but may change on a scale of its own."""
    operation, *operands = signals.nodes[node]
    if operation in RATES:
        yield from _exponential(signals, operands[0], RATES[operation])
    elif _is_high_power(signals, node):
        logarithm = signals.add("log", signals.add("abs", operands[0]))
        yield from _exponential(signals, signals.add("*", logarithm, operands[1]))
    elif operation in ("atan", "asinh"):
        if np.ptp(signals.range(operands[0])) > GENTLE:
            yield Watch(operands[0], partial(_size, smallest=1.0, largest=1 / SMALLEST))
    elif operation in ("/", "^", "sqrt", "log", "log2", "log10"):
        inner = operands[operation == "/"]
        lowest, highest = signals.range(inner)
        if inner not in signals.nodes or (
            0 < lowest / highest < np.inf and 1 / RATIO < lowest / highest < RATIO
        ):
            return
        # Sizes would be too many where they grow exponentially. What matters there is which term leads.
        yield Watch(inner, partial(_size, smallest=SMALLEST, largest=1.0 if inner in steep else 1 / SMALLEST))
        if inner in steep and signals.nodes[inner][0] in ("+", "-"):
            logarithms = (signals.add("log", signals.add("abs", term)) for term in signals.nodes[inner][1:])
            yield from _exponential(signals, signals.add("-", *logarithms))


def _is_high_power(signals: Signals, node: int) -> bool:
    operation, *operands = signals.nodes[node]
    return operation == "^" and (
        operands[1] in signals.nodes or abs(signals.range(operands[1])[0]) >= HIGH_POWER
    )


def _exponential(signals: Signals, exponent: int, rate: float = 1.0) -> Iterator[Watch]:
    """The levels of an exponent: about 0, and below its highest value, as exp(50 cos t) needs."""
    lowest, highest = rate * signals.range(exponent)
    if highest - lowest > GENTLE:
        levels = np.union1d(LEVELS, highest - DEPTHS) if np.isfinite(highest) else LEVELS
        yield Watch(exponent, (levels / rate).searchsorted)


def _is_negative(x: Array) -> Array:
    return 1.0 * (x < 0)


def _size(x: Array, smallest: float, largest: float) -> Array:
    """The band of x among the levels ±RATIOᵏ from smallest to largest."""
    return np.sign(x) * np.maximum(
        np.floor(np.log2(np.minimum(abs(x), largest) / smallest) / np.log2(RATIO)) + 1, 0
    )


def changes_of(signals: Signals, watch: Watch, start: float, end: float) -> Array:
    """Each first float in (start, end] at which the band has another value."""
    enclosure = signals.encloser(watch.node)

    def differ(values: Array) -> NDArray[np.bool_]:
        bands = np.nan_to_num(watch.band(values), nan=np.inf, posinf=FARTHEST)
        return bands[0] != bands[1]

    def ends_differ(pieces: Array) -> NDArray[np.bool_]:
        return differ(enclosure(np.tile(pieces.ravel(), (2, 1)))[0].reshape(2, -1))

    edges = np.unique([start, *signals.monotone_edges(watch.node, start, end), np.clip(0, start, end), end])
    cycles = signals.cycles(watch.node, start, end) + len(edges)
    if watch.repeats:
        cycles += float(np.nan_to_num(np.ptp(enclosure(edges[[0, -1], None])), posinf=0.0))
    if cycles > 2 * MOST_BREAKS:
        raise TooManyBreaks
    pieces, found = np.array([edges[:-1], edges[1:]]), [NO_BREAKS]
    while pieces.size:
        pieces = pieces[:, differ(enclosure(pieces))]
        if pieces.shape[1] > MOST_UNDECIDED + 16 * cycles:
            pieces = pieces[:, ends_differ(pieces)]
        if pieces.shape[1] + sum(map(len, found)) > 8 * MOST_BREAKS:
            raise TooManyBreaks
        if (least := np.nextafter(pieces[0], np.inf) == pieces[1]).any():
            found.append(pieces[1, least][ends_differ(pieces[:, least])])
        pieces = _subdivided(pieces[:, ~least])
    return np.concatenate(found)


def _subdivided(pieces: Array) -> Array:
    """Pieces (2, n), none across 0, cut into parts that hold equally many floats. 64 halvings reach any."""
    count = int(np.clip(PIECES_AT_ONCE // max(pieces.shape[1], 1), 2, 64))
    sign = np.where(pieces[0] < 0, -1.0, 1.0)
    near, far = np.sort(abs(pieces), axis=0).view(np.int64)  # positive floats are ordered as their bits are
    cuts = near + np.minimum(np.arange(count + 1)[:, None] * -((near - far) // count), far - near)
    times = sign * cuts.view(float)
    parts = np.sort([times[:-1].ravel(), times[1:].ravel()], axis=0)
    return parts[:, parts[0] < parts[1]]


def _merged(exact: Array, smooth: Array) -> Array:
    """Both, ascending, without the repeats that rounding makes: sign is 0 at just one float, for one."""
    exact = np.unique(np.where(abs(exact) < NEAREST, 0.0, exact))
    exact = exact[np.diff(exact, prepend=-np.inf) > 2 * np.spacing(abs(exact))]
    smooth = np.setdiff1d(np.where(abs(smooth) < NEAREST, 0.0, smooth), exact)
    times = np.union1d(exact, smooth)
    close = np.diff(times, prepend=-np.inf) <= 64 * np.spacing(abs(times))
    is_exact = np.isin(times, exact)
    return times[is_exact | ~(close | np.roll(close & is_exact, -1))]

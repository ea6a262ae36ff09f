"""How f depends on time, and where to cut the time axis."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from numpy.polynomial.chebyshev import chebval, chebvander

from nairm_cli.algorithms.reduce.domain import INSIDE
from nairm_cli.errors import InputError
from nairm_cli.numerics.arrays import Array
from nairm_cli.problems import Problem

DEGREE = 14  # in t, that should resolve f on one piece; the manifold then needs a few more
HARMONICS = 24  # a periodic forcing that needs more is cut into pieces instead
MOST_PIECES = 200  # each is a fit of its own
SAMPLES = 200  # irregular times in a span; and the most rows of a table that a polynomial is fitted to
BETWEEN = 0.43  # of the way from one break to the next: a time that no symmetry of the forcing makes special
ROUNDING = 1e-11  # relative, in f
MARGIN = 10  # what is left of a jump's transient, or of a wrong period, must be this many times below tol
BRIEFEST = 0.01  # times tol times the span: a piece this short is not halved again, as at a singularity


class Forcing:
    """f as a function of t alone, at a few held states (n, d) of each of a few problems.

    Each problem is read by its own clock: at the time t / speed.
    """

    def __init__(self, problems: Sequence[Problem], speeds: Sequence[float], states: Array) -> None:
        self.problems, self.speeds, self.states = problems, speeds, states

    def __call__(self, t: Array) -> Array:
        """(len(t), problems × n × d), with 0 where f is not finite."""
        with np.errstate(all="ignore"):
            rates = [
                problem.probe(t / speed, np.tile(u, (len(t), 1)))
                for problem, speed in zip(self.problems, self.speeds, strict=True)
                for u in self.states
            ]
        return np.nan_to_num(np.hstack(rates), posinf=0, neginf=0)

    def breaks(self, start: float, end: float) -> Array:
        found = [
            speed * problem.breaks_between(start / speed, end / speed, self.states[0])
            for problem, speed in zip(self.problems, self.speeds, strict=True)
        ]
        times = np.unique(np.concatenate(found))
        return times[np.diff(times, prepend=-np.inf) > ROUNDING * (end - start) * (len(set(self.speeds)) > 1)]

    def times(self, start: float, end: float, count: int = SAMPLES) -> Array:
        """Irregular times, and some between two breaks, so that a brief input is seen."""
        spread = start + (end - start) * np.random.default_rng(0).random(count)
        return np.append(spread, _few(between(self.breaks(start, end))))

    def is_smoothly_periodic(self, period: float, tol: float) -> bool:
        """Whether a Fourier series of modest length resolves f."""
        count = 4 * HARMONICS
        modes = np.fft.rfft(self(period * np.arange(count) / count), axis=0)[: HARMONICS + 1] / count
        modes[1:] *= 2
        t = self.times(0, period)
        rates, series = self(t), np.exp(2j * np.pi * np.outer(t / period, np.arange(len(modes)))) @ modes
        return bool((abs(series.real - rates) <= _allowed(rates, tol)).all())

    def edges(self, span: tuple[float, float], tol: float, fast_rate: float) -> list[float]:
        """The ends of pieces on each of which f is a polynomial of modest degree.

        After a jump or a kink the manifold itself relaxes, at the fast rate, and that gets a piece too.
        """
        breaks = self.breaks(*span)
        resolves = self._judge(breaks, _allowed(self(self.times(*span)), tol))
        edges = _felt(np.unique(np.append(span, breaks)).tolist(), resolves)
        if fast_rate > 0:
            layer = np.log(MARGIN / tol) / fast_rate
            # A jump shortly before the span is felt inside it.
            for jump in [*_few(self.breaks(span[0] - layer, span[0])), *edges[1:-1]]:
                following = min(edge for edge in edges if edge > max(jump, span[0]))
                is_long = span[0] < jump + layer < following - layer
                if is_long and not resolves(jump - 1 / fast_rate, jump + 1 / fast_rate):
                    edges.append(float(jump + layer))
        pending, done = list(pairwise(sorted(set(edges)))), [span[1]]
        while pending and len(pending) + len(done) <= MOST_PIECES:
            start, end = pending.pop()
            if end - start < BRIEFEST * tol * (span[1] - span[0]) or resolves(start, end):
                done.append(start)
            else:
                pending += [(start, (start + end) / 2), ((start + end) / 2, end)]
        if pending:
            raise InputError(
                f"reduce: the domain is too large to fit. From t = {span[0]:g} to {span[1]:g}, the forcing "
                f"needs over {MOST_PIECES} pieces. Take a shorter span or a looser tol, smooth the input, or "
                "give reduce.period if it repeats.",
                ("reduce", "t"),
            )
        return sorted(done)

    def _judge(self, breaks: Array, allowed: Array) -> Callable[[float, float], bool]:
        nodes = (1 - INSIDE) * np.cos(np.linspace(0, np.pi, 2 * DEGREE + 2))

        def resolves(start: float, end: float) -> bool:
            inner = breaks[breaks.searchsorted(start, "right") : breaks.searchsorted(end)]
            every = 2 * (between(np.concatenate([[start], inner, [end]])) - start) / (end - start) - 1
            x = np.append(nodes, _few(every))
            rates = self(start + (end - start) * (x + 1) / 2)
            series = np.linalg.lstsq(chebvander(x, DEGREE), rates, rcond=None)[0]
            if not (abs(chebval(x, series).T - rates) <= allowed).all():
                return False
            blocks = np.array_split(every, 1 + len(every) // SAMPLES**2) if len(every) > SAMPLES else []
            misses = (chebval(x, series).T - self(start + (end - start) * (x + 1) / 2) for x in blocks)
            return all((abs(miss) <= 2 * allowed).all() for miss in misses)

        return resolves


def _felt(ends: list[float], resolves: Callable[[float, float], bool]) -> list[float]:
    """The first and last of the ends, and those that f feels; a few more than MOST_PIECES at the most.

    A piece is doubled while f stays resolved on it, so a long table takes few tries.
    """
    kept = [0]
    while (first := kept[-1]) < len(ends) - 1 and len(kept) <= MOST_PIECES:
        length = 1
        while first + length < len(ends) - 1 and resolves(
            ends[first], ends[min(first + 2 * length, len(ends) - 1)]
        ):
            length *= 2
        # The rest is bisected: to the very break if there are few, and else to a sixteenth of the length.
        tried = range(
            min(first + length, len(ends) - 1), min(first + 2 * length, len(ends)), 1 + length // 4**2
        )
        kept.append(tried[bisect_left(tried, True, 1, key=lambda i: not resolves(ends[first], ends[i])) - 1])
    return [ends[i] for i in sorted({*kept, len(ends) - 1})]


def between(breaks: Array) -> Array:
    return breaks[:-1] + BETWEEN * np.diff(breaks)


def _few(times: Array) -> Array:
    return times[:: 1 + len(times) // SAMPLES]


def _allowed(rates: Array, tol: float) -> Array:
    return tol * np.ptp(rates, axis=0) + ROUNDING * abs(rates).max(axis=0)

"""How f depends on time: whether it has the periods given, and where to cut the time axis."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from itertools import pairwise

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from nairm_cli.algorithms.reduce.domain import INSIDE
from nairm_cli.errors import InputError
from nairm_cli.numerics.arrays import Array
from nairm_cli.problems import Problem

DEGREE = 14  # in t, that should resolve f on one piece; the manifold then needs a few more
HARMONICS = 24  # a periodic forcing that needs more is cut into pieces instead
MOST_PIECES = 200
RETURNS = 1_000_000  # multiples of the first period, among which the others' phases nearly return
COMMENSURATE = 12  # the largest denominator at which two periods are taken for parts of one
ROUNDING = 1e-11  # relative, in f

PERIOD_KEY = ("reduce", "period")


class Forcing:
    """f as a function of t alone, at a few held states (n, d) of each of a few problems."""

    def __init__(self, problems: Sequence[Problem], states: Array) -> None:
        self.problems, self.states = problems, states

    def __call__(self, t: Array) -> Array:
        """(len(t), problems × n × d), with 0 where f is not finite."""
        with np.errstate(all="ignore"):
            rates = [
                problem.probe(t, np.tile(u, (len(t), 1))) for problem in self.problems for u in self.states
            ]
        return np.nan_to_num(np.hstack(rates), posinf=0, neginf=0)

    def breaks(self, start: float, end: float) -> Array:
        found = [problem.breaks_between(start, end, self.states[0]) for problem in self.problems]
        return np.unique(np.concatenate(found))

    def _times(self, start: float, end: float, count: int) -> Array:
        """Irregular times, and one between each two breaks, so that a brief input is seen."""
        breaks = self.breaks(start, end)[:MOST_PIECES]
        spread = start + (end - start) * np.random.default_rng(0).random(count)
        return np.concatenate([spread, breaks[:-1] + 0.43 * np.diff(breaks)])

    def is_steady(self) -> bool:
        """Whether f shows no dependence on t, on any scale."""
        if all(problem.autonomous for problem in self.problems):
            return True
        if any(len(problem.breaks) for problem in self.problems):
            return False
        rates = self(np.concatenate([self._times(-0.1 * 100.0**k, 100.0**k, 16) for k in range(-2, 4)]))
        return bool((np.ptp(rates, axis=0) <= ROUNDING * abs(rates).max(axis=0)).all())

    def check_periods(self, periods: Sequence[float], tol: float) -> None:
        """f must come back when every phase does. With several periods, they come back only nearly."""
        multiples = np.arange(1, RETURNS if len(periods) > 1 else 2)
        turns = multiples[:, None] * (periods[0] / np.array(periods))
        misses = abs(turns - turns.round()).max(axis=1)
        shift, miss = periods[0] * multiples[np.argmin(misses)], 2 * np.pi * misses.min()
        longest = max(periods)
        t = np.concatenate([self._times(0, 2 * longest, 32), self._times(0, 50 * longest, 32)])
        now, later = self(t), self(t + shift)
        variation = np.ptp(now, axis=0)
        rounding = ROUNDING * (abs(now).max(axis=0) + variation * shift / min(periods))
        excess = abs(later - now) - (tol / 10 + HARMONICS * miss) * variation - rounding
        if excess.max() > 0:
            row, column = np.unravel_index(np.argmax(excess / (variation + rounding + 1e-300)), excess.shape)
            name = self.problems[0].variables[column % self.problems[0].d]
            what = f"the period {periods[0]:.9g}" if len(periods) == 1 else "these periods and no others"
            raise InputError(
                f"reduce.period: the forcing does not have {what}. The rate of {name} changes by "
                f"{abs(later - now)[row, column]:.2g} from t = {t[row]:.6g} to "
                f"{t[row] + shift:.9g}. Give the "
                "exact period, such as 2*pi, a list of all of them, or else a span reduce.t.",
                PERIOD_KEY,
            )

    def is_smoothly_periodic(self, period: float, tol: float) -> bool:
        """Whether a Fourier series of modest length resolves f."""
        count = 4 * HARMONICS
        modes = np.fft.rfft(self(period * np.arange(count) / count), axis=0)[: HARMONICS + 1] / count
        modes[1:] *= 2
        t = self._times(0, period, count)
        rates, series = (
            self(t),
            (np.exp(2j * np.pi * np.outer(t / period, np.arange(len(modes)))) @ modes).real,
        )
        return bool((abs(series - rates) <= _allowed(rates, tol)).all())

    def edges(self, span: tuple[float, float], tol: float, fast_rate: float) -> list[float]:
        """The ends of pieces on each of which f is a polynomial of modest degree.

        After a jump or a kink the manifold itself relaxes, at the fast rate, and that gets a piece too.
        """
        breaks = self.breaks(*span)
        resolves = self._judge(breaks, _allowed(self(self._times(*span, 200)), tol))
        ends = np.unique([*span, *breaks]).tolist()
        edges = [ends[0]]
        for here, beyond in pairwise(ends[1:]):  # a break that f barely feels is no edge
            if not resolves(edges[-1], beyond):
                edges.append(here)
        edges.append(ends[-1])
        if fast_rate > 0:
            layer = np.log(10 / tol) / fast_rate
            # A jump shortly before the span is felt inside it.
            for jump in [*self.breaks(span[0] - layer, span[0]), *edges[1:-1]]:
                following = min(edge for edge in edges if edge > max(jump, span[0]))
                if span[0] < jump + layer < following - layer and not resolves(
                    jump - 1 / fast_rate, jump + 1 / fast_rate
                ):
                    edges.append(float(jump + layer))
        pending, done = list(pairwise(sorted(set(edges)))), [span[1]]
        while pending and len(pending) + len(done) <= MOST_PIECES:
            start, end = pending.pop()
            if end - start < tol * (span[1] - span[0]) / 100 or resolves(start, end):
                done.append(start)
            else:
                pending += [(start, (start + end) / 2), ((start + end) / 2, end)]
        if pending:
            raise InputError(
                f"reduce: the domain is too large to fit. From t = {span[0]:g} to "
                f"{span[1]:g}, the forcing needs "
                f"over {MOST_PIECES} pieces. Take a shorter span or a looser tol, smooth the input, or give "
                "reduce.period if it repeats.",
                ("reduce", "t"),
            )
        return sorted(done)

    def _judge(self, breaks: Array, allowed: Array) -> Callable[[float, float], bool]:
        nodes = (1 - INSIDE) * np.cos(np.linspace(0, np.pi, 2 * DEGREE + 2))

        def resolves(start: float, end: float) -> bool:
            inner = np.concatenate([[start], breaks[(start < breaks) & (breaks < end)], [end]])
            x = np.concatenate([nodes, (inner[1:] + inner[:-1] - 2 * start) / (end - start) - 1])
            rates, V = self(start + (end - start) * (x + 1) / 2), chebvander(x, DEGREE)
            return bool((abs(V @ (np.linalg.pinv(V) @ rates) - rates) <= allowed).all())

        return resolves


def _allowed(rates: Array, tol: float) -> Array:
    return tol * np.ptp(rates, axis=0) + ROUNDING * abs(rates).max(axis=0)


def independent(periods: Sequence[float]) -> tuple[float, ...]:
    """The periods, with those in a ratio of small whole numbers replaced by their common one."""
    kept: list[float] = []
    for period in periods:
        for i, other in enumerate(kept):
            ratio = Fraction(max(period, other) / min(period, other)).limit_denominator(COMMENSURATE)
            common = max(period, other) * ratio.denominator
            if ratio.numerator <= COMMENSURATE and np.isclose(
                min(period, other) * ratio.numerator, common, 1e-13, 0
            ):
                kept[i] = common
                break
        else:
            kept.append(period)
    return tuple(kept)

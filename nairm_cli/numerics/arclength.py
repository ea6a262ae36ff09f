"""Following a curve F(x) = 0 by pseudo-arclength, and finding roots along it.

Nothing here knows what F is. The last entry of x is the parameter, scaled so that its range is [0, 1]. Each
point brings its own unknowns and inner product, so the discretisation may change along the curve.
See Allgower and Georg, Introduction to Numerical Continuation Methods, for the scheme.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Generic, Protocol, Self, TypeVar

import numpy as np

from nairm_cli.errors import ModelError, SolveError
from nairm_cli.numerics.arrays import ROUNDING, Array

FIRST_STEP, LONGEST_STEP, SHORTEST_STEP = 0.06, 0.25, 1e-7
PARAMETER_STEP = 0.1  # the most that one step changes the parameter
TURN = 0.45  # the angle between successive tangents that is aimed at; twice that is refused
STRETCH = 1.2  # a step is made this many times longer if it then reaches the end of the range
SLOPING = 0.25  # |dq/ds| at both ends of a step, above which it is far from a fold
CORNER = 1e-4  # a turn that remains at a step this short is a corner of the curve, and is taken
GAP = 0.03  # a point further off than this and twice its step lies on another curve
# Where a watched function falls towards zero, a step goes this many times as far as its secant's root. Below
# 2, that never passes the vertex of a parabola, so two roots close together are not stepped over.
OVERSHOOT = 1.5
WATCHED_STEP = 1e-3  # such steps are no shorter than this


class Point(Protocol):
    """A point of the curve."""

    @property
    def x(self) -> Array: ...

    @property
    def tangent(self) -> Array:
        """Of unit length."""

    @property
    def weights(self) -> Array:
        """Of the inner product, in which the whole curve has a length of order 1."""

    @property
    def watched(self) -> Array:
        """Smooth functions whose roots matter."""

    @property
    def reach(self) -> float:
        """The longest step from here."""

    def adopt(self, other: Self) -> tuple[Array, Array]:
        """Another point's x and tangent, in this one's unknowns."""

    def solve(self, guess: Array, normal: Array) -> Self:
        """The point on the plane through guess, with tangent · normal > 0.

        Raises a SolveError if there is none nearby.
        """

    def solve_at(self, guess: Array, onward: float) -> Self:
        """The same at the guess's parameter, which the tangent changes with the sign of onward."""


P = TypeVar("P", bound=Point)


class Arc(Generic[P]):
    """The curve between two neighbouring points, as θ goes from 0 to 1. It is computed in b's unknowns."""

    def __init__(self, a: P, b: P) -> None:
        self.a, self.b = a, b
        x, tangent = b.adopt(a)
        self._chord = b.x - x
        self.length = _norm(b, self._chord)
        self._tangents = np.array([tangent / _norm(b, tangent), b.tangent])
        self._solved = {0.0: a, 1.0: b}
        self._offsets = {0.0: 0 * x, 1.0: 0 * x}  # of the solved points from the cubic

    @cached_property
    def turn(self) -> float:
        """The angle between the tangents, or twice that of either from the chord if that is larger."""
        first, last, chord = *self._tangents, self._chord / self.length
        return max(
            _norm(self.b, last - first), 2 * _norm(self.b, last - chord), 2 * _norm(self.b, first - chord)
        )

    def beyond(self, step: float) -> Array:
        """The parabola's guess at the point a step after b."""
        first, last = self._tangents
        bend = (last - first) / self.length if self.turn < 2 * TURN else 0.0
        return self.b.x + step * last + min(step, 2 * self.length) * step / 2 * bend

    def _cubic(self, theta: float, entries: slice = slice(None)) -> Array:
        chord = self._chord[entries]
        first, last = self.length * self._tangents[:, entries] - chord
        return self.b.x[entries] - (1 - theta) * (chord - theta * ((1 - theta) * first - theta * last))

    def at(self, theta: float) -> P:
        if theta not in self._solved:
            below = max(each for each in self._solved if each < theta)
            above = min(each for each in self._solved if each > theta)
            share, cubic = (theta - below) / (above - below), self._cubic(theta)
            offset = (1 - share) * self._offsets[below] + share * self._offsets[above]
            self._solved[theta] = point = self.b.solve(cubic + offset, self._chord)
            self._offsets[theta] = self.b.adopt(point)[0] - cubic
        return self._solved[theta]

    def root(self, test: Callable[[P], float], accuracy: float) -> tuple[P, float]:
        """A point within about accuracy of where test changes sign, and the test's slope by arclength.

        The equations are singular where two curves cross. The nearest point that was found must then do.
        """
        from scipy.optimize import brentq

        def slope_at(theta: float) -> float:
            """By a secant that is long enough to be above the noise, and yet local."""
            other = min(self._solved.keys() - {theta}, key=lambda each: abs(np.log(abs(each - theta) / 0.01)))
            return (test(self.at(other)) - test(self.at(theta))) / (other - theta) / self.length

        def rounded(theta: float) -> float:
            """A root just outside the arc must not pass for this one: there the slope has the other sign."""
            value, sign = test(self.at(theta)), np.sign(test(self.b) - test(self.a))
            return 0.0 if 0 < theta < 1 and abs(value) < accuracy * sign * slope_at(theta) else value

        try:
            best = brentq(rounded, 0, 1, xtol=accuracy / self.length, disp=False)
        except ModelError:
            raise
        except SolveError:
            best = min(self._solved, key=lambda theta: abs(test(self.at(theta))))
        return self.at(best), slope_at(best)

    def where(self, parameter: float) -> P:
        """The point with this parameter, which lies between those of the ends and is passed once."""
        nearer = self.at(self._cubic_root(parameter))
        if nearer is self.a or nearer is self.b:
            return nearer
        before = (nearer.x[-1] - parameter) * (self.a.x[-1] - parameter) < 0
        arc = Arc(self.a, nearer) if before else Arc(nearer, self.b)
        guess = arc._cubic(arc._cubic_root(parameter))
        guess[-1] = parameter
        return arc.b.solve_at(guess, np.sign(self._chord[-1]))

    def _cubic_root(self, parameter: float) -> float:
        from scipy.optimize import brentq

        def beyond(theta: float) -> float:
            return self._cubic(theta, slice(-1, None))[0] - parameter

        if beyond(0) * beyond(1) >= 0:  # by rounding
            return float(abs(beyond(1)) < abs(beyond(0)))
        return brentq(beyond, 0, 1)


def follow(point: P) -> Iterator[Arc[P]]:
    """The arcs from this point on, until the parameter leaves its range. The last ends exactly there.

    Where even the shortest step fails, its SolveError is raised.
    """
    arc, wanted, watched = None, FIRST_STEP, np.inf
    while True:
        wanted = min(wanted, LONGEST_STEP, point.reach, PARAMETER_STEP / max(abs(point.tangent[-1]), 1e-9))
        step = min(wanted, watched)
        if not 0 <= point.x[-1] + STRETCH * step * point.tangent[-1] <= 1 and step == wanted:
            step *= STRETCH
        guess = point.x + step * point.tangent if arc is None else arc.beyond(step)
        try:
            ahead = Arc(point, _corrected(point, guess))
            if ahead.turn > 2 * TURN and step > CORNER:
                wanted = step / 2
                continue
            if ahead.length > max(2 * step, GAP):
                raise SolveError("The next solution lies on another curve.")
            if not 0 <= (parameter := ahead.b.x[-1]) <= 1:
                ahead = Arc(point, ahead.where(float(parameter > 1)))
        except SolveError:
            if (wanted := step / 3) < SHORTEST_STEP:
                raise
            continue
        yield ahead
        if not ROUNDING < ahead.b.x[-1] < 1 - ROUNDING:
            return
        arc, point = ahead, ahead.b
        # A step that a root has shortened says nothing against the length that was wanted.
        wanted = min(max(2 * step, wanted), step * TURN / max(arc.turn, 1e-9))
        wanted, watched = max(wanted, min(CORNER / 2, 2 * arc.length)), _watched_step(arc)


def _corrected(point: P, guess: Array) -> P:
    """A guess beyond the range is brought back to its end, where the model may end too.

    Far from a fold the parameter is held, since a model may have to be built for each of its values.
    """
    if 0 <= guess[-1] <= 1:
        first, mean = point.tangent[-1], (guess[-1] - point.x[-1]) / _norm(point, guess - point.x)
        if min(abs(first), np.sign(first) * (2 * mean - first)) > SLOPING:
            return point.solve_at(guess, np.sign(first))
        return point.solve(guess, point.tangent)
    end = float(guess[-1] > 1)
    if point.x[-1] == end:
        raise SolveError("The curve turns back at once.")
    guess = point.x + (guess - point.x) * (end - point.x[-1]) / (guess[-1] - point.x[-1])
    guess[-1] = end
    return point.solve_at(guess, 2 * end - 1)


def _watched_step(arc: Arc[P]) -> float:
    before, now = arc.a.watched, arc.b.watched
    falling = (before * now > 0) & (abs(now) < abs(before))
    distances = arc.length * now[falling] / (before - now)[falling]
    return max(OVERSHOOT * distances.min(initial=np.inf), WATCHED_STEP)


def _norm(point: Point, x: Array) -> float:
    return float(np.sqrt(point.weights @ x**2))

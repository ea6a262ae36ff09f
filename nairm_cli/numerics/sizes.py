"""Absolute tolerances from each variable's own size, and keeping a variable from going negative.

Nothing here compares one variable with another, so a change of units changes no step:

- A variable that has crossed zero is held to rtol times its largest value.
- One that has kept its sign, as a population does, may matter most when it is smallest. It is held to a
  relative error, however small it gets.
- One that is about to grow from nothing is held to a share of what it will soon be.
- None is held to less than the rounding in its rate allows.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.integrators import Function, Tolerance
from nairm_cli.numerics.operators import Operator, entries, is_matrix_free
from nairm_cli.numerics.scales import fastest_rate, own_sizes, shared_on_grids, sign_patterns

DEEPEST = (
    1e-60  # of its largest value: a variable that decays further is let go, since each decade costs steps
)
TINY = 1e-145  # the least atol; the integrators square a rate over it
SHALLOW = 1e-4  # of the size that a variable is about to reach: relative errors count down to this
SOON = 0.1  # over the fastest rate: a step for which implicit Euler's fixed-point iteration converges
SHORTENING = 0.01  # of that step, where the iteration does not converge
MOST_LINKS = 50  # of a chain of variables that fill each other from zero; each takes one iteration
TICKS = 100  # roundings of t: no variable is known better than it changes in so many
NUDGE = 1e-11  # of the state: the second difference of f over it, about 1e-22 f, is all rounding
NOISE_MARGIN = 10.0  # the tolerance is this many times what rounding in f does to a variable
LONGEST_MEMORY = 1e3  # over the fastest rate: how long a variable that is not damped gathers that rounding
LARGEST_NETWORK = 100  # a sparse system with more variables is taken for fields on a grid
CANCELLED = 1e-12  # of the response that the others drive in a variable far smaller than that: its least atol
OVERSHOOT = 10.0  # tolerances: a variable that dips further below zero has truly crossed it


class Extent(NamedTuple):
    """The least and the greatest value of each variable so far, (d,)."""

    lowest: Array
    highest: Array

    @property
    def peak(self) -> Array:
        return np.maximum(self.highest, -self.lowest)

    def including(self, states: Array) -> "Extent":
        """With these states (m, d) too."""
        return Extent(
            np.minimum(self.lowest, states.min(axis=0)), np.maximum(self.highest, states.max(axis=0))
        )


def own_tolerance(
    f: Function, J: Any, span: tuple[float, float], u: Array, extent: Extent, rtol: float
) -> tuple[Array, bool]:
    """atol (d,) for the steps from u across span, and whether it rests on sizes that are only foreseen.

    J is the Jacobian at u.
    """
    (t, end), coupling, peak = span, abs(J), extent.peak
    # A dip past zero that is less than rtol times the peak is noise, and shows the size of that noise.
    swing = np.minimum(extent.highest, -extent.lowest)
    atol = np.maximum(np.minimum(swing, rtol * peak), DEEPEST * peak)

    tick, soon = TICKS * math.ulp(t), min(SOON / (fastest_rate(coupling) or TINY), end - t)
    h, change = _foreseen_change(f, t, u, soon, min(TICKS * tick, end - t))
    filling = abs(u) < SHALLOW * change
    atol = np.maximum(atol, filling * SHALLOW * rtol * change)
    # A fuel may run out, and a dose begin, within a few roundings of t.
    blur = change * min(tick / h, 1.0)
    atol = np.maximum(atol, blur * ((abs(u) <= SHALLOW * rtol * peak) & (blur > SHALLOW * abs(u))))

    memory = 1 / np.fmax(coupling.diagonal(), 1 / min(LONGEST_MEMORY * max(soon, h) / SOON, end - t))
    noise = NOISE_MARGIN * memory * _rounding(f, t, u)
    # Where rounding does not matter yet, it may well shrink with the variable.
    atol = np.maximum(atol, noise * (NOISE_MARGIN * noise > rtol * abs(u)))

    if len(u) > LARGEST_NETWORK and not isinstance(
        J, np.ndarray
    ):  # a front's far tail is not worth its steps
        size = np.maximum(peak, change)
        size = np.full(len(u), size.max()) if is_matrix_free(J) else shared_on_grids(size, coupling)
        size[size == 0] = size.max()
        atol = np.maximum(atol, rtol * size)
    else:  # a variable that vanishes by symmetry is the rounding of what the others drive in it
        driven = own_sizes(u, 0 * u, J, SOON / max(soon, h))
        atol = np.maximum(
            atol, CANCELLED * np.nan_to_num(driven, posinf=0.0) * (driven * CANCELLED**0.5 > abs(u))
        )
    return np.maximum(atol, TINY), bool(filling.any())


def _foreseen_change(f: Function, t: float, u: Array, h: float, shortest: float) -> tuple[float, Array]:
    """A step of at most h, and about how far each variable moves in it, (d,).

    The move solves move = h f(u + move) by iteration, which reaches a variable also through others that are
    zero. Those may bring faster rates with them, and then the iteration overshoots, and h is shortened.
    """
    h, move = max(h, shortest), np.zeros(len(u))
    for _ in range(MOST_LINKS):
        last, move = move, h * f(t + h, u + move)
        moving = ~(abs(move - last) <= abs(move) / 2 + SHALLOW * abs(u))
        if not moving.any():
            break
        if not np.isfinite(move).all() or (moving & (move * last <= 0) & (last != 0)).any():
            if h == shortest:
                return h, abs(np.nan_to_num(h * f(t + h, u), posinf=0.0, neginf=0.0))
            h, move = max(SHORTENING * h, shortest), np.zeros(len(u))
    return h, abs(move)


def _rounding(f: Function, t: float, u: Array) -> Array:
    """The noise in each rate, (d,)."""
    twice = 2 * f(t, u)
    noise = [abs(f(t, u + move) + f(t, u - move) - twice) for move in NUDGE * u * sign_patterns(len(u)).T]
    return np.nan_to_num(np.max(noise, axis=0), posinf=0.0)


class Bounded:
    """f and its Jacobian for an integrator whose trial states may dip below zero where no solution does.

    Zero is a barrier for a variable that starts at or above it, while its rate there is not negative.
    Beyond a barrier, where f may be undefined, f keeps its value on it. u (d,) is the start, and peak each
    variable's largest value so far.
    """

    def __init__(self, f: Function, jac: Function, u: Array, peak: Array) -> None:
        self._f, self._jac, self._unsigned, self._peak = f, jac, u >= 0, peak

    def f(self, t: float, u: Array) -> Array:
        rates = self._f(t, u)
        if math.isnan(rates.dot(rates)) and (below := self._unsigned & (u < 0)).any():
            on_barrier = self._f(t, np.where(below, 0.0, u))
            return on_barrier if (on_barrier[below] >= 0).all() else rates
        return rates

    def jac(self, t: float, u: Array) -> Any:
        """With no slopes by a variable that has run out, nor infinite ones, as a root has at zero."""
        J = self._jac(t, u)
        if not isinstance(J, Operator) and (below := self._unsigned & (u <= 0)).any():
            if not math.isfinite(J.sum()):
                J = self._jac(t, np.where(below, 0.0, u)).copy()
                np.nan_to_num(entries(J), copy=False, posinf=0.0, neginf=0.0)
            if isinstance(J, np.ndarray) and (spent := below & (self._peak > 0)).any():
                J = J * ~(spent & (self.f(t, u) == 0))
        return J

    def depths(self, times: Array, states: Array, tolerance: Tolerance) -> Array:
        """How far below zero each variable may seem to be among these states (m, d), and truly be at zero.

        A deeper dip is real, even where it lies between two of the states.
        """
        (rtol, atol), lowest = tolerance, states.min(axis=0)
        share = rtol * np.maximum(self._peak, states.max(axis=0))
        barrier = self._unsigned & (lowest >= -OVERSHOOT * np.maximum(atol, SHALLOW * share))
        deepest = states.argmin(axis=0)
        for k in np.unique(deepest[barrier & (lowest < 0)]):
            rates = self._f(float(times[k]), np.where(barrier, np.maximum(states[k], 0), states[k]))
            barrier &= (deepest != k) | (lowest >= 0) | (rates >= 0)
        return barrier * OVERSHOOT * np.maximum(atol, share)


def undipped(states: Array, depths: Array) -> Array:
    """The states (…, d), with zero for what is below it by no more than Bounded.depths."""
    return np.where((states < 0) & (states >= -depths), 0.0, states)

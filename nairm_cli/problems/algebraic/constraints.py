"""The algebraic variables w(t, y), from g = N f(t, offset + P y + Z w) = 0.

Where there are several solutions, the one meant is on the branch of the start. So Newton's method begins at
a known solution, never climbs over a hump of |g|, and must end with the same sign of det G. Past a fold,
where the branch ends, w is NaN. The angle of a linkage has a like solution at every turn. So where a solution
may not be the one that continues the known one, the way between them is followed in legs.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.shifted import solver_of
from nairm_cli.problems.algebraic.form import ROUNDING, Form
from nairm_cli.problems.algebraic.nearby import Nearby
from nairm_cli.problems.guard import as_csc
from nairm_cli.problems.problem import Problem

ITERATIONS = 60  # a diode's exponential may take thirty
LAST_STEP = 1e-9  # of w; Newton's method leaves its square, or its product with the error of a differenced G
NOISE = 1e-6  # of w's size: a step below this that does not shrink is the rounding of terms that f_u hides
SHORT_STEP = 1e-3  # of w's size: such a step is taken whole
FRACTIONS = np.array([2.0**-12, 2.0**-9, 2.0**-6, 0.0625, 0.125, 0.25, 0.5, 0.75, 1.0])  # of a longer one
NUDGE = 1e-4  # of a leg, for the slope of w along it
SAMPLES = (
    4 * np.linspace(0, 1, 21)[1:] ** 3
)  # of the way to another possible solution; uneven, against aliasing
DIP = 0.8  # |g| falls to this share of an earlier value on the way to one
MOST_LEGS = 4096  # and their least share of the way; a linkage takes some ten for a turn
LEAST_MOVE = 1e-5  # of t or y: a radian, after ten thousand turns
FIRST = 8  # of the places that are tried for a start, and of the coordinates that tell neighbours
KEPT = 256  # solutions, as first guesses for the next
LARGEST_BATCHED = 40  # the n up to which one call for all the states' matrices G is quickest


class Linear(NamedTuple):
    """G at m states."""

    solve: Callable[[Array], Array]  # G⁻¹ r for r (m, n, j)
    terms: Array  # (m, n): |N| |f_u| |u|, since N may cancel large rates
    signs: Array  # (m,): of det G, or 1 where that would cost too much


class Constraints:
    def __init__(self, sides: Problem, form: Form) -> None:
        self.sides, self.form = sides, form
        self._home: tuple[Array, Array] | None = None  # a place (1, 1 + k), of t and y, and its w (1, n)
        self._known: tuple[Array, Array] | None = None  # the last such
        self._has_others = False  # whether another solution has been in sight
        self._sign, self._sizes = 0.0, np.zeros(len(form.algebraic))
        self._nearby: Nearby | None = None
        self._latest: tuple[Any, Linear] | None = None
        self._factored: tuple[Any, tuple[Any, Any]] | None = None

    def state(self, y: Array, w: Array) -> Array:
        return self.form.offset + y @ self.form.P.T + w @ self.form.Z.T

    def settle(self, t: float, y: Array, guess: Array) -> bool:
        """Choose the branch: that of the solution next to a guess (n,). Returns whether there is one."""
        place = np.append(t, y)[None]
        for w in (guess, np.where(guess == 0, 1.0, 2 * guess), np.where(guess == 0, -1.0, guess / 2)):
            found, signs = self._newton(place, w[None])
            if np.isfinite(found).all():
                self._home = self._known = place, found
                self._sign, self._sizes = float(signs[0]), np.abs(found[0])
                if isinstance(self.form.Z, np.ndarray) and len(w) <= LARGEST_BATCHED:
                    self._nearby = Nearby(self.sides, self.form, self._sign)
                    self._nearby.restart(t, y, found[0])
                return True
        return False

    def one(self, t: float, y: Array) -> Array:
        """The state (d,) at the time t and y (k,)."""
        if (nearby := self._nearby) and (u := nearby(t, y)) is not None:
            return u
        place = np.append(t, y)[None]
        if not nearby:
            return self.state(y, self._solved(place)[0])
        last, w = nearby.last
        with np.errstate(all="ignore"):
            if np.isfinite(w := self._leg(last, w, place)).all():
                nearby.reach = np.maximum(nearby.reach, abs(place - last)[0] * (1 if self._has_others else 2))
            elif _is_far(last, place)[0]:
                w = self._solved(place)
        if np.isfinite(w).all():
            nearby.restart(t, y, w[0])
        return self.state(y, w[0])

    def many(self, t: Array, y: Array, guess: Array | None = None) -> Array:
        """The states (m, d) at the times t (m,) and y (m, k). A guess (m, n) of w may be on any branch."""
        if len(y) == 1:
            return self.one(float(t[0]), y[0])[None]
        return self.state(y, self._solved(np.column_stack([t, y]), guess))

    @np.errstate(all="ignore")
    def _solved(self, places: Array, guess: Array | None = None) -> Array:
        """w (m, n)."""
        if self._known is None and not any(self.settle(x[0], x[1:], self._sizes) for x in places[:FIRST]):
            return np.full((len(places), len(self._sizes)), np.nan)
        assert self._known is not None
        if np.array_equal(self._known[0], places):  # f and its Jacobian are asked for at the same states
            return self._known[1]
        w = None if guess is None else self._on_branch(places, guess, short=True)
        if w is None or np.isnan(w).any() or not self._agrees(places[0], w[0]):
            w = self._continued(places)
        if (found := np.isfinite(w[:, 0])).any():
            self._known = places[found], w[found]
        return w

    def _agrees(self, place: Array, w: Array) -> bool:
        """Whether this solution is the branch's. Then those of the same window are too."""
        own = self.one(place[0], place[1:])[self.form.algebraic]
        return bool((abs(own - w) <= NOISE * (abs(w) + self._sizes)).all())

    def _continued(self, places: Array) -> Array:
        """w (m, n), along straight lines from the nearest known solutions."""
        assert self._known is not None and self._home is not None
        some = [each[:: 1 + len(each) // KEPT] for each in self._known]
        known, solved = map(
            np.vstack, zip(self._home, some, *[n.last for n in [self._nearby] if n], strict=True)
        )
        nearest = _nearest(places[:, :FIRST], known[:, :FIRST])
        at, w = known[nearest], solved[nearest]
        found = self._leg(at, w, places)
        rows = np.flatnonzero(np.isnan(found[:, 0]) & np.isfinite(places).all(axis=1) & _is_far(at, places))
        way, left, share = places - at, np.ones(len(w)), np.full(len(w), 0.25)
        for _ in range(MOST_LEGS):
            if not len(rows):
                break
            ahead = np.maximum(left[rows] - share[rows], 0.0)
            ends = places[rows] - ahead[:, None] * way[rows]
            made = np.isfinite((new := self._leg(at[rows], w[rows], ends))[:, 0])
            at[rows[made]], w[rows[made]], left[rows[made]] = ends[made], new[made], ahead[made]
            found[rows[ahead == 0]] = new[ahead == 0]
            share[rows] *= np.where(made, 1.25, 0.25)
            rows = rows[(left[rows] > 0) & (share[rows] * MOST_LEGS > 1)]
        return found

    def _leg(self, starts: Array, known: Array, places: Array) -> Array:
        """w (m, n) at the places, from those known at the starts; NaN where one leg does not tell.

        If the slope at the end accounts for the change of w, it is the same solution. Otherwise it is so if
        no other lies towards where that slope would have led.
        """
        w = self._on_branch(places, known)
        if not len(rows := np.flatnonzero(np.isfinite(w[:, 0]) & _is_far(starts, places))):
            return w
        ends, found, change = places[rows], w[rows], (w - known)[rows]
        linear, sizes = self.linear(ends[:, 0], self.state(ends[:, 1:], found)), abs(found) + self._sizes
        g = self._residuals(ends - NUDGE * (ends - starts[rows]), found)
        slope, noise = linear.solve(np.dstack([g, ROUNDING * linear.terms])).transpose(2, 0, 1) / NUDGE
        miss, noise = slope - change, abs(noise) + NOISE * sizes
        if self._has_others:  # over several turns, the slope may fit by chance
            miss = np.where(abs(miss) < abs(change) / 2, change / 2, miss)
        if len(some := np.flatnonzero((abs(miss) > abs(change) / 10 + noise).any(axis=1))):
            ends, found, miss = ends[some], found[some], miss[some]
            linear = self.linear(ends[:, 0], self.state(ends[:, 1:], found))
            corrections = self._corrections(ends, found[:, None] + SAMPLES[:, None] * miss[:, None], linear)
            lengths = np.linalg.norm(corrections / (sizes[some] + abs(miss) + 1e-300)[:, :, None], axis=1)
            highest = np.maximum.accumulate(np.where(np.isfinite(lengths), lengths, np.nan), axis=1)
            w[rows[some[dips := (lengths < DIP * highest).any(axis=1)]]] = np.nan
            if dips.any() and not self._has_others:
                self._has_others = True
                if self._nearby:
                    self._nearby.reach[:] = 0.0
        return w

    def _on_branch(self, places: Array, guesses: Array, *, short: bool = False) -> Array:
        w, signs = self._newton(places, guesses, short=short)
        return np.where((signs == self._sign)[:, None], w, np.nan)

    def _residuals(self, places: Array, w: Array) -> Array:
        return (self.form.N @ self.sides.probe(places[:, 0], self.state(places[:, 1:], w)).T).T

    @np.errstate(all="ignore")
    def _newton(self, places: Array, w: Array, *, short: bool = False) -> tuple[Array, Array]:
        """The solutions (m, n) next to w, or NaN, and the signs (m,) of det G there.

        With short, it stops before any step that needs a line search.
        """
        found, signs = np.full(w.shape, np.nan), np.zeros(len(w))
        rows, reach, before = np.arange(len(w)), np.ones(len(w)), np.full((*w.shape, 2), np.nan)
        for _ in range(ITERATIONS):
            g = self._residuals(places, w)
            if not (alive := np.isfinite(g).all(axis=1) & (reach > ROUNDING)).all():
                rows = rows[alive]
                places, w, g, reach, before = places[alive], w[alive], g[alive], reach[alive], before[alive]
            if not len(rows):
                break
            linear = self.linear(places[:, 0], self.state(places[:, 1:], w))
            solved = linear.solve(np.stack([g, np.ones_like(g)], axis=2))
            step = solved[:, :, 0]
            sizes = np.abs(w) + np.abs(step) + self._sizes + 1e-300
            length = np.abs(step / sizes).max(axis=1)
            done = (np.abs(step) <= LAST_STEP * np.abs(w)).all(axis=1)
            done |= (np.abs(g) <= ROUNDING * linear.terms).all(axis=1)
            if (noisy := ~done & (length < NOISE)).any():  # but next to a fold it is G that has changed
                noisy &= length > np.abs(before[:, :, 0] / sizes).max(axis=1) / 2
                done |= noisy & np.isclose(solved[:, :, 1], before[:, :, 1], SHORT_STEP, 0).all(axis=1)
            found[rows[done]], signs[rows[done]] = (w - step)[done], linear.signs[done]
            if done.all() or (short and length.max() > SHORT_STEP):
                break
            fractions = np.ones(len(w))
            if (long := length > SHORT_STEP).any():
                tried = reach[:, None] * FRACTIONS
                downhill = self._downhill(places, w, step, tried, sizes, linear)
                fractions[long] = (tried[np.arange(len(w)), downhill - 1] * (downhill > 0))[long]
                reach = np.where(fractions > 0, np.minimum(1.0, fractions / FRACTIONS[3]), tried[:, 0])
            w, before, reach = w - fractions[:, None] * step, solved, np.where(done, 0.0, reach)
        return found, signs

    def _downhill(
        self, places: Array, w: Array, step: Array, tried: Array, sizes: Array, linear: Linear
    ) -> Any:
        """For how many of the ascending fractions (m, j) of each step the next correction keeps shrinking."""
        corrections = self._corrections(places, w[:, None] - tried[:, :, None] * step[:, None], linear)
        lengths = np.linalg.norm(np.dstack([step, corrections]) / sizes[:, :, None], axis=1)
        noise = np.linalg.norm(linear.solve(ROUNDING * linear.terms[:, :, None]) / sizes[:, :, None], axis=1)
        count = (np.diff(lengths, axis=1) < noise).cumprod(axis=1).sum(axis=1)
        return count * (lengths[np.arange(len(w)), count] < lengths[:, 0])

    def _corrections(self, places: Array, trials: Array, linear: Linear) -> Array:
        """G⁻¹ g, (m, n, j), at j trial values (m, j, n) of w for each place."""
        m, j, n = trials.shape
        g = self._residuals(places.repeat(j, axis=0), trials.reshape(m * j, n))
        return linear.solve(g.reshape(m, j, n).transpose(0, 2, 1))

    def linear(self, t: Array, u: Array, K: Any = None) -> Linear:
        """K holds f_u at these states, if it is known."""
        if K is None:
            return self._linear(u, self.sides.jacobians(t, u))
        if self._latest is None or self._latest[0] is not K:
            self._latest = K, self._linear(u, K)
        return self._latest[1]

    def _linear(self, u: Array, K: Any) -> Linear:
        N, Z = self.form.N, self.form.Z
        if isinstance(K, np.ndarray) and len(self._sizes) <= LARGEST_BATCHED and isinstance(Z, np.ndarray):
            G, terms = N @ K @ Z, (np.abs(K) @ np.abs(u)[:, :, None])[:, :, 0] @ np.abs(N).T
            signs = np.nan_to_num(np.linalg.slogdet(G)[0])
            G[signs == 0] = np.nan
            return Linear(lambda r: r / G if G.shape[1] == 1 else np.linalg.solve(G, r), terms, signs)
        factors = [self._factor(each) for each in K]
        terms = np.array([sizes @ np.abs(state) for (_, sizes), state in zip(factors, u, strict=True)])
        return Linear(
            lambda r: np.array([solve(each) for (solve, _), each in zip(factors, r, strict=True)]),
            terms,
            np.ones(len(u)),
        )

    def _factor(self, K: Any) -> tuple[Any, Any]:
        """The solve with G, and |N| |f_u|. The last are kept, since a linear system has no others."""
        if self._factored is None or not same(self._factored[0], K):
            G, terms = self.form.N @ K @ self.form.Z, abs(self.form.N) @ abs(K)
            self._factored = K, (solver_of(G if isinstance(G, np.ndarray) else as_csc(G)), terms)
        return self._factored[1]


def _is_far(starts: Array, places: Array) -> Any:
    """(m,): whether the way between them is long enough to hold a turn, or to be worth dividing."""
    return (abs(places - starts) > LEAST_MOVE * abs(places)).any(axis=1)


def _nearest(places: Array, known: Array) -> Any:
    """For each row of places, the nearest of known, with each coordinate in units of its extent."""
    extent = np.ptp(known, axis=0)
    extent[extent == 0] = np.inf
    a, b = (places - known[0]) / extent, (known - known[0]) / extent
    return (a @ b.T - (b * b).sum(axis=1) / 2).argmax(axis=1)


def same(A: Any, B: Any) -> bool:
    """For two Jacobians of one problem, dense or CSC."""
    if isinstance(A, np.ndarray) or isinstance(B, np.ndarray):
        return type(A) is type(B) and np.array_equal(A, B)
    return all(np.array_equal(getattr(A, part), getattr(B, part)) for part in ("data", "indices", "indptr"))

"""Judging a solution by where it ends: at rest, oscillating, or nowhere.

After the span it is followed in stretches, each as long as all the time before, until it shows one of these.
"""

from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from nairm_cli.algorithms.simulate import explain
from nairm_cli.algorithms.threshold.rest import NEAR, Rest, forcing_changes, growth_of, lasting, rest_near
from nairm_cli.algorithms.threshold.runs import Judge, Run, Trace, Undecided, edges_between, sizes_of
from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.integrators import Cause, Until
from nairm_cli.numerics.sizes import Extent
from nairm_cli.problems.family import Family

IDENTICAL = 1e-6  # of the sizes: equilibria this near each other are one
STAYS = 1e3  # e-folds: one that has not left an unstable equilibrium in this time lies on its stable manifold
ALIKE = 0.05  # of an oscillation's range: how far its extremes may differ between stretches, or values
# A new oscillation may be decaying slowly, or be an unstable one that is only passed. So it must last
# so many stretches; so many steps, or some hundred periods; and so many times as long as any rest took.
REPEATS, LASTING_STEPS, LINGERING = 3, 5000, 8
STANDS = 30  # stretches: a solution that has not moved by a bit in so many is at rest, whatever Newton says
MOST_STRETCHES, MOST_STEPS = 50, 60_000  # the steps are those after the span
DRIFT = 1.5  # a variable runs away if it ends by moving this many times further in each stretch
EARLY_STEPS = 300  # of an escape, or a quarter of them: they show the sizes of the variables
FAR, LEAST_FAR = 1e3, 10.0  # times those sizes; see Fates._gate
# Between two states of one branch of equilibria, points of the chord are within BEND of its length from the
# branch, and Newton's method contracts at once. The fractions are irrational, to miss equally spaced states.
FRACTIONS, BEND, AT_ONCE = (0.382, 0.854, 0.146), 0.1, 0.25
ENDLESS = 5.0  # a ramp changes f 14 times as much by the last of the later times as by the one before
GRADUAL = 0.04  # of the difference between two oscillations: how far one between them may be from the line
TINY = 1e-150  # the size of a variable that stays at zero
MOST_NAMED = 3  # variables, in the words for a fate


class Kind(Enum):
    REST = auto()
    OSCILLATION = auto()
    ESCAPE = auto()  # it blows up, runs away, or meets the end of the model's domain


class Fate(NamedTuple):
    kind: Kind
    t: float  # when it was plain
    box: Array  # (2, d): each variable's least and greatest value; for an escape, a state and its rates
    sizes: Array  # (d,)
    how: str = ""  # of an escape
    repels: bool = False  # of a rest


class Fates(Judge):
    def __init__(self, family: Family, span: tuple[float, float], deadline: float) -> None:
        super().__init__(family, span, deadline)
        self._escape_seen: Fate | None = None
        self._oscillations: list[Array] = []  # the boxes of those that have lasted
        self._slowest = 0.0  # the longest time that a solution took to come to rest
        self._peak: Array | float = 0.0  # over the bounded solutions and the escapes' beginnings

    def run(self, value: float, tolerance: float, *, thorough: bool = False) -> Run:
        trace = self.begin(value)
        if self.count == 1:
            self._refuse_endless_ramp(trace)
        fate = self._settle(trace, tolerance, thorough)
        if fate.kind is Kind.ESCAPE:
            if fate is not self._escape_seen:
                early = trace.path.u[: min(EARLY_STEPS, len(trace.path.t) // 4 + 1)]
                self._escape_seen, self._peak = fate, np.maximum(self._peak, abs(early).max(axis=0))
        else:
            self._latest = Extent(trace.path.u.min(axis=0), trace.path.u.max(axis=0))
            self._peak = np.maximum(self._peak, self._latest.peak)
        if fate.kind is Kind.REST:
            self._slowest = max(self._slowest, fate.t - self.span[0])
        return Run(trace.path, fate, fate.kind is not Kind.ESCAPE)

    def _refuse_endless_ramp(self, trace: Trace) -> None:
        """A solution that follows it would be lost in the end, by rounding alone."""
        changes = forcing_changes(trace.problem, self.span[1], trace.u, self.length)
        if ((np.diff(changes, axis=0) > 0).all(axis=0) & (changes[-1] > ENDLESS * changes[-2])).any():
            raise SolveError(
                f"The forcing keeps growing after t = {self.span[1]:.6g}, so no solution has a last fate. "
                "Say what tipping is in threshold.tips, or give a later end in threshold.t."
            )

    def _gate(self) -> Until | None:
        """Following a solution to infinity is dear. One that is far along a known escape shares its fate."""
        if not self._escape_seen or not np.any(self._peak):
            return None
        last, peak = self._escape_seen.box[0], np.where(self._peak, self._peak, np.inf)
        i = int(np.argmax(abs(last) / peak))
        level = np.sign(last[i]) * min(FAR * peak[i], abs(last[i]) / 2)
        return (lambda t, u: u[i] / level > 1) if abs(level) > LEAST_FAR * peak[i] else None

    def _legs(
        self, trace: Trace, end: float, tolerance: float, gate: Until | None, thorough: bool
    ) -> Iterator[tuple[Array, Array]]:
        problem = trace.problem
        if end == self.span[1]:
            pieces = self.pieces(trace, thorough)
        else:  # by now only doses are likely
            edges = np.union1d([trace.t, end], problem.jumps.times(trace.t, end) if problem.jumps else [])
            edges = edges_between(problem, trace.t, end) if thorough else edges
            pieces = list(np.column_stack([edges[:-1], edges[1:]]))
        yield from trace.sketched(pieces, tolerance, gate, self._latest)
        if trace.t < end and not trace.obstacle:
            yield from trace.legs(end, tolerance, gate)

    def _settle(self, trace: Trace, tolerance: float, thorough: bool) -> Fate:
        gate = None if thorough else self._gate()
        problem, (start, end), repeats, allowed = trace.problem, self.span, 0, np.inf
        boxes: list[Array] = []
        while len(boxes) < MOST_STRETCHES and trace.steps < allowed:
            box = np.array([trace.u, trace.u])
            for _, u in self._legs(trace, end, tolerance, gate, thorough):
                box = np.array([np.minimum(box[0], u.min(axis=0)), np.maximum(box[1], u.max(axis=0))])
            if gate and self._escape_seen and gate(trace.t, trace.u):
                return self._escape_seen
            if stuck := trace.obstacle:
                if not isinstance(stuck.cause, Cause) or len(trace.path.t) == 1:
                    raise explain(problem, stuck, self.remark(trace))
                how = "blows up" if stuck.cause is Cause.BLOW_UP else "ends where f is singular or undefined"
                return self._escape(trace, how)

            sizes = sizes_of(trace.path.u)
            rest = rest_near(problem, end, trace.u, sizes, end - start)
            if rest and self._stays(trace, rest) and (rest := lasting(problem, rest, end - start)):
                return Fate(
                    Kind.REST, end, np.array([rest.u, rest.u]), rest.sizes, repels=len(rest.growth) > 0
                )
            if len(boxes) >= STANDS and (boxes[-STANDS] == trace.u).all():  # as where f has an infinite slope
                return Fate(Kind.REST, end, box, sizes)
            fate = Fate(Kind.OSCILLATION, end, box, sizes)
            repeats = repeats + 1 if boxes and _alike(boxes[-1], box, sizes) else 0
            if repeats and any(_alike(known, box, sizes) for known in self._oscillations):
                return fate
            has_lasted = trace.steps > LASTING_STEPS and end - start >= LINGERING * self._slowest
            if repeats >= REPEATS and (has_lasted or trace.steps >= allowed):
                self._oscillations.append(box)
                return fate
            boxes.append(box)
            end, allowed = 2 * end - start, min(allowed, trace.steps + MOST_STEPS)

        moves = np.diff(np.mean(boxes, axis=1)[-REPEATS - 1 :], axis=0)
        onward = (moves[1:] * np.sign(moves[:-1]) > DRIFT * abs(moves[:-1])).all(axis=0)
        if len(moves) == REPEATS and (onward & (abs(moves[-1]) > ALIKE * sizes)).any():
            return self._escape(trace, "runs away", moves[-1] * onward)
        raise Undecided(
            f"For {self.family.names[0]} = {trace.path.value:.10g} the solution has neither come to rest nor "
            f"repeated itself by t = {trace.t:.4g}, as near a bifurcation or under irregular forcing",
            "Say what tipping is in threshold.tips",
        )

    def _escape(self, trace: Trace, how: str, rates: Array | None = None) -> Fate:
        rates = trace.u - trace.path.u[-2] if rates is None else rates
        return Fate(Kind.ESCAPE, trace.t, np.array([trace.u, rates]), sizes_of(trace.path.u), how)

    def _stays(self, trace: Trace, rest: Rest) -> bool:
        if not _within(trace.u, rest.u, NEAR * rest.sizes):
            return False
        if len(rest.growth):
            return bool(rest.growth[0] * (trace.t - self.span[1]) > STAYS)
        # From a deep trough Newton's method goes to zero, past a threshold above which the population grows.
        return not len(growth_of(trace.problem.jac(trace.t, trace.u), trace.t - self.span[0]))

    def same(self, a: Run, b: Run) -> bool:
        """Attractors may move with the parameter. Where in doubt they differ, and bisection will tell."""
        first, second = a.outcome, b.outcome
        sizes = np.maximum(np.maximum(first.sizes, second.sizes), TINY)
        if first.kind is not second.kind:  # at a Hopf point an oscillation grows out of rest
            return Kind.ESCAPE not in (first.kind, second.kind) and _within(
                first.box, second.box, ALIKE * sizes
            )
        if first.kind is Kind.ESCAPE:
            return bool((first.box[1] / sizes) @ (second.box[1] / sizes) > 0)
        if first.kind is Kind.OSCILLATION:
            return _alike(first.box, second.box, sizes)
        chord = second.box[0] - first.box[0]
        if (length := abs(chord / sizes).max()) <= IDENTICAL:
            return True
        t = max(first.t, second.t)
        for share in FRACTIONS:
            problem = self.problem(a.path.value + share * (b.path.value - a.path.value))
            u = first.box[0] + share * chord
            rest = rest_near(problem, t, u, sizes, t - self.span[0], AT_ONCE)
            if rest is None or len(rest.growth) or not _within(rest.u, u, BEND * length * sizes):
                return False
        return True

    def is_on_edge(self, run: Run) -> bool:
        return run.outcome.repels

    def is_gradual(self, a: Run, between: Run, b: Run) -> bool:
        if any(run.outcome.kind is not Kind.OSCILLATION for run in (a, between, b)):
            return False
        first, middle, last = (
            run.outcome.box / np.maximum(between.outcome.sizes, TINY) for run in (a, between, b)
        )
        share = (between.path.value - a.path.value) / (b.path.value - a.path.value)
        return _within(middle, first + share * (last - first), GRADUAL * abs(last - first).max())

    def side(self, run: Run, low: Run, high: Run) -> float:
        """Near a fold an attractor moves so fast that it may be the same as neither."""
        if (is_low := self.same(low, run)) or self.same(run, high):
            return -1.0 if is_low else 1.0
        fate, sizes = run.outcome, np.maximum(run.outcome.sizes, TINY)
        below, above = (
            np.inf if Kind.ESCAPE in (fate.kind, end.kind) else abs((fate.box - end.box) / sizes).max()
            for end in (low.outcome, high.outcome)
        )
        return -1.0 if below < above else 1.0

    def describe(self, run: Run) -> str:
        fate, names = run.outcome, self.problem(run.path.value).variables
        if fate.kind is Kind.ESCAPE:
            i = int(np.argmax(abs(fate.box[1]) / np.maximum(fate.sizes, TINY)))
            return f"{fate.how}, with {names[i]} {'rising' if fate.box[1, i] > 0 else 'falling'}"
        low, high = np.where(abs(fate.box) > IDENTICAL * fate.sizes, fate.box, 0.0)
        if fate.kind is Kind.REST:
            listed = ", ".join(f"{name} = {x:.6g}" for name, x in zip(names[:MOST_NAMED], low, strict=False))
            return f"comes to rest at {listed}{', …' * (len(names) > MOST_NAMED)}"
        i = int(np.argmax(high - low > NEAR * fate.sizes))
        return f"oscillates, with {names[i]} from {low[i]:.3g} to {high[i]:.3g}"


def _within(a: Array, b: Array, allowed: Array) -> bool:
    return bool((abs(a - b) <= allowed).all())


def _alike(a: Array, b: Array, sizes: Array) -> bool:
    """Whether two boxes are those of one oscillation. A drift, however slow, gives boxes side by side."""
    ranges = np.maximum(a[1] - a[0], b[1] - b[0])
    swings = ranges > NEAR * sizes
    close = abs(a - b).max(axis=0) <= ALIKE * ranges
    return bool((swings & close).any()) and _within(a, b, ALIKE * ranges + NEAR * sizes)

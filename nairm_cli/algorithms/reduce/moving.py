"""The full system under moving signals, and a model against it. Constant signals would pass any order."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from nairm_cli.algorithms.reduce.model import ReducedModel
from nairm_cli.algorithms.reduce.paths import MOST_GROWTH, NEAR, NEIGHBOUR, RTOL
from nairm_cli.algorithms.reduce.standalone import Outside
from nairm_cli.algorithms.reduce.validation import FULL_ATOL, TIMES_COMPARED, Comparison
from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.problems import Problem
from nairm_cli.problems.augment import driven
from nairm_cli.problems.problem import Build

RUNS, TRIES = 12, 40  # solutions that are compared, and starts that are tried for them
LONG_RUNS = 2  # of those, which show a slow drift
LONG, SHORT = 60, 4  # cycles of the quickest forcing, in those and in the others
BRIEF = 0.1  # a solution that leaves the domain before ω t reaches this is passed over


@dataclass(frozen=True)
class Sines:
    """middle + Σ amplitude sin(frequency t + phase), or a derivative of that."""

    middle: float
    waves: tuple[tuple[float, float, float], ...] = ()

    def __call__(self, t: float, order: int = 0) -> float:
        total = 0.0 if order else self.middle
        for amplitude, frequency, phase in self.waves:
            total += amplitude * frequency**order * math.sin(frequency * t + phase + order * math.pi / 2)
        return total

    @classmethod
    def spanning(cls, ends: Array, frequencies: list[float], random: np.random.Generator) -> "Sines":
        """Waves of these frequencies, which together reach both ends of the range."""
        amplitudes = np.ptp(ends) / 2 * random.dirichlet(np.ones(len(frequencies)))
        phases = random.uniform(0, math.tau, len(frequencies))
        return cls(
            float(np.mean(ends)), tuple(zip(amplitudes.tolist(), frequencies, phases.tolist(), strict=True))
        )


@dataclass(frozen=True)
class Run:
    """A solution of the model and of the full system, under the same signals."""

    parameters: Mapping[str, float | Sines]
    problem: Problem  # the full one, with those
    compared: Comparison
    excess: (
        float  # the largest error, over that allowed and over what the solution magnifies a perturbation by
    )


@dataclass(frozen=True)
class Trial:
    """plain builds the augmented problems of order 0, and allowed (d,) are the errors."""

    model: ReducedModel
    plain: Build
    allowed: Array
    horizon: float | None  # of the long runs, if the user has given it
    settle: float  # how long after the start or a dose the model is not judged
    is_experiment: bool  # every run then begins at the start, and lasts the horizon
    left: list[str] = field(default_factory=list)  # why such runs ended early

    def runs(self) -> Iterator[Run]:
        """Half have the largest and fastest signals, which err most; half add a slower wave to those."""
        model, random, p, found = self.model, np.random.default_rng(1), len(self.model.coordinates), 0
        ranges = dict(zip(model.parameters, np.column_stack([model.low, model.high])[p:], strict=True))
        cycle = min([*(math.tau / w for w in model.inputs.values()), *model.periods])
        for _ in range(TRIES):
            fixed = {
                x: random.uniform(*ends) for x, ends in ranges.items() if x.rstrip("'") not in model.inputs
            }
            signals = {
                name: Sines.spanning(
                    ranges[name], [w, w * 10 ** random.uniform(-2, 0)][: 1 + found % 2], random
                )
                for name, w in model.inputs.items()
            }
            span = (
                (self.horizon or LONG * cycle) if found < LONG_RUNS or self.is_experiment else SHORT * cycle
            )
            t, y = model.start_time or 0.0, None
            if not (model.starts and (self.is_experiment or found % 3 == 0)):
                # In Chebyshev's measure, near the edges where errors peak; but well inside for a long run.
                shares = (1 - np.cos(np.pi * random.random(p))) / 2 if found >= LONG_RUNS else np.full(p, 0.5)
                y = model.low[:p] + shares * np.subtract(model.high, model.low)[:p]
                t += random.random() * max(model.periods, default=0.0)
            if run := self._run((t, min(t + span, model.span()[1])), y, signals, fixed):
                yield run
                if (found := found + 1) == RUNS:
                    return

    def _run(
        self,
        span: tuple[float, float],
        y: Array | None,
        signals: Mapping[str, Sines],
        fixed: Mapping[str, float],
    ) -> Run | None:
        """From y, or the start, while the model stays in its domain and errors grow less than MOST_GROWTH."""
        model, (first, end) = self.model, span
        given: dict[str, float | Sines] = {**signals, **fixed}
        augmented = self.plain(fixed)
        problem = driven(augmented, list(signals.values()))
        while True:
            # Both early times, which show the start's error, and times all along.
            times = first + (end - first) * np.linspace(0, 1, TIMES_COMPARED) ** 2
            try:
                lifted = model.simulate(times, y, **given)
                break
            except Outside as error:
                self.left.extend([str(error)] * self.is_experiment)
                end = error.t - BRIEF * (error.t - first)
                if not (end - first) * max(model.inputs.values()) > BRIEF:
                    return None
        growth = self._growth(times, model.coordinates_of(lifted), given)
        u, jumps = lifted[0], problem.jumps.times(first, end) if problem.jumps else np.empty(0)
        if y is None:
            assert augmented.start is not None
            u, jumps = problem.after_jump(first, augmented.start[: problem.d]), np.append(first, jumps)
        since = times - np.append(-np.inf, jumps)[jumps.searchsorted(times, "right")]
        kept = (growth <= MOST_GROWTH) & (since >= self.settle)
        if not kept.any():
            return None
        times, lifted, growth = times[kept], lifted[kept], growth[kept]
        try:
            full = problem.flow(first, u, times[-1], (RTOL, FULL_ATOL * model.tol * model.sizes)).through(
                times
            )
        except SolveError:
            full = np.full(lifted.shape, np.inf)
        orders = [(signals[name], j) for name, order in model.orders.items() for j in range(order + 1)]
        values = np.array(
            [[*(signal(t, j) for signal, j in orders), *fixed.values()] for t in times.tolist()]
        )
        excess = float(((abs(lifted - full) / self.allowed).max(axis=1) / growth).max())
        compared = Comparison(times, model.coordinates_of(lifted), values, growth, lifted, full)
        return Run(given, problem, compared, excess)

    def _growth(self, times: Array, y: Array, given: Mapping[str, float | Sines]) -> Array:
        """The most that a perturbation has been magnified so far, at least 1; and 1 in an experiment."""
        model, p = self.model, y.shape[1]
        inwards = np.add(model.low, model.high)[:p] / 2 - y[0]
        nudge = np.copysign(
            min(NEIGHBOUR * model.tol, NEAR) * np.subtract(model.high, model.low)[:p], inwards
        )
        try:
            apart = (
                0 * y
                if self.is_experiment
                else model.coordinates_of(model.simulate(times, y[0] + nudge, **given)) - y
            )
        except Outside:
            apart = 0 * y
        return np.maximum.accumulate(np.maximum(abs(apart / nudge).max(axis=1), 1))

"""The compiled steps of a forward solution, in the form that a Flow keeps."""

from typing import Any, Self

import numpy as np

from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.compiled.stepping import interpolate, march
from nairm_cli.numerics.compiled.tape import Tape
from nairm_cli.numerics.integrators import FIRST_TRY_STEPS, MOST_STEPS, TIGHTEST, Tolerance

PARTS = 4  # a step is shown as so many, of about the length of LSODA's, since callers search those for events
SHARES = np.arange(PARTS) / PARTS


class Path:
    """Like SciPy's OdeSolution: the ends of its steps are `ts`, and it maps times (n,) to states (d, n)."""

    def __init__(self, edges: Array, steps: Array) -> None:
        self._edges, self._steps = edges, steps
        self.ts = np.append(edges[:-1, None] + np.diff(edges)[:, None] * SHARES, edges[-1])

    @classmethod
    def of(
        cls,
        tape: Tape,
        span: tuple[float, float],
        sampled: tuple[float, float],
        u: Array,
        tolerance: Tolerance,
        longest_step: float,
        most_steps: int,
    ) -> Self | None:
        """From u (d,) towards the end of span, as stepping.march; None if that gives up."""
        rtol, atol = float(max(tolerance[0], TIGHTEST)), np.full(len(u), tolerance[1], dtype=float)
        ends = [(float(first), float(last)) for first, last in (span, sampled)]
        start, most = np.array(u, dtype=float), -(-int(most_steps) // PARTS)
        edges, steps = march(tape, *ends, start, rtol, atol, float(longest_step), most)
        return cls(edges, steps) if len(steps) else None

    @property
    def t_min(self) -> float:
        return self.ts[0]

    @property
    def t_max(self) -> float:
        return self.ts[-1]

    def __call__(self, t: Any) -> Array:
        states = interpolate(self._edges, self._steps, np.array(t, dtype=float, ndmin=1))
        return states if np.ndim(t) else states[:, 0]


def on_grid(
    tape: Tape, sampled: tuple[float, float], times: Array, u: Array, tolerance: Tolerance
) -> tuple[Array, int] | None:
    """As integrators.on_grid. The calls of f are about those that LSODA would have made."""
    path = Path.of(
        tape, (times[0], times[-1]), sampled, u, tolerance, np.inf, MOST_STEPS + FIRST_TRY_STEPS * len(times)
    )
    return (path(times).T, 2 * len(path.ts)) if path and path.t_max == times[-1] else None

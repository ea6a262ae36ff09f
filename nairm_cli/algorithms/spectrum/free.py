"""The spectrum of the directions that the conserved totals leave free, told in all variables."""

from collections.abc import Sequence

import numpy as np

from nairm_cli.algorithms.spectrum.coordinates import LARGEST, best_variables, slow_variables, useful_p
from nairm_cli.algorithms.spectrum.gaps import Gaps, suggest
from nairm_cli.numerics.arrays import Array
from nairm_cli.problems import Problem
from nairm_cli.problems.conservation import kept_laws, restrict, unstated_laws
from nairm_cli.quoting import MOST_LISTED


class Free:
    """problem and start are what the run follows: the user's own, unless totals are kept.

    The totals give the variables that are most abundant in typical (d,).
    """

    def __init__(self, full: Problem, t: float, start: Array, typical: Array | None = None) -> None:
        self.full, laws = full, kept_laws(full, t, start)
        self.totals = laws.named_totals(start)
        self._restriction = restriction = restrict(full, start, t, typical=typical) if laws else None
        self.problem = full if restriction is None else restriction.problem
        self.kept = np.arange(full.d) if restriction is None else restriction.kept
        self.start, self._laws = start[self.kept], len(laws)
        # Laws that were not asked for have exponents, of zero, and count in p.
        self._counted = 0 if full.conserved == "auto" else len(unstated_laws(full, t, start) or ())

    def expand(self, v: Array, t: Array | float | None = None) -> Array:
        return v if self._restriction is None else self._restriction.expand(v, t)

    def tangents(self, v: Array, vectors: Array) -> Array:
        """The vectors (m, k, n) at the states v (m, k), in all variables, (m, d, n)."""
        return vectors if self._restriction is None else self._restriction.tangents(v) @ vectors

    def suggest(
        self, exponents: Array, gaps: Gaps, dimension: float | None, swing: float
    ) -> tuple[int | None, str]:
        """p for the inertial manifold, and why, given the attractor's dimension."""
        d = self.problem.d
        if dimension is not None and self._counted:
            # A manifold of the conserved directions alone would hold nothing but equilibria.
            return suggest(gaps, max(dimension, self._counted + 1), d, swing)
        if (
            dimension is None
            or self.full.conserved != "auto"
            or not (p := useful_p(exponents, gaps, dimension))
        ):
            return suggest(gaps, dimension, d, swing)
        if (found := suggest(gaps, p, d, swing))[0] == p:
            return found
        # Each window is long enough for its own gap, so one that closes now and then will do.
        return p, f"Take p = {p}: its gap is {gaps.mean[p - 1]:.3g} on average, though it closes at times."

    def coordinates(self, t: Array, v: Array, frames: Array) -> tuple[str, ...]:
        """The variables that best chart the spans of the frames (m, k, p), at the times t and states v."""
        full, u, frames = self.full, self.expand(v, t), self.tangents(v, frames)
        if energy := full.structure.energy:
            frames[:, energy.variable] = 0.0  # a temperature would win by its unit alone
        rows = (
            slow_variables(full.jacobians(t, u), frames.shape[2] + self._laws)
            if full.d <= LARGEST
            else list(range(full.d))
        )
        return tuple(
            full.variables[rows[i]] for i in best_variables(frames[:, rows], abs(u[:, rows]).max(axis=0))
        )

    def advice(self, on_p: str, names: Sequence[str] | None) -> str:
        """The advice on p, with what a reaction network's user needs besides."""
        if self._counted:
            totals = "1 conserved total" if self._counted == 1 else f"{self._counted} conserved totals"
            if self._counted + 1 >= self.problem.d:
                return f"No p: beside {totals}, {self.problem.d} variables leave nothing to reduce."
            return f"{on_p} p counts {totals}; with problem.conserved: auto, it would not."
        if names and self.full.conserved == "auto" and len(names) <= MOST_LISTED:
            return f"{on_p} Give the value{'s' * (len(names) > 1)} of {', '.join(names)}."
        return on_p

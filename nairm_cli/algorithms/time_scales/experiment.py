"""The time scales along the solutions of an experiment."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nairm_cli.algorithms.simulate import simulate
from nairm_cli.algorithms.time_scales.verdict import TimeScales
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.scales import leading_eigenvalues
from nairm_cli.problems import Problem
from nairm_cli.problems.conservation import kept_laws, restrict

SETTLE_SHARE = 0.02  # of the duration: the default of settle
STATES = 48  # of each solution, at which the eigenvalues are taken
GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly, and keep step with no period of doses or forcing
ACCURACY = 1e-6  # of the solutions; eigenvalues are wanted to a percent
LARGE = 200  # variables: beyond, only the leading eigenvalues are found, at a few states
LARGE_STATES, LARGE_RATES = 6, 24


def time_scales(
    problems: Sequence[Problem],
    t: float,
    duration: float,
    settle: float | None = None,
    starts: Sequence[Array] | None = None,
) -> TimeScales:
    """Follow each problem from its start at the time t, with its doses, and judge the Jacobians on the way.

    The problems are members of one family. starts stand in for their own. The first `settle` is not judged.
    """
    first, settle = problems[0], SETTLE_SHARE * duration if settle is None else settle
    homes: Sequence[Array | None] = [None] * len(problems) if starts is None else starts
    times = t + _offsets(min(settle, duration), duration, STATES if first.d <= LARGE else LARGE_STATES)
    solutions = [
        simulate(problem, [t, *times], home, ACCURACY)[1:]
        for problem, home in zip(problems, homes, strict=True)
    ]
    members = list(zip(problems, solutions, strict=True))
    u, owners = np.vstack(solutions), [problem for problem in problems for _ in times]
    with np.errstate(all="ignore"):
        jacobians = [J for problem, states in members for J in problem.jacobians(times, states)]
        laws = kept_laws(first, t, u[0])
        if first.d > LARGE:
            rates = -np.array([leading_eigenvalues(J, LARGE_RATES + len(laws)).real for J in jacobians])
            return TimeScales(
                first.variables, settle, first.d - len(laws), rates[:, len(laws) :], u, None, range(first.d)
            )

        def judged(kept: Any, matrices: list[Any]) -> TimeScales:
            dense = np.array([J if isinstance(J, np.ndarray) else J.toarray() for J in matrices])
            found = TimeScales.of(dense, u[:, kept], [first.variables[i] for i in kept], settle)
            return replace(found, variables=first.variables, kept=kept)

        def restricted(abundance: Array) -> TimeScales:
            """The totals give the most abundant variables."""
            chosen = restrict(first, u[0], t, typical=abundance)
            each = [
                restrict(problem, state, t, solved_for=chosen.solved_for)
                for problem, state in zip(owners, u, strict=True)
            ]
            return judged(
                chosen.kept,
                [r.restricted(J, state[r.kept]) for r, J, state in zip(each, jacobians, u, strict=True)],
            )

        if not laws:
            return judged(np.arange(first.d), jacobians)
        found = restricted(abundance := abs(u).min(axis=0))
        if not (subtracted := _subtracted(found)).any():
            return found
        # S − E, where E + ES is conserved, reads better as S + ES.
        other = restricted(abundance + 2 * subtracted * abundance.max())
        return other if _subtracted(other).sum() < subtracted.sum() else found


def _subtracted(found: TimeScales) -> Any:
    """Whether each variable has a negative weight in the best coordinates, (d,)."""
    if not found.removable:
        return np.zeros(len(found.variables), dtype=bool)
    return (found.coordinates(found.candidates[0])[0].weights < 0).any(axis=0)


def _offsets(first: float, last: float, count: int) -> Array:
    """Ascending times: three quarters spread evenly, and the others on a logarithmic scale."""
    early = count // 4
    even = first + (last - first) * (GOLDEN * np.arange(count - early) % 1)
    return np.sort(np.append(even, np.geomspace(last, first, early, endpoint=False)))

"""The laws that hold over ranges of parameters.

A rate constant of zero makes a law that its neighbours lack. A model of the range must not keep that one.
A law's coefficients may vary, as with a compartment's volume, but the number of laws may not.
"""

from collections.abc import Callable, Mapping
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from nairm_cli.errors import InputError
from nairm_cli.numerics.arrays import Array
from nairm_cli.problems.conservation.laws import Laws, laws_of, with_laws
from nairm_cli.problems.conservation.sampled import still_hold
from nairm_cli.problems.problem import Problem

TRIALS = 4  # random sets of parameters, beside each range's two ends
APPROACH = (1e-14, 1e-9, 1e-4, 1.0)  # shares of the way from a set with too many laws to one without


class OverRanges:
    """Builds the problems that `build` does, with only the laws that hold throughout the ranges."""

    def __init__(
        self, build: Callable[[Mapping[str, float]], Problem], ranges: Mapping[str, tuple[float, float]]
    ) -> None:
        self._build, self._ranges = build, dict(ranges)

    def __getstate__(self) -> dict[str, Any]:
        return {"_build": self._build, "_ranges": self._ranges}  # an energy may not pickle

    def __call__(self, changes: Mapping[str, float]) -> Problem:
        problem = self._build(changes)
        if problem.conserved != "auto" or not self._ranges:
            return problem
        generic, fewest, constant = self._generic
        if constant and still_hold(fewest.matrix, problem, *_home(problem)):
            return with_laws(problem, Laws(fewest.matrix, problem.variables, energy=problem.structure.energy))
        laws = laws_of(problem, *_home(problem))
        if len(laws) == len(fewest):
            return problem
        if len(laws) > len(fewest):  # the laws that last are the limit of its neighbours'
            here = {name: changes.get(name, problem.parameters.get(name, generic[name])) for name in generic}
            for share, names in product(APPROACH, [*zip(generic), generic]):
                near = self._laws({**changes} | {k: here[k] + share * (generic[k] - here[k]) for k in names})
                if len(near) == len(fewest) and still_hold(near.matrix, problem, *_home(problem)):
                    return with_laws(problem, Laws(near.matrix, near.variables, near.names, laws.energy))
        where = ", ".join(f"{name} = {value:.6g}" for name, value in changes.items())
        raise InputError(
            f"The conservation laws at {where} are not those of the rest of the range. Narrow the range, or "
            "set problem.conserved to none.",
            ("reduce", "parameters"),
        )

    @cached_property
    def _generic(self) -> tuple[dict[str, float], Laws, bool]:
        """Parameters with the fewest laws; those; and whether they were sampled, and serve for every set."""
        low, high = np.array(list(self._ranges.values()), dtype=float).T
        inside, k = np.random.default_rng(0).uniform(low, high, (TRIALS, len(low))), len(low)
        ends = [np.where(np.eye(k, dtype=bool), end, inside[0]) for end in (low, high)]
        sets = [dict(zip(self._ranges, row, strict=True)) for row in np.vstack([inside, *ends]).tolist()]
        generic, fewest = min(((each, self._laws(each)) for each in sets), key=lambda pair: len(pair[1]))
        constant = all(
            each.structure.directions is None and still_hold(fewest.matrix, each, *_home(each))
            for each in map(self._build, sets)
        )
        return generic, fewest, constant

    def _laws(self, changes: Mapping[str, float]) -> Laws:
        problem = self._build(changes)
        return laws_of(problem, *_home(problem))


def _home(problem: Problem) -> tuple[float, Array]:
    return 0.0, np.zeros(problem.d) if problem.start is None else problem.start

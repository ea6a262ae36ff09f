"""The problems that a model is for, one for each set of parameters, as a reduction needs them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from nairm_cli.numerics.arrays import Array
from nairm_cli.problems import Problem
from nairm_cli.problems.conservation import Laws, laws_of
from nairm_cli.problems.conservation.laws import eliminate, with_laws
from nairm_cli.problems.problem import Build


@dataclass(frozen=True)
class Members:
    """A Build whose problems start at the time first, and have only the laws that last until end.

    The manifold is that of f alone, so unless dosed is set they have no doses. home stands in for the start.
    """

    build: Build
    first: float
    end: float
    home: Array | None = None
    dosed: bool = False

    def __call__(self, changes: Mapping[str, float]) -> Problem:
        problem = self.build(changes)
        member = problem if self.dosed else problem.undosed()
        if problem.conserved != "auto":
            return member
        start = problem.start if self.home is None else self._following(self.home, problem)
        if start is not None and not self.dosed:  # the totals are those after a first dose
            start = problem.after_jump(self.first, start)
        if start is not None and not np.array_equal(start, problem.start):  # type: ignore[arg-type]
            member = member.adjusted(start=start)
        if not problem.jumps or start is None:
            return member
        return with_laws(member, self._lasting(laws_of(problem, self.first, start), problem))

    @property
    def own(self) -> Problem:
        """As it was given."""
        return self.build({})

    def starts(self, along: Any, changes: Mapping[str, float]) -> Array:
        """Those of along for these parameters, (n, d)."""
        problem = self.build(changes)
        return (
            np.array([problem.start]) if isinstance(along, str) else self._following(np.array(along), problem)
        )

    def lost(self, changes: Mapping[str, float]) -> Array:
        """What these parameters add to the problem's start, but cannot add to home, (d,)."""
        own, start = self.own.start, self.build(changes).start
        return np.zeros(self.own.d) if own is None or start is None else (start - own) * (self.home != own)

    def _following(self, given: Array, problem: Problem) -> Array:
        """Where a start is that of the problem as it was given, it follows the parameters as that does."""
        own = self.own.start
        return given if own is None or problem.start is None else np.where(given == own, problem.start, given)

    def _lasting(self, laws: Laws, problem: Problem) -> Laws:
        """A total that a later dose changes is no law, but a slow variable."""
        assert problem.jumps
        later = np.nextafter(self.first, np.inf)
        changed = {dose.to for dose in problem.doses if len(dose.times(later, self.end))}
        for t in problem.jumps.events.times(later, self.end).tolist() if problem.jumps.events else ():
            changed.update(np.flatnonzero(problem.jumps.amount(t)).tolist())
        rows = laws.matrix.copy()
        for column in changed:
            if rows[:, column].any():
                eliminate(rows, pivot := int(np.flatnonzero(rows[:, column])[0]), column)
                rows = np.delete(rows, pivot, axis=0)
        return laws if len(rows) == len(laws.matrix) else Laws(rows, laws.variables)

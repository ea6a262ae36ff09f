"""Problems that have the same formulas, as one whose further variables are the parameters that differ."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nairm_cli.numerics.arrays import Array
from nairm_cli.problems.equations.graph import TooLarge
from nairm_cli.problems.equations.system import REGULAR, Formulas
from nairm_cli.problems.problem import Problem


class Joined(NamedTuple):
    """One call of it then serves states of all the problems."""

    problem: Problem
    parameters: Array  # (problems, q)
    same_breaks: bool

    def states(self, which: Any, u: Array) -> Array:
        """(…, m, d + q), from the states (…, m, d) of these problems (m,)."""
        own = self.parameters[which.ravel()]
        return np.concatenate([u, np.broadcast_to(own, (*u.shape[:-1], own.shape[1]))], axis=-1)


def joined(problems: Sequence[Problem]) -> Joined | None:
    """None unless they are typed equations or SBML, and differ in nothing but numbers."""
    each = [own.freed for own in problems if isinstance(own.freed, Formulas) and not own.singular]
    if len(each) < len(problems):
        return None
    first = each[0]
    if any(own.compiled is not first.compiled or own.tables != first.tables for own in each):
        return None
    values = np.array([list(own.values.values()) for own in each], dtype=float)
    differing = np.flatnonzero(np.ptp(values, axis=0)).tolist()
    names = [list(first.values)[k] for k in differing]
    try:
        problem = first(dict.fromkeys(names, 0), names) if names else problems[0]
    except TooLarge:
        return None
    given = all(not own.jumps and np.array_equal(own.breaks, problems[0].breaks) for own in problems[1:])
    same_breaks = given and not _move_breaks(first, differing)
    return None if problem is None else Joined(problem, values[:, differing], same_breaks)


def _move_breaks(formulas: Formulas, parameters: list[int]) -> bool:
    """Whether these reach an operation that varies with t, and may switch or turn sharply."""
    graph, d = formulas.compiled.graph, len(formulas.variables)
    timed, reached = set[int](), set[int]()
    for node in graph.needed_for(formulas.compiled.outputs):
        (kind, first, *_), operands = graph.nodes[node], graph.operands(node)
        if kind == "time" or (kind == "variable" and first >= d) or not timed.isdisjoint(operands):
            timed.add(node)
        if (kind == "parameter" and first in parameters) or not reached.isdisjoint(operands):
            reached.add(node)
        is_regular = kind in REGULAR or (kind == "/" and operands[1] not in timed)
        if node in timed and node in reached and not is_regular:
            return True
    return False

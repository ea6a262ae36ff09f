"""Problems as a function of their parameters λ, and derivatives by those."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from nairm_cli.errors import InputError
from nairm_cli.numerics.arrays import Array
from nairm_cli.problems.parameters import as_number, key_of, unknown
from nairm_cli.problems.problem import Build, Problem

PROBLEMS_KEPT, VARIABLES_KEPT = 4000, 2_000_000  # the second counts those of all the problems together
STEP = 6e-6  # of a parameter's size, ε^⅓: a central difference then has equal rounding and truncation errors


def member(build: Build, given: Mapping[str, Any], changes: Mapping[str, Any] | None = None) -> Problem:
    """The problem that build makes of the parameters given, with these changes. It can be changed again.

    Only what was given is passed on, so whatever build derives from that follows a change.
    """
    given = {**given, **changes} if changes else given
    problem = build(given)
    problem.vary = partial(member, build, given)
    return problem


def adjusted(build: Build, given: Mapping[str, Any], **settings: Any) -> Problem:
    """The problem that build makes, with these settings; see Problem.adjusted.

    A parameter that build does not know may still serve a formula in the doses or the start.
    """
    try:
        return build(given).adjusted(**settings)
    except InputError as error:
        from nairm_cli.problems.equations.tokens import NAME

        used = NAME.findall(" ".join(_formulas([settings.get("doses"), settings.get("start")])))
        further = [
            name for name in given if name in used and any(key_of(name) == key for _, key in error.mistakes)
        ]
        if not further:
            raise
        problem = build({name: value for name, value in given.items() if name not in further})
        if not {*problem.parameters, *problem.variables}.isdisjoint(further):
            raise
    return problem.adjusted(**settings, further={name: as_number(name, given[name]) for name in further})


def _formulas(setting: Any) -> Iterator[str]:
    if isinstance(setting, Mapping | list | tuple):
        for each in setting.values() if isinstance(setting, Mapping) else setting:
            yield from _formulas(each)
    elif isinstance(setting, str):
        yield setting


def as_build(source: Any) -> Build:
    """From a Problem, or from a user's function that takes parameters and returns one."""
    if isinstance(source, Problem):
        return source.with_parameters
    if not callable(source):
        raise InputError(
            f"problem must be a Problem, not {type(source).__name__}. Use Problem(f, variables=…)."
        )
    from nairm_cli.problems.model import build_problem

    return partial(build_problem, source, name=getattr(source, "__name__", "problem"), key=("problem",))


class Family:
    """A problem as a function of the k parameters named. middle (k,) are by default its own values."""

    def __init__(self, source: Problem | Build, names: Sequence[str] = (), middle: Any = None) -> None:
        self.build: Build = source.with_parameters if isinstance(source, Problem) else source
        self.names = tuple(names)
        self.middle: Array = np.array(self._own_values() if middle is None else middle, dtype=float)
        self._known: dict[bytes, Problem] = {}

    def _own_values(self) -> list[float]:
        own = self.build({}).parameters
        numbers = [name for name, value in own.items() if isinstance(value, Real)]
        if mistakes := [unknown(name, numbers, "the problem") for name in self.names if name not in numbers]:
            raise InputError.of(mistakes)
        return [own[name] for name in self.names]

    def __getstate__(self) -> dict[str, Any]:
        """A worker builds its own problems, which may not pickle."""
        return {**vars(self), "_known": {}}

    def __call__(self, values: Any = None) -> Problem:
        values = self.middle if values is None else np.asarray(values, dtype=float)
        if (key := values.tobytes()) not in self._known:
            d = next(iter(self._known.values())).d if self._known else 1
            if len(self._known) >= min(PROBLEMS_KEPT, VARIABLES_KEPT // d):
                self._known.clear()
            self._known[key] = self.build(dict(zip(self.names, values.tolist(), strict=True)))
        return self._known[key]

    def groups(self, sites: Array) -> Iterator[tuple[Array, Any]]:
        """Each set of parameters in the last k columns of sites, and the rows that have it."""
        if not self.names:
            yield self.middle, slice(None)
            return
        sets, which = np.unique(sites[:, -len(self.names) :], axis=0, return_inverse=True)
        order, ends = np.argsort(which.ravel(), kind="stable"), np.bincount(which.ravel()).cumsum()
        yield from zip(sets, np.split(order, ends[:-1]), strict=False)

    def derivatives(self, values: Any, t: Array, u: Array) -> Array:
        """∂u′/∂λ (m, d, k) at the times t (m,) and states u (m, d): exact where f is a known formula."""
        formula = self(values).sensitivities
        exact = None if formula is None else formula(self.names, t, u)
        if exact is not None and np.isfinite(exact).all():
            return exact
        rough = self.differenced(lambda problem: problem.rates(t, u), values)
        return rough if exact is None else np.where(np.isfinite(exact), exact, rough)

    def differenced(self, quantity: Callable[[Problem], Any], values: Any = None) -> Array:
        """The derivatives (…, k) of any quantity (…) of the problem, such as its start."""
        values = self.middle if values is None else np.asarray(values, dtype=float)
        # A parameter that passes through zero takes the size that it has in the middle, or else 1.
        sizes = np.abs(np.where(np.abs(values) > STEP * np.abs(self.middle), values, self.middle))
        columns = []
        for i, step in enumerate(np.diag(STEP * np.where(sizes, sizes, 1.0))):
            above, below = values + step, values - step
            columns.append(np.subtract(quantity(self(above)), quantity(self(below))) / (above - below)[i])
        return np.stack(columns, axis=-1)

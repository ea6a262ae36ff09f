"""Doses: a variable gains an amount at known times."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nairm_cli.errors import InputError
from nairm_cli.numerics.arrays import Array
from nairm_cli.problems.breaks import MOST_BREAKS, TooManyBreaks
from nairm_cli.quoting import quoted, suggestion

KEYS = ("to", "amount", "at", "every", "count")
EXAMPLE = "{to: x, amount: 2, at: 0, every: 7, count: 4}"
DIGITS = 12  # a repeated time that is within rounding of a decimal this short is that decimal: 3 × 0.1 is 0.3

Evaluate = Callable[[Any, tuple[Any, ...]], float]  # a number or a formula, and its key → its value


@dataclass(frozen=True)
class Dose:
    """u[to] gains amount at each time in at, and again after every, for count times in all or for ever."""

    to: int
    amount: float
    at: tuple[float, ...]
    every: float | None = None
    count: int | None = None

    def times(self, start: float, end: float) -> Array:
        """Those in [start, end], in no order."""
        times = np.array(self.at)
        if self.every:
            # One repeat to spare at each end, for the rounding of the quotients.
            first = max(np.floor(max(start - times.max(), 0) / self.every) - 1, 0)
            last = min(np.ceil((end - times.min()) / self.every) + 1, (self.count or math.inf) - 1)
            if not first <= last:
                return times[:0]
            if (last - first) * len(times) > MOST_BREAKS:
                raise TooManyBreaks
            steps = self.every * np.arange(first, last + 1)[:, None]
            times = np.where(steps, _as_written(times + steps, np.abs(times) + steps), times).ravel()
        return times[(start <= times) & (times <= end)]


@np.errstate(all="ignore")
def _as_written(sums: Array, sizes: Array) -> Array:
    """Sums of terms of these sizes, without the rounding that keeps them from a short decimal."""
    power = 10.0 ** np.maximum(DIGITS - np.ceil(np.log10(sizes)), 0)
    short = np.round(sums * power) / power
    return np.where(np.abs(short - sums) <= 2 * np.spacing(sizes), short, sums)


def as_doses(given: Any, variables: Sequence[str], evaluate: Evaluate) -> tuple[Dose, ...]:
    """From a list of mappings, as in a config, or of another problem's doses."""
    given = [] if given is None else [given] if isinstance(given, Mapping | Dose) else given
    if not isinstance(given, list | tuple) or not all(isinstance(each, Mapping | Dose) for each in given):
        raise InputError(f"problem.doses must be a list of doses such as {EXAMPLE}.", ("problem", "doses"))
    return tuple(_dose(each, ("problem", "doses", i), variables, evaluate) for i, each in enumerate(given))


def _dose(
    given: Mapping[str, Any] | Dose, key: tuple[Any, ...], variables: Sequence[str], evaluate: Evaluate
) -> Dose:
    def wrong(name: str, fault: str) -> InputError:
        return InputError(f"problem.doses[{key[-1]}].{name} {fault}", (*key, name))

    if isinstance(given, Dose):
        given = vars(given) | {"to": variables[given.to] if given.to < len(variables) else given.to}
    for name in given:
        if name not in KEYS:
            raise wrong(name, f"is not a setting of a dose.{suggestion(name, KEYS, 'Those are')}")
    for name in ("to", "amount", "at"):
        if given.get(name) is None:
            raise wrong(name, f"is missing. A dose is written as {EXAMPLE}.")
    if not (isinstance(to := given["to"], str) and to in variables):
        raise wrong("to", f"is {quoted(to)}, which is no variable.{suggestion(to, variables, 'Those are')}")
    amount, every, count = (
        None if given.get(name) is None else evaluate(given[name], (*key, name))
        for name in ("amount", "every", "count")
    )
    listed = given["at"].tolist() if isinstance(given["at"], np.ndarray) else given["at"]
    at = [
        evaluate(t, (*key, "at")) for t in (listed if isinstance(listed, list | tuple | range) else [listed])
    ]
    if not at:
        raise wrong("at", "is empty. Give at least one time.")
    if every is not None and every <= 0:
        raise wrong("every", f"must be positive, not {every:g}.")
    if count is not None and not (count >= 1 and count.is_integer()):
        raise wrong("count", f"must be a whole number from 1, not {count:g}.")
    if every is None and count not in (None, 1):
        raise wrong("count", "needs every, the time between the doses.")
    assert amount is not None
    return Dose(variables.index(to), amount, tuple(at), every, None if count is None else int(count))

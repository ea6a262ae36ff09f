"""Other ways to write down one system, and the way back from each."""

import re
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from benchmarks.published.model import Model
from benchmarks.published.truths import surveyed
from benchmarks.states import Array
from nairm_cli import Problem, from_equations

CHANGES = ("units", "time", "order", "uncoupled", "all")
UNIT_DECADES, TIME_DECADES = 20, 8
BYSTANDER = "bystander"  # the uncoupled variable
BYSTANDER_RATE = 10.0  # times the model's fastest exponent, so that p stays what it was


@dataclass(frozen=True, eq=False)
class Change:
    """The new variable i is units[i] times the old, and the new t is `time` times the old."""

    names: tuple[str, ...]  # in the old order
    units: Array  # (d,)
    order: tuple[int, ...]  # the old index of each new variable
    time: float = 1.0
    bystander: tuple[float, float] | None = None  # its steady value, and its rate in the old time; it is last

    def equations(self, equations: Mapping[str, str], definitions: Mapping[str, str]) -> dict[str, Any]:
        """The keywords of from_equations."""
        factors = dict(zip(self.names, self.units.tolist(), strict=True)) | {"t": self.time}
        pattern = re.compile(rf"(?<![\w.])({'|'.join(factors)})\b(?!\()")

        def rewritten(text: str) -> str:
            return pattern.sub(lambda name: f"({name[0]}/{factors[name[0]]!r})", str(text))

        names = [self.names[i] for i in self.order]
        rates = {name: f"{factors[name] / self.time!r}*({rewritten(equations[name])})" for name in names}
        if self.bystander:
            rates[BYSTANDER] = f"{self.bystander[1] / self.time!r}*({self.bystander[0]!r} - {BYSTANDER})"
        return {"equations": rates, "definitions": {k: rewritten(v) for k, v in definitions.items()}}

    def problem(self, model: Model, *, with_start: bool, **keywords: Any) -> Problem:
        start = self.state(np.array(model.start), share=0.9).tolist() if with_start else None
        written = self.equations(model.equations, model.definitions)
        return from_equations(**written, parameters=model.parameters, start=start, **keywords)

    def state(self, u: Array, share: float = 1.0) -> Array:
        """An old state (d,) in the new variables, with the uncoupled one at a share of its steady value."""
        new = (u * self.units)[list(self.order)]
        return np.append(new, share * self.bystander[0]) if self.bystander else new

    def back(self, u: Array) -> Array:
        """New states or errors (…, d or d + 1) in the old variables."""
        return np.asarray(u)[..., np.argsort(self.order)] / self.units


def unchanged(names: tuple[str, ...]) -> Change:
    return Change(names, np.ones(len(names)), tuple(range(len(names))))


def generator(name: str, *numbers: int) -> np.random.Generator:
    return np.random.default_rng([zlib.crc32(name.encode()), *numbers])


def draw(kind: str, names: tuple[str, ...], fastest: float, random: np.random.Generator) -> Change:
    """A change of one of the kinds in CHANGES, for a system whose fastest rate is given."""
    change = unchanged(names)
    if kind in ("units", "all"):
        change = replace(change, units=10 ** random.uniform(-UNIT_DECADES, UNIT_DECADES, len(names)))
    if kind in ("time", "all"):
        change = replace(change, time=float(10 ** random.uniform(-TIME_DECADES, TIME_DECADES)))
    if kind in ("order", "all"):
        order = random.permutation(len(names)).tolist()
        change = replace(change, order=tuple(order[::-1] if order == sorted(order) else order))
    if kind in ("uncoupled", "all"):
        value = float(10 ** random.uniform(-UNIT_DECADES, UNIT_DECADES))
        change = replace(change, bystander=(value, BYSTANDER_RATE * fastest))
    return change


def draw_for(model: Model, kind: str, seed: int) -> Change:
    fastest = float(np.abs(surveyed(model).exponents).max())
    return draw(kind, tuple(model.equations), fastest, generator(model.name + kind, seed))

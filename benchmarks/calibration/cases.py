"""The seeded cases. All that is said of one here is settled before the solver sees it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.calibration.algebraic import ALGEBRAIC
from benchmarks.calibration.catalogue import INERTIAL, STABLE
from benchmarks.calibration.dosed import DOSED, DosedSystem
from benchmarks.calibration.forward import FORWARD
from benchmarks.calibration.gapless import GAPLESS, GaplessSystem
from benchmarks.calibration.system import System, Truth, generator
from benchmarks.states import Array

KNOWN: list[System] = [*INERTIAL, *FORWARD, *STABLE]
SYSTEMS: dict[str, System | GaplessSystem] = {system.name: system for system in [*KNOWN, *GAPLESS]}
WITH_DOSES = {system.name: system for system in DOSED}  # a study of its own, to the same criteria
WITH_ALGEBRA = {system.name: system for system in ALGEBRAIC}  # and another

TOLERANCES = 10.0 ** -np.arange(3, 12)
GAPLESS_TOLERANCES = (1e-2, 1e-3, 1e-6, 1e-10)
FIXED_PLACES = (1, 4, 7)  # of every eight cases, those with a fixed T
FIXED_E_FOLDS = (0.3, 40.0)  # a fixed T in gap times, drawn geometrically
VALUES_SHARE = 0.6  # of the cases; the rest are spread over the system's other ways
NEAR_DISTANCE = 0.1  # the most that `near` is off the manifold, in each variable's scale
REACH_MARGIN = 100.0  # a tolerance is within reach this far above rounding and above what the horizon leaves
USABLE_HORIZON = 0.8  # the share of the time to blow-up that a window can be expected to span


@dataclass(frozen=True)
class Case:
    """One call of solve_point, and its answer if there is one."""

    system: Any  # a System if there is a truth, else a GaplessSystem
    index: int
    settings: dict[str, Any]  # the keywords of solve_point
    truth: Truth | None = None

    @property
    def automatic(self) -> bool:
        return "T" not in self.settings

    @property
    def way(self) -> str:
        return next(way for way in ("values", "near", "y", "x") if way in self.settings)

    def tolerance(self, u: Array) -> Array:
        """What each component of u may be off by, (d,)."""
        return self.settings["atol"] + self.settings["rtol"] * np.abs(u)

    @property
    def within_reach(self) -> bool:
        """Whether the system allows this tolerance, given rounding and the time to blow-up."""
        if self.truth is None:
            return False
        floor = self.truth.accuracy + self.system.scales * np.exp(-USABLE_HORIZON * self.truth.horizon)
        enough = self.tolerance(self.truth.u) >= REACH_MARGIN * floor
        return bool(np.delete(enough, self.truth.chart if self.way == "values" else []).all())


def draw_cases(seed: int, names: Sequence[str] = ()) -> Iterator[Case]:
    """Every case of the named systems, or of all."""
    for name in names or SYSTEMS:
        system = SYSTEMS.get(name) or WITH_DOSES.get(name) or WITH_ALGEBRA[name]
        if isinstance(system, GaplessSystem):
            yield from _gapless_cases(system, seed)
        else:
            yield from (_known_case(system, seed, *each) for each in enumerate(system.truths(seed)))


def quick_cases(seed: int) -> list[Case]:
    """About 60 cases that touch every system: one automatic solve of each, and a fixed T for every third."""
    with_fixed_T = list(SYSTEMS)[: len(KNOWN) : 3]
    return [
        case
        for case in draw_cases(seed)
        if case.index == 0 or (case.index == FIXED_PLACES[0] and case.system.name in with_fixed_T)
    ]


def _known_case(system: System, seed: int, index: int, truth: Truth) -> Case:
    rng = generator(system.name, seed, index + 1)
    rtol = float(rng.choice(TOLERANCES))
    atol = rtol * float(system.scales.min() * rng.choice([1, 0.1]))
    settings = {"t": truth.t, "kind": system.kind, "p": system.p, "rtol": rtol, "atol": atol}
    if index % 8 in FIXED_PLACES:
        settings["T"] = system.gap_time * float(np.exp(rng.uniform(*np.log(FIXED_E_FOLDS))))
        if isinstance(system, DosedSystem):
            settings["T"] = system.fixed_T(truth, rng) or settings["T"]
    if truth.about is not None:
        settings["about"] = truth.about.tolist()
    others = system.ways[1:]
    way = str(rng.choice(others)) if others and rng.random() > VALUES_SHARE else "values"
    return Case(system, index, settings | {way: _given(system, truth, way, rng)}, truth)


def _given(system: System, truth: Truth, way: str, rng: np.random.Generator) -> Any:
    if way == "values":
        return {system.problem.variables[i]: float(truth.u[i]) for i in truth.chart}
    if truth.tangent is None:
        return truth.u.tolist()
    if way != "near":
        return (truth.tangent.T @ truth.u).tolist()
    normal = rng.standard_normal(len(truth.u))
    normal -= truth.tangent @ (truth.tangent.T @ normal)
    return (truth.u + normal * NEAR_DISTANCE * rng.random() / np.abs(normal / system.scales).max()).tolist()


def _gapless_cases(system: GaplessSystem, seed: int) -> Iterator[Case]:
    rng = generator(system.name, seed)
    given = system.p if system.kind == "inertial" else len(system.equations) - system.p
    for index, tolerance in enumerate(GAPLESS_TOLERANCES):
        point = {"t": float(rng.uniform(-3, 3)), "values": rng.uniform(0.3, 1, given).tolist()}
        yield Case(system, index, point | {"kind": system.kind, "rtol": tolerance, "atol": tolerance})

"""Conservation laws of published models and of random networks, typed and as Python functions.

A published model's laws are held to its f at scattered states, and a network's to its stoichiometry. A result
has "converged" if it misses no law, and is wrong if it has a false one.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from benchmarks.invariance.changes import CHANGES, Change, draw, generator, unchanged
from benchmarks.invariance.outcome import Outcome
from benchmarks.published.model import Model
from benchmarks.states import Array
from nairm_cli import Problem, from_equations
from nairm_cli.problems.conservation import laws_of

SPECIES, REACTIONS = 10, 7
RATE_DECADES = 5  # each way
TRUE = 1e-7  # the most that a law of unit length may be off the true ones


class System(NamedTuple):
    name: str
    equations: Mapping[str, str]
    definitions: Mapping[str, str]
    parameters: Mapping[str, float]
    start: Array
    sizes: Array
    laws: Array  # (d, c), orthonormal in the variables over their sizes


def outcomes(models: Sequence[Model], changes: Sequence[str] | None, seed: int) -> Iterator[Outcome]:
    """As many networks as models."""
    for system in [*map(_published, models), *(_network(model.name, seed) for model in models)]:
        names = tuple(system.equations)
        for form in ("typed", "Python"):
            before = _status(system, unchanged(names), form)[0]
            for kind in changes or CHANGES:
                if kind in CHANGES:
                    after, wrong = _status(
                        system, draw(kind, names, 1.0, generator(system.name + kind, seed)), form
                    )
                    yield Outcome(
                        "laws", kind, f"{system.name}, {form}", before, after, before == after, wrong
                    )


def _published(model: Model) -> System:
    problem, random, start = model.problem(True), generator(model.name), np.array(model.start, dtype=float)
    sizes, count = np.where(start == 0, 0.1, np.abs(start)), 20 * len(start)
    states = np.where(start < 0, -sizes, sizes) * random.uniform(0.1, 1, (count, len(start)))
    rates = problem.rates(random.uniform(0, model.span, count), states) / sizes
    scale = np.abs(rates).max(axis=0).clip(1e-300)
    laws = np.linalg.qr(null_space(rates / scale, 1e-13) / scale[:, None])[0]
    return System(model.name, model.equations, model.definitions, model.parameters, start, sizes, laws)


def _network(name: str, seed: int) -> System:
    """Mass action, with half the species absent at first. No two reactions have the same reactants."""
    random = generator(name, seed)
    complexes = [each for n in (1, 2) for each in combinations_with_replacement(range(SPECIES), n)]
    weights = np.array([1 / len(each) ** 3 for each in complexes])
    chosen = random.choice(len(complexes), (REACTIONS, 2), replace=False, p=weights / weights.sum())
    N, rates = np.zeros((SPECIES, REACTIONS), dtype=int), {}
    for j, (left, right) in enumerate(chosen):
        np.add.at(N[:, j], list(complexes[left]), -1)
        np.add.at(N[:, j], list(complexes[right]), 1)
        forward, back = (
            "*".join(
                [repr(10 ** random.uniform(-RATE_DECADES, RATE_DECADES)), *(f"x{i}" for i in complexes[k])]
            )
            for k in (left, right)
        )
        rates[f"r{j}"] = f"{forward} - {back}" if j % 2 else forward
    equations = {f"x{i}": " + ".join(f"({n})*r{j}" for j, n in enumerate(row)) for i, row in enumerate(N)}
    start = random.random(SPECIES) * (random.random(SPECIES) < 0.5)
    return System(f"network for {name}", equations, rates, {}, start, np.ones(SPECIES), null_space(N.T))


def _status(system: System, change: Change, form: str) -> tuple[str, bool]:
    """The status, and whether a law is false."""
    problem = from_equations(
        **change.equations(system.equations, system.definitions), parameters=system.parameters
    )
    if form == "Python":
        problem = Problem(problem.rates, variables=problem.variables, batched=True, conserved="auto")
    found = laws_of(problem, 0.0, change.state(system.start, 0.9)).matrix
    stray = found[:, len(system.start) :].any()  # the uncoupled variable is in no law
    found = change.back(found) * change.units**2 * system.sizes
    found /= np.linalg.norm(found, axis=1, keepdims=True).clip(1e-300)
    wrong = stray or len(found) > system.laws.shape[1]
    wrong = wrong or (np.abs(found - found @ system.laws @ system.laws.T) > TRUE).any()
    return "converged" if len(found) >= system.laws.shape[1] else "missed", bool(wrong)

"""Slow manifolds of hydrogen and methane after ignition: nairm, ILDM and the quasi-steady state.

Each mixture is random. The truth is a state of its solution, by Cantera's own reactor, late enough for the
fast directions to have died out and early enough not to be the equilibrium. The methods get the values of
p variables there, and must find the rest.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import qr, schur

from benchmarks.states import Array
from nairm_cli import AccuracyWarning, Problem, SolveError, from_cantera, solve_point
from nairm_cli.problems.conservation import Restriction, restrict

# The fuel, its oxygen, the range of first temperatures, and the dimensions tried.
FUELS = {"h2o2.yaml": ("H2", 0.5, (1000, 1600), (1, 2)), "gri30.yaml": ("CH4", 2.0, (1400, 1900), (1, 2, 3))}
TIMES = 160  # at which a solution is kept, evenly in the logarithm of the time since ignition
SETTLED = 1e-7  # what may be left of the fast directions in a truth, relative to each variable
UNFINISHED = 1e-3  # how far a given variable must still be from its equilibrium
RIGHT = 1e-5  # relative, in every species however rare: ten times the default tolerance
SECONDS = 6  # for a solve; one with no gap would go on to try forward solutions for a minute
WIDE_GAP = 10.0
TRACE = 1e-12  # mass fractions below this are left out where the three methods are compared


class Case(NamedTuple):
    settings: dict[str, Any]
    truth: Array
    given: list[int]
    ratio: float  # of the eigenvalues p + 1 and p


class Outcome(NamedTuple):
    ratio: float
    status: str
    right: bool
    errors: tuple[float, float, float]  # of nairm, ILDM and the quasi-steady state
    seconds: tuple[float, float]  # for a mixture's first point, and for the same point again


def mixture(mechanism: str, random: np.random.Generator) -> dict[str, Any]:
    fuel, oxygen, temperatures, _ = FUELS[mechanism]
    adiabatic = random.random() < 0.7
    return {
        "mechanism": mechanism,
        "reactor": "adiabatic" if adiabatic else "isothermal",
        "T": random.uniform(*temperatures) + (0 if adiabatic else 600),
        "P": 101325 * 10 ** random.uniform(-0.3, 1),
        "X": {fuel: random.uniform(0.5, 1.6), "O2": oxygen, "N2": oxygen * random.uniform(2, 8)},
    }


def solution(settings: dict[str, Any], rest: Array) -> tuple[Array, Array]:
    """Times (n,) and states (n, d) from ignition, when half of the water has formed, to equilibrium."""
    import cantera

    gas, adiabatic = (
        cantera.Solution(settings["mechanism"], transport_model=None),
        settings["reactor"] == "adiabatic",
    )
    gas.TPX = settings["T"], settings["P"], settings["X"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Cantera 3.2 announces a new default
        reactor = cantera.IdealGasConstPressureReactor(gas, energy="on" if adiabatic else "off")
    network, water = cantera.ReactorNet([reactor]), gas.species_index("H2O")
    network.rtol, network.atol, network.max_steps = 1e-11, 1e-30, 10**6
    network.initialize()
    while network.get_state()[2 + water] < rest[water] / 2:
        network.step()
    times, states = network.time + np.geomspace(1e-8, 1e3, TIMES), []
    for t in times:
        network.advance(t)
        state = network.get_state()
        states.append(np.append(state[2:], state[1]) if adiabatic else state[2:])
        if np.allclose(states[-1], rest, UNFINISHED / 10, 0):
            break
    return times[: len(states)], np.array(states)


def cases(settings: dict[str, Any], random: np.random.Generator) -> Iterator[Case]:
    """For each p, the first state that is on the manifold, where the gap is least, and a random later one."""
    problem = from_cantera(**settings)
    restriction, rest = restrict(problem, problem.start), problem.structure.rest(problem.start)
    times, states = solution(settings, rest)
    present, kept = rest > 0, restriction.kept
    scales = np.abs(states[:, kept]) + 1e-300
    J = restriction.problem.jacobians(times, states[:, kept]) * scales[:, None, :] / scales[:, :, None]
    rates = -np.sort(-np.linalg.eigvals(J).real, axis=1)
    sizes = np.log(np.abs(states[:, present]) + 1e-300)
    for p in FUELS[settings["mechanism"]][3]:
        gaps = rates[:, p - 1] - rates[:, p]
        decay = np.append(0, np.cumsum(np.minimum(gaps[1:], gaps[:-1]) * np.diff(times)))
        found = []
        for k in range(1, len(times)):
            # At any earlier time, the distance from the manifold was at most about each variable's size.
            left = ((sizes[:k] - sizes[k]).max(axis=1) - (decay[k] - decay[:k])).min()
            if left < np.log(SETTLED):
                frame = restriction.tangents(states[k, kept]) @ (scales[k, :, None] * leading(J[k], p))
                given = qr(np.linalg.qr(frame[: len(problem.structure.concentrations)])[0].T, pivoting=True)[
                    2
                ][:p]
                if (np.abs(states[k, given] / rest[given] - 1) > UNFINISHED).any():
                    found.append(
                        Case(settings, states[k], given.tolist(), abs(rates[k, p] / rates[k, p - 1]))
                    )
        yield from found[:1]
        if len(found) > 1:
            yield found[random.integers(1, len(found))]


def leading(J: Array, p: int, fast: bool = False) -> Array:
    """Schur vectors of the p slowest eigenvalues, or of the complement of their span."""
    rates = -np.sort(-np.linalg.eigvals(J).real)
    vectors = schur(J, sort=lambda real, imaginary: real > (rates[p - 1] + rates[p]) / 2)[1]
    return vectors[:, p:] if fast else vectors[:, :p]


def approximation(restriction: Restriction, case: Case, rows: Callable[[Array, Array], Array]) -> Array:
    """The state with the given values at which rows(J, free)ᵀ f = 0, by Newton's method from the truth."""
    problem, v = restriction.problem, case.truth[restriction.kept]
    free, scale = np.flatnonzero(~np.isin(restriction.kept, case.given)), np.abs(v)
    for _ in range(40):
        J = problem.jac(0, v) * scale / scale[:, None]
        if not np.isfinite(J).all():
            break
        W = rows(J, free)
        step = np.linalg.solve((W.T @ J)[:, free], W.T @ (problem.f(0, v) / scale))
        v[free] -= step * scale[free]
        if np.abs(step[scale[free] > TRACE]).max() < 1e-9:
            return restriction.expand(v)
    return np.full(len(case.truth), np.inf)


def run(case: Case) -> Outcome:
    problem: Problem = from_cantera(**case.settings)
    values, seconds = {problem.variables[i]: case.truth[i] for i in case.given}, []
    for _ in range(2):
        began = time.process_time()
        try:
            point = solve_point(problem, values=values, max_seconds=SECONDS)
            status, u = point.status, point.u
        except SolveError:
            status, u = "failed", np.full(problem.d, np.inf)
        seconds.append(time.process_time() - began)
        if status != "converged":
            break
    restriction, p = restrict(problem, problem.start, keep=case.given), len(case.given)
    ildm = approximation(restriction, case, lambda J, free: leading(J, p, fast=True))
    steady = approximation(restriction, case, lambda J, free: np.eye(len(J))[:, free])
    seen = case.truth > TRACE
    errors = [float(np.abs(each[seen] / case.truth[seen] - 1).max()) for each in (u, ildm, steady)]
    right = bool(np.allclose(u, case.truth, RIGHT, 1e-27))  # the truth's own atol is 1e-30
    return Outcome(case.ratio, status, right, (errors[0], errors[1], errors[2]), (seconds[0], seconds[-1]))


def row(name: str, outcomes: list[Outcome]) -> str:
    good = [each for each in outcomes if each.status == "converged" and each.right]
    wrong = sum(each.status == "converged" and not each.right for each in outcomes)
    errors = np.median([each.errors for each in good or outcomes], axis=0)
    times = 1e3 * np.median([each.seconds for each in outcomes], axis=0)
    cells = [
        name,
        len(outcomes),
        len(good),
        wrong,
        *(f"{e:.0e}" for e in errors),
        *(f"{t:.0f} ms" for t in times),
    ]
    return "| " + " | ".join(map(str, cells)) + " |"


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.combustion", description=__doc__)
    parser.add_argument("--mixtures", type=int, default=25, help="of each mechanism")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--mechanism", choices=FUELS, action="append")
    options = parser.parse_args()
    warnings.simplefilter("ignore", AccuracyWarning)
    print("| states | count | right | wrongly converged | nairm | ILDM | QSS | first point | a later one |")
    print("| --- " * 9 + "|")
    misses = []
    for mechanism in options.mechanism or FUELS:
        random, outcomes = np.random.default_rng(options.seed), []
        for number in range(options.mixtures):
            for case in cases(mixture(mechanism, random), random):
                outcomes.append(outcome := run(case))
                if outcome.status != "converged" or not outcome.right:
                    what = f"p = {len(case.given)}, ratio {case.ratio:.3g}, error {outcome.errors[0]:.0e}"
                    misses.append(f"- {mechanism}, mixture {number}, {what}: {outcome.status}")
        for wide, name in ((True, f"≥ {WIDE_GAP:g}"), (False, f"< {WIDE_GAP:g}")):
            if chosen := [each for each in outcomes if (each.ratio >= WIDE_GAP) == wide]:
                print(row(f"{mechanism}, ratio {name}", chosen), flush=True)
    print("", *misses, sep="\n")


if __name__ == "__main__":
    main()

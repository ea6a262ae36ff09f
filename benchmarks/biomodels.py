"""SBML files as a newcomer would use them, held to libRoadRunner's forward solution.

For each file, `spectrum` suggests p and the variables. Their values at several states of libRoadRunner's
solution then go to `solve_point`, with nothing else, and the point must be that state. The states are late
enough for the fast directions to have died out, and, if the solution comes to rest, early enough to differ
from its equilibrium. Curated files can be had from https://www.ebi.ac.uk/biomodels.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np

from benchmarks.states import Array
from nairm_cli import (
    AccuracyWarning,
    NairmError,
    Problem,
    SolveError,
    Spectrum,
    from_sbml,
    solve_point,
    spectrum,
)
from nairm_cli.problems.conservation import restrict

E_FOLDS = np.array([20, 23, 26, 30])  # of the first fast direction, at which states are taken
LONGEST = 300  # e-folds of its exponent, within which those are sought
RIGHT = 10  # times the tolerance


def forward(path: Path, problem: Problem, times: Array) -> Array:
    """libRoadRunner's states (n, d) at these times, in nairm's units."""
    import libsbml
    import roadrunner

    document, runner = libsbml.readSBMLFromFile(str(path)), roadrunner.RoadRunner(str(path))
    species = map(document.getModel().getSpecies, problem.variables)
    names = [
        f"[{name}]" if each and not each.getHasOnlySubstanceUnits() else name
        for name, each in zip(problem.variables, species, strict=True)
    ]
    integrator = runner.integrator
    integrator.relative_tolerance, integrator.maximum_num_steps = 1e-12, 10**7
    integrator.absolute_tolerance = 1e-16 * (np.abs(problem.start).max() or 1)
    return np.array(runner.simulate(times=[0, *times], selections=names))[1:]


def settled_times(path: Path, problem: Problem, found: Spectrum) -> Array:
    """When the first fast direction has had its e-folds. On the way to rest, its rate is not the exponent."""
    times = np.linspace(0, -LONGEST / found.exponents[found.suggested_p], 2000)[1:]
    restriction = restrict(problem.undosed(), problem.start)
    J = restriction.problem.jacobians(times, forward(path, problem, times)[:, restriction.kept])
    rates = np.sort(-np.linalg.eigvals(J).real, axis=1)[:, found.suggested_p]
    return np.interp(E_FOLDS, np.maximum.accumulate(np.cumsum(rates) * times[0]), times)


def judged(path: Path, problem: Problem, found: Spectrum) -> list[str]:
    """The table's cells after p."""
    p, given = found.suggested_p, [problem.variables.index(name) for name in found.suggested_variables]
    at_rest = found.exponents[0] < -found.uncertainties[0]
    # An oscillation must first be reached.
    times = settled_times(path, problem, found) if at_rest else found.transient - E_FOLDS / found.exponents[p]
    states, atol = forward(path, problem, times), problem.structure.atol or 1e-9
    right, wrong, worst, seconds, remark = 0, 0, 0.0, [], ""
    for t, state in zip(times, states, strict=True):
        began = time.process_time()
        try:
            values = {problem.variables[i]: state[i] for i in given}
            point = solve_point(problem, t=t, values=values, max_seconds=30)
        except SolveError as error:
            remark = f"failed: {error}"
            continue
        finally:
            seconds.append(time.process_time() - began)
        ratio = (np.abs(point.u - state) / (atol + 1e-6 * np.abs(state))).max()
        if point.status != "converged":
            remark = f"limited, off by {ratio:.1g} tolerances: {point.message}"
        elif ratio <= RIGHT:
            right, worst = right + 1, max(worst, ratio)
        else:
            wrong, remark = wrong + 1, f"off by {ratio:.1g} tolerances: {point.message}"
    away = (np.abs(states[0] - found.u) / (atol + 1e-6 * np.abs(found.u))).max() * 1e-6
    kind = f"{away:.0e} from rest" if at_rest else "oscillating"
    names = ", ".join(found.suggested_variables)
    return [
        names,
        kind,
        f"{right} of {len(times)}",
        str(wrong),
        f"{worst:.1g}",
        f"{np.median(seconds):.2f} s",
        remark,
    ]


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.biomodels", description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="SBML files, or folders of them")
    paths = parser.parse_args().paths or [Path(__file__).parents[1] / "configs"]
    warnings.simplefilter("ignore", AccuracyWarning)
    print(
        "| file | d | free | p | given | states | right | wrongly converged | worst / tol | time | remark |"
    )
    print("| --- " * 11 + "|")
    for path in (
        file for each in paths for file in (sorted(each.glob("*.xml")) if each.is_dir() else [each])
    ):
        cells = [path.stem]
        try:
            problem = from_sbml(path)
            cells.append(str(problem.d))
            found = spectrum(problem)
            cells += [str(len(found.exponents)), str(found.suggested_p)]
            cells += judged(path, problem, found) if found.suggested_p else [""] * 6 + [found.message]
        except NairmError as error:
            cells += [""] * (10 - len(cells)) + [str(error)]
        print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()

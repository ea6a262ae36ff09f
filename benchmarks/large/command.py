"""One cold point of each large model, to 1e-6 with T: auto, in units of a solution by SciPy's BDF.

The unit is the processor time of BDF on the 128² Allen–Cahn model, over three time units at 1e-6. It is
measured before and after each point. Every measurement has a process of its own, and so its own peak memory.
"""

import argparse
import cProfile
import pstats
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any

import numpy as np

from benchmarks.large import models
from benchmarks.large.truth import truth
from benchmarks.timing import tolerance
from nairm_cli import solve_point

TIME = 3.0  # of the point
CASES: dict[str, Callable[[], models.Case]] = {
    "allen-cahn-128": partial(models.allen_cahn, 128),
    "allen-cahn-316": partial(models.allen_cahn, 316),
    "burgers-1024": partial(models.burgers, 1024),
    "navier-stokes-32": partial(models.navier_stokes, 32),
    "elements-jac": partial(models.finite_elements, 5, with_jacobian=True),
    "elements-linear": partial(models.finite_elements, 5, with_jacobian=False),
    "chain-20": partial(models.chain, 20),
    "chain-200": partial(models.chain, 200),
}
# Parts of a solve that do not overlap, by the file and name of the function that does them.
PARTS = {
    "far end": [("far_end.py", "linearised_slow_manifold"), ("far_end.py", "frozen_slow_manifold")],
    "frame": [("decoupling_sweep.py", "__init__")],
    "corrections": [("decoupling_sweep.py", "forward"), ("mesh_error.py", "_local_errors")],
    "scales": [("scaled_system.py", "fitted")],
    "scan for pulses": [("scan.py", "__call__")],
}


def unit() -> float:
    from scipy.integrate import solve_ivp

    problem, _, modal = models.allen_cahn(128)
    start = modal().state(modal().first)
    began = time.process_time()
    solve_ivp(problem.f, (0, 3), start, "BDF", jac=problem.jac, rtol=1e-6, atol=1e-6)
    return time.process_time() - began


def true_state(name: str) -> tuple[Any, float]:
    return truth(CASES[name]().modal(), TIME)


def measure(name: str, state: Any, profile: bool) -> dict[str, Any]:
    problem, given, _ = CASES[name]()
    values = {problem.variables[i]: state[i] for i in given}
    solve = partial(solve_point, problem, t=TIME, values=values, **tolerance(1e-6))
    profiler, began = cProfile.Profile(), time.process_time()
    point = profiler.runcall(solve) if profile else solve()
    seconds = time.process_time() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return {
        "d": problem.d,
        "point": f"{point.status} | {point.T:.3g} | {point.statistics['intervals']}",
        "errors": f"{np.abs(point.u - state).max():.1e} | {point.error_estimate:.1e}",
        "seconds": seconds,
        "peak": peak,
        "shares": shares(profiler) if profile else [],
    }


def shares(profiler: cProfile.Profile) -> list[float]:
    """Of the whole time: each of PARTS, and then the rest."""
    stats: Any = pstats.Stats(profiler).strip_dirs()
    found = [
        sum(row[3] for (file, _, function), row in stats.stats.items() if (file, function) in places)
        for places in PARTS.values()
    ]
    return [seconds / stats.total_tt for seconds in (*found, stats.total_tt - sum(found))]


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """The result from a fresh process."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def header(*names: str) -> None:
    print(f"| {' | '.join(names)} |\n{'| --- ' * len(names)}|", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.large", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(CASES)}; default: all")
    parser.add_argument("--profile", action="store_true", help="give the shares of the time instead")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(CASES):
        parser.error(f"there is no model {unknown.pop()}; choose from {', '.join(CASES)}")
    if arguments.profile:
        header("model", *PARTS, "the rest")
    else:
        header(
            "model", "d", "status", "T", "intervals", "error", "estimate", "truth's error", "s", "units", "MB"
        )
    units = [] if arguments.profile else [apart(unit)]
    for name in arguments.names or CASES:
        state, doubt = apart(true_state, name)
        found = apart(measure, name, state, arguments.profile)
        if arguments.profile:
            print(f"| {name} | {' | '.join(f'{share:.0%}' for share in found['shares'])} |", flush=True)
            continue
        units.append(apart(unit))
        cost = f"{found['seconds']:.3g} | {found['seconds'] / np.mean(units[-2:]):.1f} | {found['peak']:.0f}"
        print(
            f"| {name} | {found['d']:,} | {found['point']} | {found['errors']} | {doubt:.0e} | {cost} |",
            flush=True,
        )
    if units:
        print(f"\nThe unit took {min(units):.2f} to {max(units):.2f} s.")

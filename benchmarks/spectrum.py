"""All Lyapunov exponents of the KSE and of Lorenz-63: nairm beside lyapynov and jitcode.

Each starts from the same state of the attractor, and runs through the same transient and duration.
lyapynov gets nairm's own f and Jacobian, and the longest step that keeps its exponents within 1%.
jitcode compiles the equations to C, and gets tolerances about as loose as that allows.

The error is the largest relative one in the lower half of the spectrum, where the time steps show and
sampling noise hardly does. It is taken against a longer, tighter run of nairm, whose sum is checked
against the mean divergence.

The peers are the extra `bench`; jitcode needs a C compiler. With a checkout or git revision of nairm as
its argument, it races that release on the KSE instead, in turns and from eight states.
"""

import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import chdir
from functools import partial
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import scipy.integrate  # noqa: F401  (so that no timing includes its import)

from benchmarks.reduce_time import ROOT, checkout_of
from nairm_cli import Problem, get_problem, spectrum
from nairm_cli.numerics.arrays import Array
from nairm_cli.problems.equations import from_equations

MODES, XI = 16, 0.02991
REFERENCE_DURATIONS, REFERENCE_RTOL = 3, 1e-5
REPEATS, QUICK = 8, 3.0  # seconds
KSE_RUNS = f"""
import time, numpy, scipy.integrate, nairm_cli
problem = nairm_cli.get_problem("kse", modes={MODES})
for seed in range(5):  # the first pays for the imports
    start = problem.start + numpy.random.default_rng(SEED + seed).normal(0, 0.01, {MODES})
    began = time.process_time()
    nairm_cli.spectrum(problem, start=start, transient=5, duration=100)
    print(time.process_time() - began)
"""


class Case(NamedTuple):
    name: str
    problem: Problem
    start: Array
    symbolic: Callable[[Any], list[Any]]  # the rates, from jitcode's y
    transient: float
    duration: float
    lyapynov_step: float
    jitcode_interval: float  # between orthonormalisations
    jitcode_tolerance: float


def kse_rates(y: Any) -> list[Any]:
    def b(k: int) -> Any:
        return 0 if k == 0 or abs(k) > MODES else y(k - 1) if k > 0 else -y(-k - 1)

    return [
        (k**2 - XI * k**4) * b(k) + k / 2 * sum(b(m) * b(k - m) for m in range(-MODES, MODES + 1))
        for k in range(1, MODES + 1)
    ]


def lorenz_rates(y: Any) -> list[Any]:
    return [10 * (y(1) - y(0)), y(0) * (28 - y(2)) - y(1), y(0) * y(1) - 8 / 3 * y(2)]


def cases() -> list[Case]:
    kse = get_problem("kse", modes=MODES, xi=XI)
    lorenz = from_equations({"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"}, {}, {})
    return [
        Case(
            "KSE, 16 modes", kse, spectrum(kse, duration=20, count=1).u, kse_rates, 5, 100, 5e-4, 0.005, 1e-3
        ),
        Case("Lorenz-63", lorenz, np.array([-5.8, -8.2, 19.6]), lorenz_rates, 10, 1000, 0.04, 2.0, 1e-4),
    ]


def with_nairm(case: Case) -> Array:
    return spectrum(
        case.problem, start=case.start, transient=case.transient, duration=case.duration
    ).exponents


def with_lyapynov(case: Case) -> Array:
    from lyapynov import LCE, ContinuousDS

    problem, dt = case.problem, case.lyapynov_step
    system = ContinuousDS(
        case.start.copy(), 0.0, lambda u, t: problem.f(t, u), lambda u, t: problem.jac(t, u), dt
    )
    return LCE(system, problem.d, round(case.transient / dt), round(case.duration / dt), False)


def compiled(case: Case) -> Any:
    from jitcode import jitcode_lyap, y

    system = jitcode_lyap(case.symbolic(y), n_lyap=case.problem.d, verbose=False)
    with TemporaryDirectory() as empty, chdir(empty):  # or its build would read this project's pyproject.toml
        system.generate_f_C(simplify=False)
        system.compile_C()
    system.set_integrator("dopri5", rtol=case.jitcode_tolerance, atol=case.jitcode_tolerance**2)
    return system


def with_jitcode(case: Case, system: Any) -> Array:
    system.set_initial_value(case.start, 0.0)
    interval = case.jitcode_interval
    times = interval * np.arange(1, round((case.transient + case.duration) / interval) + 1)
    rates = np.array([system.integrate(t)[1] for t in times])
    return rates[times > case.transient].mean(axis=0)


def timed(function: Callable[[], Any]) -> tuple[Any, float]:
    """The least processor time, with that of a compiler in another process. A quick run is repeated."""
    seconds: list[float] = []
    while not seconds or (len(seconds) < REPEATS and min(seconds) < QUICK):
        began = time.process_time() + sum(os.times()[2:4])
        found = function()
        seconds.append(time.process_time() + sum(os.times()[2:4]) - began)
    return found, min(seconds)


def rows(case: Case) -> list[str]:
    reference = spectrum(
        case.problem, start=case.start, duration=REFERENCE_DURATIONS * case.duration, rtol=REFERENCE_RTOL
    )
    assert np.isclose(reference.exponents.sum(), reference.divergence, rtol=1e-6)
    results = {"nairm": timed(partial(with_nairm, case))}
    if find_spec("lyapynov"):
        results[f"lyapynov, dt = {case.lyapynov_step:g}"] = timed(partial(with_lyapynov, case))
    if find_spec("jitcode"):
        system, compiling = timed(partial(compiled, case))
        exponents, seconds = results["jitcode, once compiled"] = timed(partial(with_jitcode, case, system))
        results["jitcode, with compiling"] = exponents, compiling + seconds
    lines = []
    for tool, (exponents, seconds) in results.items():
        exponents = np.sort(exponents)[::-1]
        errors = np.abs(exponents / reference.exponents - 1)[-(case.problem.d // 2) :]
        lines.append(
            f"| {case.name}, duration {case.duration:g} | {tool} | {exponents[0]:.2f} | {errors.max():.3%} | "
            f"{seconds:.2f} | {seconds / results['nairm'][1]:.2f} |"
        )
    return lines


def against(release: str) -> None:
    with TemporaryDirectory() as scratch:
        sides = {
            release: (checkout_of(release, Path(scratch)), "auto"),
            "this one, with NumPy": (ROOT, "numpy"),
            "this one, with any extra": (ROOT, "auto"),
        }
        seconds: dict[str, list[float]] = {name: [] for name in sides}
        for seed, (name, (folder, backend)) in product((0, 5), sides.items()):
            command = [sys.executable, "-c", f"SEED = {seed}{KSE_RUNS}"]
            printed = subprocess.check_output(
                command, cwd=folder, env=os.environ | {"NAIRM_BACKEND": backend}
            )
            seconds[name] += map(float, printed.split()[1:])
    print("| nairm | mean seconds | times as fast |\n| --- | --- | --- |")
    for name, each in seconds.items():
        print(f"| {name} | {np.mean(each):.2f} | {np.mean(seconds[release]) / np.mean(each):.2f} |")


def main() -> None:
    if sys.argv[1:]:
        against(sys.argv[1])
        return
    print("| system | tool | λ₁ | error | seconds | time / nairm's |")
    print("| --- | --- | --- | --- | --- | --- |")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # jitcode remarks on its own build
        for case in cases():
            print("\n".join(rows(case)), flush=True)
    if missing := [name for name in ("lyapynov", "jitcode") if not find_spec(name)]:
        print(f'\nLeft out: {", ".join(missing)}. Install the peers with pip install ".[bench]".')


if __name__ == "__main__":
    main()

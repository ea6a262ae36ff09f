"""The exported files against the best integrator of the full system, at equal error, in processor time."""

import ctypes
import runpy
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.integrate import odeint, solve_ivp

from benchmarks.reduction.catalogue import SHAW_PIERRE, burnt
from benchmarks.reduction.catalogue import shaw_pierre as oscillator
from nairm_cli import Problem, ReducedModel, get_problem, reduce, spectrum

TOLERANCES = 10.0 ** -np.arange(2, 9, 0.5)  # of an integrator; each contender takes the loosest that serves
OUTPUTS = 21


def built(problem: Problem, **settings: object) -> ReducedModel:
    began, wall = time.process_time(), time.perf_counter()
    model = reduce(problem, **settings)
    print(
        f"{model.d} variables as {', '.join(model.coordinates)}: {model.status} in "
        f"{time.process_time() - began:.0f} s "
        f"({time.perf_counter() - wall:.0f} s on the clock), {model.solves} points, "
        f"{model.terms['rhs']} terms. "
        f"Errors {model.relative_error:.1e} and {model.relative_trajectory_error:.1e}. {model.message}",
        flush=True,
    )
    return model


class Exported:
    """reduced.py, and reduced.c compiled with driver.c. Both integrate y, and lift the last state."""

    def __init__(self, model: ReducedModel) -> None:
        self.model = model
        with tempfile.TemporaryDirectory() as folder:
            model.export(folder)
            self.python = runpy.run_path(f"{folder}/reduced.py")
            driver, library = Path(__file__).with_name("driver.c"), f"{folder}/driver.so"
            subprocess.run(
                ["cc", "-O2", "-shared", "-fPIC", "-I", folder, driver, "-o", library, "-lm"], check=True
            )
            self._follow = ctypes.CDLL(library).follow
        self._follow.argtypes = [ctypes.c_int, *[ctypes.c_void_p] * 4]
        self._u, self._sizes = np.empty(model.d), model.sizes[model.chart]

    def in_python(self, times: np.ndarray, start: np.ndarray, tolerance: float) -> np.ndarray:
        atol = tolerance * self._sizes
        y = odeint(self.python["rhs"], start, times, rtol=0, atol=atol, tfirst=True, mxstep=10**6)
        self.python["lift"](times[-1], y[-1])
        return y

    def in_c(self, times: np.ndarray, start: np.ndarray, tolerance: float) -> np.ndarray:
        y, atol = np.empty((len(times), len(start))), tolerance * self._sizes
        y[0], times = start, np.ascontiguousarray(times)
        if self._follow(len(times), times.ctypes.data, y.ctypes.data, atol.ctypes.data, self._u.ctypes.data):
            raise ValueError(f"The solution leaves the domain between t = {times[0]:g} and {times[-1]:g}.")
        return y

    def lifted(self, times: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.array([self.python["lift"](*each) for each in zip(times, y, strict=True)])


def cheapest(
    run: Callable[[float], np.ndarray], error: Callable[[np.ndarray], float], goal: float
) -> tuple[float, float]:
    """The least time at the loosest tolerance that meets the goal, and the error there."""
    for tolerance in TOLERANCES:
        try:
            reached = error(run(tolerance))
        except ValueError:  # so loose that it left the model's domain
            continue
        if reached <= goal:
            seconds: list[float] = []
            while len(seconds) < 2 or sum(seconds) < 0.5:
                began = time.process_time()
                run(tolerance)
                seconds.append(time.process_time() - began)
            return min(seconds), reached
    return np.inf, np.inf


def race(
    model: ReducedModel, times: np.ndarray, exact: np.ndarray, full: dict[str, Callable], goal: float
) -> None:
    """Errors are the worst at the times, as a share of each variable's size."""
    exported, start = Exported(model), exact[0, model.chart]

    def error(states: np.ndarray) -> float:
        return float((abs(states - exact) / model.sizes).max())

    rows = {name: cheapest(run, error, goal) for name, run in full.items()}
    best = min(seconds for seconds, _ in rows.values())
    for name, run in (
        ("reduced.py, odeint", exported.in_python),
        ("reduced.c, Dormand–Prince", exported.in_c),
    ):
        rows[name] = cheapest(
            lambda tol, run=run: run(times, start, tol), lambda y: error(exported.lifted(times, y)), goal
        )
    print("| | ms | error | times as fast |\n| --- | --- | --- | --- |")
    for name, (seconds, reached) in rows.items():
        print(f"| {name} | {1000 * seconds:.3g} | {reached:.1e} | {best / seconds:.3g} |", flush=True)


def chafee_infante(n: int | str = 10_000) -> None:
    problem = get_problem("chafee_infante", n=(n := int(n)))
    model = built(problem, over={f"u{n // 2}": [-1.2, 1.2]}, period="2*pi", tol=1e-4)
    times, start = np.linspace(0, 10 * 2 * np.pi, OUTPUTS), model.lift(0, [0.2])
    band = np.full((3, n), (np.pi / (n + 1)) ** -2)

    def banded(t: float, u: np.ndarray) -> np.ndarray:
        band[1] = 2 - 3 * u * u - 2 * band[0]
        return band

    def lsoda(tolerance: float) -> np.ndarray:
        options = {"rtol": tolerance, "atol": tolerance / 10, "mxstep": 10**6}
        return odeint(problem.f, start, times, Dfun=banded, ml=1, mu=1, tfirst=True, **options)

    def bdf(tolerance: float) -> np.ndarray:
        options = {"rtol": tolerance, "atol": tolerance / 10, "jac": problem.jac}
        return solve_ivp(problem.f, times[[0, -1]], start, "BDF", times, **options).y.T

    race(model, times, lsoda(1e-8), {"full, banded LSODA": lsoda, "full, sparse BDF": bdf}, 1e-4)


def kuramoto_sivashinsky(duration: float | str = 1000) -> None:
    problem = get_problem("kse", modes=16)
    settled = problem.flow(0.0, problem.start, 5.0, (1e-9, 1e-12)).at(5.0)
    model = built(problem, along=[settled], p=8, duration=60, margin=0.01, tol=1e-3)
    exported, sizes = Exported(model), model.sizes[model.chart]
    # Benettin's method: a neighbour is brought back to the same small distance after each unit of time.
    y, apart, growths = settled[model.chart], 1e-5, []
    direction, span = np.full(8, 8**-0.5), np.array([0.0, 1.0])
    for _ in range(int(duration)):
        y, neighbour = (exported.in_c(span, start, 1e-9)[-1] for start in (y, y + apart * sizes * direction))
        direction = (neighbour - y) / (apart * sizes)
        growths.append(np.log(np.linalg.norm(direction)))
        direction /= np.linalg.norm(direction)
    print(f"reduced.c, {len(growths)} time units: λ₁ = {np.mean(growths):.3f}", flush=True)
    for name, modes in (("full system", 16), ("flat Galerkin, 8 modes", 8)):
        found = spectrum(
            get_problem("kse", modes=modes), start=settled[:modes], count=1, transient=20, duration=100
        )
        print(f"{name}: λ₁ = {found.exponents[0]:.3f} ± {found.uncertainties[0]:.2g}", flush=True)


def shaw_pierre() -> None:
    problem = oscillator()
    model = built(problem, **SHAW_PIERRE | {"tol": 3e-6})
    times, worst = np.linspace(0, 10 * max(2 * np.pi, SHAW_PIERRE["period"]), 500), 0.0
    exported = Exported(model)
    for angle in np.linspace(0, 2 * np.pi, 8, endpoint=False):
        y = 0.22 * np.array([np.cos(angle), np.sin(angle)])
        full = odeint(problem.f, model.lift(0, y), times, rtol=1e-12, atol=1e-13, tfirst=True)
        worst = max(worst, abs(exported.lifted(times, exported.in_python(times, y, 1e-11)) - full).max())
    print(f"Largest difference over ten periods, from 8 starts: {worst:.1e} ({worst / 0.3:.1e} of the range)")

    def lsoda(tolerance: float) -> np.ndarray:
        return odeint(
            problem.f, full[0], times[::25], rtol=0, atol=0.3 * tolerance, tfirst=True, mxstep=10**6
        )

    race(model, times[::25], full[::25], {"full, odeint": lsoda}, 1e-5)


def methane() -> None:
    import cantera

    problem, start = burnt("gri30.yaml", 1.2e-3, T=1500, X={"CH4": 1, "O2": 2, "N2": 7.52})
    model = built(problem, along=[start], p=2, tol=1e-3)
    gas, times = cantera.Solution("gri30.yaml"), np.append(0, np.geomspace(1e-5, 1e-2, OUTPUTS - 1))
    start = problem.flow(0.0, start, 5e-5, (1e-10, 1e-20)).at(5e-5)  # by now it is on the manifold
    gas.TPY = start[-1], 101325, start[:-1]
    reactor = cantera.IdealGasConstPressureReactor(gas, clone=False)
    network = cantera.ReactorNet([reactor])

    def integrated(tolerance: float) -> np.ndarray:
        gas.TPY = start[-1], 101325, start[:-1]
        reactor.syncState()
        network.initial_time, network.rtol, network.atol = 0.0, tolerance, 1e-6 * tolerance
        states = [start]
        for t in times[1:]:
            network.advance(t)
            states.append(np.append(gas.Y, gas.T))
        return np.array(states)

    race(model, times, integrated(1e-10), {"full, Cantera's CVODES": integrated}, 1e-3)

"""A grid of 2,500 points to 1e-8: solve_points against single solves, and against CasADi's rootfinder.

CasADi solves the same Radau equations by Newton's method, each point from the one before, in one compiled
function. It is given what nairm has to find: the fewest intervals, and the T, that meet the tolerance on this
very grid. It estimates no error, and compiling is not counted. Times are CPU times, the least of a few turns.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.states import Array
from nairm_cli import Problem, from_equations, solve_point, solve_points
from nairm_cli.algorithms.points import batch
from nairm_cli.algorithms.points.api import PointsSolver
from nairm_cli.numerics.compiled import backend
from nairm_cli.numerics.radau import radau

SIDE = 50
TOLERANCE = {"rtol": 1e-8, "atol": 1e-8}
SINGLES = 40  # that are timed, spread over the grid
FORWARD = 24  # solutions, whose ends within the grid are truths
E_FOLDS = 32.0  # of the fast decay, before those ends
TURNS = 3
STAGES = 6
LENGTHS = (0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.2, 1.5, 2.0)  # times the batch's T: those tried for CasADi


class Model(NamedTuple):
    equations: dict[str, str]
    p: int
    span: tuple[float, float]  # of each of the first p variables
    decay: float  # the rate of the slowest fast direction


MODELS = {
    "Davis–Skodje": Model({"z": "-z", "y": "(-y + z/(1 + z))/0.05 - z/(1 + z)**2"}, 1, (0, 4), 20),
    "van der Pol with a lag": Model({"x": "v", "v": "(1 - s)*v/2 - x", "s": "25*(x**2 - s)"}, 2, (-1, 1), 25),
    "two masses": Model(
        {"x": "v", "v": "-x - v/10 - x**3/2 + y/2", "y": "w", "w": "-100*y - 14*w + 10*x**2 + 5*v"},
        2,
        (-1, 1),
        7,
    ),
    "forced oscillator": Model(
        {"a": "b", "b": "-a + cos(t)/2 + c/5", "c": "-10*c + a*b + sin(2*t)", "d": "-25*d + c**2 + a"},
        2,
        (-1, 1),
        10,
    ),
    "pendulum with four modes": Model(
        {
            "a": "b",
            "b": "-sin(a) + c/5",
            "c": "-8*c + a*b + d",
            "d": "-15*d + a**2 - e*b",
            "e": "-30*e + c*a + cos(b)",
            "f": "-100*f + d*e + b",
        },
        2,
        (-1, 1),
        8,
    ),
}


def grid_of(model: Model) -> Array:
    """(2500, p), there and back along the rows, so that each point is next to the one before."""
    if model.p == 1:
        return np.linspace(*model.span, SIDE**2)[:, None]
    values = np.stack(np.meshgrid(*[np.linspace(*model.span, SIDE)] * 2, indexing="ij"), axis=-1)
    values[1::2] = values[1::2, ::-1]
    return values.reshape(-1, 2)


def forward_truths(model: Model, problem: Problem) -> Array:
    """States (k, d) of the manifold at t = 0, within the grid."""
    span, starts = (-E_FOLDS / model.decay, 0.0), np.zeros((FORWARD, problem.d))
    starts[:, : model.p] = np.random.default_rng(0).uniform(*model.span, (FORWARD, model.p))
    ends = np.array(
        [solve_ivp(problem.f, span, u, "DOP853", rtol=1e-13, atol=1e-14).y[:, -1] for u in starts]
    )
    return ends[((model.span[0] < ends) & (ends < model.span[1]))[:, : model.p].all(axis=1)]


def casadi_grid(model: Model, problem: Problem, first: Array, T: float, n: int) -> tuple[Any, Array]:
    """The function from a guess and the values (p, 2500) to the points (d, 2500); and a guess for the first.

    The far end has f = 0 in the fast variables.
    """
    import casadi

    d, p, tableau, h = problem.d, model.p, radau(STAGES), T / n
    nodes, values = casadi.SX.sym("u", d, n * STAGES + 1), casadi.SX.sym("y", p)

    def f(t: float, u: Any) -> Any:
        names = {"t": t, "sin": casadi.sin, "cos": casadi.cos}
        names |= dict(zip(model.equations, casadi.vertsplit(u), strict=True))
        return casadi.vertcat(*(eval(text, names) for text in model.equations.values()))

    times = -T + h * (np.arange(n)[:, None] + tableau.c)
    residuals = [f(-T, nodes[:, 0])[p:]]
    for j in range(n):
        stages = nodes[:, j * STAGES + 1 : (j + 1) * STAGES + 1]
        rhs = casadi.horzcat(*(f(times[j, i], stages[:, i]) for i in range(STAGES)))
        rises = stages - casadi.repmat(nodes[:, j * STAGES], 1, STAGES)
        residuals.append(casadi.vec(h * rhs - rises @ tableau.A_inverse.T))
    equations = casadi.Function(
        "r", [casadi.vec(nodes), values], [casadi.vertcat(*residuals, nodes[:p, -1] - values)]
    )
    newton = casadi.rootfinder(
        "newton", "fast_newton", equations, {"abstol": 1e-9, "max_iter": 20, "error_on_fail": False}
    )
    guess, given = casadi.MX.sym("guess", nodes.numel()), casadi.MX.sym("given", p)
    solved = newton(guess, given)
    every = casadi.Function("step", [guess, given], [solved, solved[-d:]]).mapaccum(SIDE**2)
    grid = casadi.MX.sym("grid", p, SIDE**2)
    window = solve_point(problem, values=first, T=T, **TOLERANCE).window
    start = np.array([np.interp(np.append(-T, times), window.t, column) for column in window.u.T]).T.ravel()
    return casadi.Function("points", [guess, grid], [every(guess, grid)[1]]), start


def casadi_solver(
    model: Model, problem: Problem, T: float, exact: Array, folder: Path
) -> tuple[Callable, int]:
    """The compiled solve of the grid on the least mesh that gives the exact points (2500, d), and its n."""
    import casadi

    values, allowed = grid_of(model), TOLERANCE["atol"] + TOLERANCE["rtol"] * abs(exact)
    for n in range(2, 16):
        for share in LENGTHS:
            points, start = casadi_grid(model, problem, values[0], share * T, n)
            if (abs(np.array(points(start, values.T)).T - exact) <= allowed).all():
                code = casadi.CodeGenerator("points.c")
                code.add(points)
                code.generate(f"{folder}/")
                subprocess.run(
                    ["gcc", "-O2", "-march=native", "-shared", "-fPIC", "points.c", "-o", "points.so", "-lm"],
                    cwd=folder,
                    check=True,
                )
                compiled = casadi.external("points", str(folder / "points.so"))
                return lambda: compiled(start, values.T), n  # noqa: B023
    sys.exit("No mesh met the tolerance with CasADi.")


def cpu_seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def row(name: str, model: Model, folder: Path) -> str:
    problem, values = from_equations(model.equations), grid_of(model)
    truths = forward_truths(model, problem)
    checked = solve_points(problem, values=np.concatenate([truths[:, : model.p], values]), **TOLERANCE)
    error = abs(checked.u[: len(truths)] - truths).max()
    some = values[np.random.default_rng(0).choice(len(values), SINGLES)]
    works: list[Callable[[], object]] = [
        lambda: [solve_point(problem, values=each, **TOLERANCE) for each in some],
        lambda: solve_points(problem, values=values, **TOLERANCE),
    ]
    if with_peer := find_spec("casadi") and shutil.which("gcc"):
        exact = solve_points(problem, values=values, rtol=1e-10, atol=1e-10).u
        solver, n = casadi_solver(model, problem, float(np.median(checked.T)), exact, folder)
        works.append(solver)
    seconds = np.min([[cpu_seconds(work) for work in works] for _ in range(TURNS)], axis=0)
    single, together, *peer = 1e6 * seconds / [SINGLES, *[len(values)] * (len(works) - 1)]
    beside = f"{peer[0]:.0f} µs, n = {n} | {together / peer[0]:.2f}" if with_peer else "not installed | "
    return (
        f"| {name} | {problem.d} | {(checked.status == 'converged').mean():.0%} | {error:.0e} "
        f"| {single / 1000:.1f} ms | {together:.0f} µs | {single / together:.0f}× | {beside} |"
    )


def profile(model: Model) -> str:
    """The shares of a batch's time, as a table."""
    parts = {
        "single solves: the seed and the witnesses": (PointsSolver, "_solve"),
        "the leaders: factors and Newton's method": (batch, "newton"),
        "the members' iterations": (batch, "chord"),
        "the estimates": (batch, "estimate"),
    }
    spent = dict.fromkeys(parts, 0.0)

    def timed(name: str, function: Callable) -> Callable:
        def wrapper(*arguments: Any) -> Any:
            began = time.process_time()
            result = function(*arguments)
            spent[name] += time.process_time() - began
            return result

        return wrapper

    problem, values = from_equations(model.equations), grid_of(model)
    with ExitStack() as patches:
        for name, (owner, attribute) in parts.items():
            patches.enter_context(patch.object(owner, attribute, timed(name, getattr(owner, attribute))))
        total = sum(
            cpu_seconds(lambda: solve_points(problem, values=values, **TOLERANCE)) for _ in range(TURNS)
        )
    spent["groups, guesses and results"] = total - sum(spent.values())
    rows = [f"| {name} | {seconds / total:.0%} |" for name, seconds in spent.items()]
    return "\n".join(["| part of a batch | share |", "| --- | --- |", *rows])


def main() -> None:
    print(f"Back end: {(chosen := backend.for_work(np.inf))}\n")
    with backend.pinned(chosen):
        tables()


def tables() -> None:
    print("| model | d | converged | error | single | batch | gain | CasADi | batch / CasADi |")
    print("| --- " * 9 + "|")
    for name, model in MODELS.items():
        with tempfile.TemporaryDirectory() as scratch:
            print(row(name, model, Path(scratch)), flush=True)
    print(f"\n{profile(list(MODELS.values())[-1])}")


if __name__ == "__main__":
    main()

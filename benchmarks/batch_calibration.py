"""The calibration study's criteria, for the estimates of solve_points.

Each system gets a few batches at random tolerances. The estimates are judged only on the points that a batch
gave, and the share that converges on all. On some, every point is also solved singly, to compare sheets.
With --as-reduce, the batches have rough guesses and no witnesses.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import sympy
from threadpoolctl import threadpool_limits

from benchmarks.calibration.cases import TOLERANCES, Case
from benchmarks.calibration.catalogue import INERTIAL
from benchmarks.calibration.exact import ExactSystem, box
from benchmarks.calibration.forward import FORWARD, ForwardSystem
from benchmarks.calibration.gapless import GAPLESS, GaplessSystem
from benchmarks.calibration.outcome import Outcome, true_error
from benchmarks.calibration.report import criteria, figures
from benchmarks.calibration.system import Truth, generator
from benchmarks.states import EPSILON, Array
from nairm_cli import AccuracyWarning, Problem, SolveError, from_equations, solve_point, solve_points
from nairm_cli.algorithms.point.options import ManifoldOptions, SolverOptions
from nairm_cli.algorithms.points.api import Points, PointsSolver
from nairm_cli.algorithms.points.asked import Asked
from nairm_cli.algorithms.points.sheets import LEAST_BATCH
from nairm_cli.problems.family import Family, as_build

POINTS = 216  # in a batch, about
BATCHES = 2  # of each system; the second has a time for each point, where the system is forced
JITTER = 0.02  # of the states' spread: the neighbours that keep a forward solution's end company


@dataclass
class FormulaSystem:
    """Typed equations, whose manifold over the first variable is state(t, a, *parameters).

    With ranges of parameters, the second batch has a time and parameters for each point.
    """

    name: str
    problem: Problem
    state: Callable[..., Sequence[float]]
    span: tuple[float, float]
    times: tuple[float, float] = (0.0, 0.0)
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    scales = 1.0

    def closest(self, truth: Truth, u: Array, weights: Array) -> Array:
        return truth.u


def _after_pulse(t: float, a: float, height: float = 50, began: float = 0) -> list[float]:
    """n′ = −4 n + 50 a on 0 < t < 0.02, with a′ = −a/5."""
    on = np.clip(t := t - began, 0, 0.02)
    return [a, height * a * np.exp(-3.8 * t) * np.expm1(3.8 * on) / 3.8]


def _after_doses(t: float, a: float) -> list[float]:
    """n′ = 4 (a² − n) with a′ = −a/5, where n gains 2 at t = −0.5, and a gains 0.3 at t = 0."""
    dosed = a * np.exp(t / 5)
    return [a, (a * a + ((dosed - 0.3) ** 2 - dosed**2) * np.exp(-4 * t)) / 0.9 + 2 * np.exp(-4 * t - 2)]


def _after_kink(t: float, a: float) -> list[float]:
    return [a, a - 0.1 + 0.2 * np.exp(-10 * a) if a > 0 else 0.1 - a]


def _network(total: float = 5) -> Problem:
    """2A ⇌ B, fast, in a form with an exact manifold; and A → C. The total a + 2b + c is conserved."""
    a, b = "-a/5", "20*(a^2/4 - b) - a^2/10"
    own = from_equations({"a": a, "b": b, "c": f"-({a}) - 2*({b})"})
    return Problem(
        own.rates, own.jacobians, variables=["a", "b", "c"], batched=True, autonomous=True,
        start=[1, 1, total - 3], conserved="auto",
    )  # fmt: skip


def _planted(name: str, slow: str, height: str, rate: str, times: float, **ranges: Any) -> FormulaSystem:
    """a′ = slow, where n = height attracts at that rate. All are formulas in t, a and the parameters."""
    names = {each: sympy.Symbol(each) for each in ("t", "a", *ranges)}
    h = sympy.sympify(height, names)
    carried = h.diff(names["t"]) + h.diff(names["a"]) * sympy.sympify(slow, names)
    equations = {"a": slow, "n": f"{carried} - ({rate})*(n - ({h}))"}
    problem = from_equations(equations, {key: low for key, (low, _) in ranges.items()})
    state = sympy.lambdify(list(names.values()), [names["a"], h])
    return FormulaSystem(name, problem, state, (0.2, 1.5), (0, times), ranges)


def _bursts(k: float = 3) -> Problem:
    """A Python model whose fast variable follows smooth bursts, which a window may just miss."""

    def f(t: Array, u: Array) -> Array:
        burst = np.exp(k * (np.cos(t) - 1))
        return np.column_stack([-u[:, 0] / 5, -8 * u[:, 1] + (7.8 - k * np.sin(t)) * burst * u[:, 0]])

    return Problem(f, variables=["a", "n"], batched=True)


def _family(build: Callable[..., Problem]) -> Problem:
    return as_build(build)({})


_PULSED = from_equations({"a": "-a/5", "n": "-4*n + h*a*(t > s)*(t < s + 0.02)"}, {"h": 50, "s": 0})
_DOSED = from_equations(
    {"a": "-a/5", "n": "4*(a^2 - n)"},
    doses=[{"to": "n", "amount": 2, "at": -0.5}, {"to": "a", "amount": 0.3, "at": 0}],
)
# Given n, this manifold has three sheets for |n| < 0.38.
_FOLD = ExactSystem("fold", {"a": "-a/50"}, {"n": "-20*n"}, ["a**3 - a"], 20, box((-1.5, 1.5)))
_CUSP = ExactSystem(
    "cusp", {"a": "-a/50", "b": "-b/40"}, {"n": "-20*n"}, ["a**3 - b*a"], 20, box((-1.5, 1.5), (-1, 1.5))
)
CHARTS = {"fold": (1,), "cusp": (1, 2)}
SYSTEMS: list[Any] = [
    *INERTIAL,
    *FORWARD,
    _FOLD,
    _CUSP,
    ExactSystem("growing-past", {"a": "-a"}, {"n": "-4*n"}, ["a**2"], 2, box((-1, 1))),
    ExactSystem("varying-rate", {"a": "-tanh(a)/10"}, {"n": "-exp(2*a)*n"}, ["sin(a)"], 1, box((0.5, 3))),
    FormulaSystem("pulse-inside", _PULSED, _after_pulse, (-1, 1), (0.01, 1)),
    FormulaSystem("pulse-long-ago", _PULSED, _after_pulse, (-1, 1), (2, 7)),
    FormulaSystem("dose-at", _DOSED, _after_doses, (-1, 1)),
    FormulaSystem("dose-inside", _DOSED, _after_doses, (-1, 1), (0.01, 1)),
    FormulaSystem("dose-long-ago", _DOSED, _after_doses, (-1, 1), (2, 7)),
    FormulaSystem("kink", from_equations({"a": "1", "n": "10*(abs(a) - n)"}), _after_kink, (-1, 2)),
    FormulaSystem("conserved", _network(), lambda t, a: [a, a * a / 4, 5 - a - a * a / 2], (0.1, 2)),
    _planted("rate-and-time", "cos(t)/2 - a/5", "c*sin(a + t)", "k", 20, k=(5, 200), c=(-2, 2)),
    _planted("frequency", "-a/5", "a**2*cos(w*t)", "15*(1 + n**2)", 1000, w=(0.1, 6)),
    _planted("saturation", "r - a/3", "a/(K + a)", "60*(K + a)", 0, r=(0, 0.5), K=(0.3, 3)),
    _planted("spells-of-growth", "-a/20", "sin(a) + a*cos(t)", "k*(1 + e*cos(3*t))", 7, k=(6, 12), e=(0, 2)),
    _planted("gaussian", "-a/5", "a + a*exp(-((t - s)/0.2)**2)", "12", 12, s=(1, 3)),
    FormulaSystem("pulses", _PULSED, _after_pulse, (-1, 1), (0, 25), {"h": (1, 5000), "s": (0, 1)}),
    FormulaSystem("pulse-heights", _PULSED, _after_pulse, (-1, 1), (0.5, 0.5), {"h": (1, 5000)}),
    FormulaSystem(
        "bursts", _family(_bursts), lambda t, a, k: [a, a * np.exp(k * (np.cos(t) - 1))], (-1, 1), (0, 13),
        {"k": (1, 12)},
    ),
    FormulaSystem(
        "totals", _family(_network), lambda t, a, total: [a, a * a / 4, total - a - a * a / 2], (0.1, 2),
        ranges={"total": (5, 50)},
    ),
    *(system for system in GAPLESS if system.kind == "inertial"),
]  # fmt: skip


def _grid(low: Array, high: Array, count: int = POINTS) -> Array:
    axes = np.linspace(low, high, round(count ** (1 / len(low)))).T
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(low))


def _parameters(system: Any, seed: int, number: int) -> dict[str, Array]:
    """Three sets in the first batch, and one for each point in the others."""
    rng, ranges = generator(system.name, seed, number, 2), getattr(system, "ranges", {})
    return {
        name: np.resize(rng.uniform(*ends, POINTS if number else 3), POINTS) for name, ends in ranges.items()
    }


def _rows(system: Any, seed: int, number: int) -> tuple[tuple[int, ...], Array, Array, list[Truth | None]]:
    """The given variables, their values (m, p), the times (m,), and the truths where there are any."""
    rng = generator(system.name, seed, number)
    if isinstance(system, GaplessSystem):
        values = _grid(np.full(system.p, 0.3), np.ones(system.p), LEAST_BATCH)
        return tuple(range(system.p)), values, np.zeros(len(values)), [None] * len(values)
    if isinstance(system, ForwardSystem):
        known = system.truths(seed + number)
        ends = np.array([truth.u[list(system.chart)] for truth in known])
        others = np.repeat(ends, 5, axis=0)
        others += JITTER * rng.uniform(-1, 1, others.shape) * np.minimum(ends.std(axis=0), abs(others))
        values = np.concatenate([ends, others])
        return system.chart, values, np.zeros(len(values)), [*known, *[None] * len(others)]
    if isinstance(system, FormulaSystem):
        values = _grid(*np.array(system.span)[:, None])
        t = np.resize(rng.uniform(*system.times, 1 + number * (POINTS if system.ranges else 2)), len(values))
        columns = t, values[:, 0], *_parameters(system, seed, number).values()
        states = np.array([system.state(*each) for each in zip(*columns, strict=True)])
        rounding = 8 * EPSILON * np.maximum(abs(states), 1) * (1 + t[:, None] * bool(system.ranges))  # of ω t
        return (0,), values, t, [Truth(*each, (0,)) for each in zip(t, states, rounding, strict=True)]
    drawn, times = system.points(rng), system.times(rng)[:, 0]
    along = _grid(drawn.min(axis=0), drawn.max(axis=0))
    if system.name == "lorenz-63":  # far from its attractor, the past grows beyond reach
        along = _grid(drawn[0] - 1, drawn[0] + 1)
    if "blow-up" in system.name:  # from well within reach to just beyond it; limited solves are slow
        along = np.geomspace(drawn.min() / 3, np.median(drawn) / 2, POINTS // 3)[:, None]
    together = not number or system.problem.autonomous or system.disguise.turn
    t = system.disguise.time * (
        times[0] + (0 if together else rng.uniform(0, 1, len(along))) + 0 * along[:, 0]
    )
    level = np.zeros(len(system.across))
    known = [system.truth(*each, level, level) for each in zip(t, along, strict=True)]
    chart = CHARTS.get(system.name, known[len(known) // 2].chart)
    values = np.array([truth.u[list(chart)] for truth in known])
    return chart, values, t, [replace(truth, chart=chart) for truth in known]


@dataclass
class Findings:
    """Of one system's batches."""

    name: str
    outcomes: list[Outcome]  # a single solve's has no error, so that only its status counts
    points: int = 0
    batched: int = 0
    compared: int = 0  # with single solves
    astray: int = 0  # on another sheet than the single solve, or converged where that is not
    seconds: float = 0.0


def _as_reduce(
    problem: Problem, values: dict, t: Array, parameters: dict, truths: list, **settings: Any
) -> Points:
    """Without witnesses, from guesses that are a few percent off. What no batch settles has no status."""
    states = np.array([truth.u for truth in truths])
    guess = states * (1 + JITTER * np.random.default_rng(0).standard_normal(states.shape))
    rows, sets = np.column_stack([*values.values()]), np.column_stack([t, *parameters.values()])[:, 1:]
    asked = Asked(Family(problem, list(parameters)), list(values), rows, t, sets)
    solver = PointsSolver(asked, ManifoldOptions.checked({}), SolverOptions.checked(settings), guess)
    solver.is_witnessed = False
    return solver.together()


def examine(system: Any, seed: int, batches: int = BATCHES, as_reduce: bool = False) -> Findings:
    """Solve the system's batches, by default through the public API."""
    found = Findings(system.name, [])
    for number in range(1 if isinstance(system, GaplessSystem) else batches):
        chart, values, t, truths = _rows(system, seed, number)
        rtol = float(generator(system.name, seed, number, 1).choice(TOLERANCES))
        settings = {"rtol": rtol, "atol": rtol * float(np.min(getattr(system, "scales", 1.0)))}
        names, began = [system.problem.variables[i] for i in chart], time.process_time()
        given, parameters = dict(zip(names, values.T, strict=True)), _parameters(system, seed, number)
        if not as_reduce:
            many = solve_points(system.problem, values=given, t=t, parameters=parameters, **settings)
        elif all(truths) and system.name not in CHARTS:
            many = _as_reduce(system.problem, given, t, parameters, truths, **settings)
        else:
            continue
        found.seconds += time.process_time() - began
        found.points, found.batched = found.points + len(many), found.batched + many.batched.sum()
        for i, truth in enumerate(truths):
            if not many.status[i]:
                continue
            case = Case(
                system, i, settings | {"t": t[i], "values": dict(zip(names, values[i], strict=True))}, truth
            )
            outcome = Outcome(case, many.status[i], many.message[i], 0.0, many.T[i], many.error_estimate[i])
            if truth is not None and many.batched[i]:
                error, off = true_error(case, many.u[i])
                outcome = replace(outcome, error=error, tolerances_off=off)
            if truth is not None or isinstance(system, GaplessSystem):
                found.outcomes.append(outcome)
            if many.batched[i] and (system.name in CHARTS or "blow-up" in system.name):
                found.compared += 1
                found.astray += not _agrees_with_single(case, many.u[i])
    return found


def _agrees_with_single(case: Case, u: Array) -> bool:
    try:
        point = solve_point(case.system.problem, **case.settings)
    except SolveError:
        return False
    return bool((abs(point.u - u) <= 3 * (case.tolerance(u) + point.errors)).all())


def lines(findings: Sequence[Findings]) -> Iterator[str]:
    """The verdict, in Markdown."""
    points, batched, compared, astray = np.sum(
        [[f.points, f.batched, f.compared, f.astray] for f in findings], 0
    )
    yield f"\n{batched:,} of {points:,} points came from batches, on {len(findings)} systems.\n"
    yield "| figure | found | wanted | met |\n| --- | --- | --- | --- |"
    for row in criteria(figures([outcome for each in findings for outcome in each.outcomes]))[:-1]:
        yield f"| {row.name} | {row.found} | {row.wanted} | {'yes' if row.met else 'NO'} |"
    yield f"| at odds with the single solve, of {compared} | {astray} | 0 | {'NO' if astray else 'yes'} |"


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.batch_calibration", description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="another seed gives fresh cases")
    parser.add_argument("--without", nargs="+", default=[], metavar="SYSTEM")
    parser.add_argument("--only", nargs="+", choices=[system.name for system in SYSTEMS], metavar="SYSTEM")
    parser.add_argument("--as-reduce", action="store_true", help="the systems whose points are all known")
    options = parser.parse_args()
    warnings.simplefilter("ignore", AccuracyWarning)
    print("| system | from batches | estimate ≥ error | least ratio | median ratio | worst error / tolerance "
          "| converged within reach | seconds |\n" + "| --- " * 8 + "|")  # fmt: skip
    findings = []
    with threadpool_limits(1):
        for system in SYSTEMS:
            if system.name in (options.only or [system.name]) and system.name not in options.without:
                if not (own := examine(system, options.seed, as_reduce=options.as_reduce)).points:
                    continue
                findings.append(own)
                shown = figures(own.outcomes)
                numbers = (shown.covered, shown.least_ratio, shown.median_ratio, shown.most_tolerances_off)
                cells = [f"{x:.3g}".replace("nan", "") for x in (*numbers, shown.converged, own.seconds)]
                print(f"| {own.name} | {own.batched} of {own.points} | {' | '.join(cells)} |", flush=True)
    print(*lines(findings), sep="\n")


if __name__ == "__main__":
    main()

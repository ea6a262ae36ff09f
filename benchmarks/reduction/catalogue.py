"""Systems to reduce, each with a truth that owes nothing to nairm's solver."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import sympy

from nairm_cli import Problem, from_cantera, from_equations, get_problem


@dataclass(frozen=True)
class Case:
    """exact(t, y, parameters) gives the full states (m, d). Without it, the truth is a forward solution that
    has had `settle` units of time to reach the manifold."""

    problem: Callable[[], Problem]
    settings: dict[str, Any]
    exact: Callable[..., Any] | None = None
    settle: float = 0.0
    reducible: bool = True  # False where the domain holds a fold, or has no manifold
    samples: int = 200  # forward solutions


def planted(
    slow: dict[str, str], graph: dict[str, tuple[str, float]], values: dict | None = None, **settings: Any
) -> Case:
    """A system on which x = h(t, y) attracts at the given rate: x' = dh/dt − rate (x − h)."""
    names = {name: sympy.Symbol(name) for name in ("t", *slow, *graph, *(values or ()))}
    rates = {name: sympy.sympify(text, names) for name, text in slow.items()}
    heights = {name: sympy.sympify(text, names) for name, (text, _) in graph.items()}
    for name, h in heights.items():
        carried = h.diff(names["t"]) + sum(h.diff(names[y]) * rates[y] for y in slow)
        rates[name] = carried - graph[name][1] * (names[name] - h)
    arguments = [names[name] for name in ("t", *slow, *(values or ()))]
    function = sympy.lambdify(arguments, list(heights.values()))

    def exact(t: Any, y: Any, parameters: Any) -> Any:
        return np.column_stack([y, *np.broadcast_arrays(t, *function(t, *y.T, *parameters.T))[1:]])

    return Case(
        partial(from_equations, {name: str(rate) for name, rate in rates.items()}, values), settings, exact
    )


def typed(
    equations: dict[str, str],
    settle: float,
    keys: dict | None = None,
    reducible: bool = True,
    **settings: Any,
) -> Case:
    return Case(partial(from_equations, equations, **(keys or {})), settings, None, settle, reducible)


def shaw_pierre(damping: float = 0.03) -> Problem:
    """Shaw and Pierre's two masses between three springs, one of them cubic, with the first mass forced."""
    equations = {
        "x": "v",
        "v": "-2*x + y - c*(2*v - w) - 0.5*x^3 + 0.02*cos(1.3*t)",
        "y": "w",
        "w": "x - 2*y - c*(2*w - v)",
    }
    return from_equations(equations, {"c": damping})


def burnt(mechanism: str, t: float, **mixture: Any) -> tuple[Problem, Any]:
    """An adiabatic reactor, and its state at a time after ignition."""
    problem = from_cantera(mechanism, reactor="adiabatic", P=101325, **mixture)
    return problem, problem.flow(0.0, problem.start, t, (1e-10, 1e-20)).at(t)


def _hydrogen() -> Case:
    problem, start = burnt("h2o2.yaml", 1e-4, T=1200, X={"H2": 2, "O2": 1, "N2": 3.76})
    return Case(lambda: problem, {"along": [start], "p": 1, "tol": 1e-4}, settle=3e-5, samples=60)


SHAW_PIERRE = {"over": {"x": [-0.3, 0.3], "v": [-0.3, 0.3]}, "period": 2 * np.pi / 1.3, "tol": 1e-5}
UNIT = {"y": [-1, 1]}
ENZYME = {"S": "-k1*E*S + C", "E": "-k1*E*S + 2*C", "C": "k1*E*S - 2*C", "P": "C"}
ROBERTSON = {"A": "-0.04*A + 1e4*B*C", "B": "0.04*A - 1e4*B*C - 3e7*B^2", "C": "3e7*B^2"}
VAN_DER_POL = {"y": "-x", "x": "100*(y + x - x^3/3)"}

CASES: dict[str, Callable[[], Case]] = {
    "davis-skodje": lambda: planted({"y": "-y"}, {"x": ("y/(1 + y)", 10)}, over={"y": [0, 0.9]}, tol=1e-8),
    "stiff coupling": lambda: planted(
        {"y": "1 - y + 3e4*(x - log(1 + y))"}, {"x": ("log(1 + y)", 1e5)}, over={"y": [0.1, 4]}, tol=1e-7
    ),
    "runge": lambda: planted({"y": "-y/2 + x/10"}, {"x": ("1/(1 + 25*y**2)", 200)}, over=UNIT, tol=1e-6),
    "narrow bump": lambda: planted(
        {"y": "-y"}, {"x": ("y + exp(-((y - 0.37)/0.03)**2)/50", 3000)}, over=UNIT, tol=1e-4
    ),
    "square root": lambda: planted(
        {"y": "y*(1 - y)"}, {"x": ("sqrt(y)", 50)}, over={"y": [0.01, 1.2]}, tol=1e-5
    ),
    "scales": lambda: planted(
        {"a": "b", "b": "-a - b/5"},
        {"x": ("1e-9*sin(3*a)*cos(2*b)", 60), "z": ("1e6*exp(a*b)", 90)},
        over={"a": [-1, 1], "b": [-1, 1]},
        tol=1e-6,
    ),
    "four coordinates": lambda: planted(
        {"a": "b", "b": "-a - b/3", "c": "-c + a*x/5", "e": "c - e"},
        {"x": ("tanh(a/2 + b*c/3) + e**2", 80)},
        over={name: [-1, 1] for name in "abce"},
        tol=1e-3,
    ),
    "two parameters": lambda: planted(
        {"y": "r - y - x/4"},
        {"x": ("y/(K + y)", 100)},
        {"r": 1, "K": 1},
        over={"y": [0, 2]},
        parameters={"r": [0.5, 1.5], "K": [0.5, 2]},
        tol=1e-5,
    ),
    "two periods": lambda: planted(
        {"y": "-y + cos(t)/2 + x/10"},
        {"x": ("y*cos(t) + sin(sqrt(2)*t + y)", 40)},
        over=UNIT,
        period=[2 * np.pi, 2 * np.pi / np.sqrt(2)],
        tol=1e-5,
    ),
    "brief pulse": lambda: planted(
        {"y": "-y/5"}, {"x": ("y**2 + y*exp(-((t - 6.3)/0.05)**2)", 50)}, over=UNIT, t=[0, 20], tol=1e-4
    ),
    "step input": lambda: typed(
        {"y": "-y + x/2", "x": "200*(sin(y) + heaviside(t - 1) - x)"},
        0.12,
        over={"y": [0, 2]},
        t=[0, 2],
        tol=1e-4,
    ),
    "square wave": lambda: typed(
        {"y": "-y + x/2", "x": "40*(y^2/2 + sign(sin(t))/2 - x)"}, 0.6, over=UNIT, period="2*pi", tol=1e-3
    ),
    "enzyme": lambda: typed(
        ENZYME,
        2.0,
        {"parameters": {"k1": 10}, "start": [2, 0.05, 0, 0], "conserved": "auto"},
        over={"S": [0.2, 1.9]},
        parameters={"k1": [8, 20]},
        tol=1e-5,
    ),
    "robertson": lambda: typed(
        ROBERTSON, 0.02, {"start": [1, 0, 0], "conserved": "auto"}, over={"A": [0.1, 0.95]}, tol=1e-6
    ),
    "weak real gap": lambda: planted({"y": "-y"}, {"x": ("-2*y**2 + y**3", 1.5)}, over=UNIT, tol=1e-6),
    "gap that closes": lambda: planted(
        {"y": "-y - y**3"}, {"x": ("1/(1 + y)", 2.5)}, over={"y": [0, 1]}, tol=1e-5
    ),
    "passing through": lambda: planted(
        {"y": "-y - y**3/10"}, {"x": ("sin(y)", 8)}, over={"y": [0.3, 2]}, tol=1e-5
    ),
    "shaw-pierre": lambda: Case(shaw_pierre, SHAW_PIERRE, settle=150, samples=60),
    "limit cycle": lambda: typed(
        {"a": "1 - 4*a + a^2*b + (w - a)/5", "b": "3*a - a^2*b", "w": "500*(a + a*b/10 - w)"},
        0.04,
        along=[[1, 1, 0]],
        p=2,
        tol=1e-4,
    ),
    "hydrogen": _hydrogen,
    "chafee-infante": lambda: Case(
        partial(get_problem, "chafee_infante", n=200),
        {"over": {"u100": [-1.2, 1.2]}, "period": "2*pi", "tol": 1e-3},
        settle=4.0,
        samples=40,
    ),
    "slow branch": lambda: typed(VAN_DER_POL, 0.08, {"start": [2, 2.3]}, over={"y": [0.8, 3]}, tol=1e-6),
    "fold": lambda: typed(VAN_DER_POL, 0.15, {"start": [2, 2.3]}, False, over={"y": [-2, 3]}, tol=1e-4),
    "repelling part": lambda: typed(
        {"y": "-y/10", "x": "20*(y - 0.5)*(x - 1)"}, 4.0, None, False, over=UNIT, tol=1e-4
    ),
    "no gap": lambda: typed({"y": "-y + 3*x", "x": "-3*y - x"}, 1.0, None, False, over=UNIT, tol=1e-4),
    "fast coordinate": lambda: typed({"y": "-10*y", "x": "-x + y^2"}, 1.0, None, False, over=UNIT, tol=1e-4),
}

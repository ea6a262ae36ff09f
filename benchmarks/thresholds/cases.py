"""Thresholds whose values are exact, or come from SciPy on equations that are written out a second time.

The models with names are modelled on published ones.
"""

from collections.abc import Callable, Sequence
from math import atan, cosh, e, exp, log, pi, sin, sqrt, tanh
from typing import Any, NamedTuple

from scipy.optimize import brentq
from scipy.special import jnp_zeros


class Peer(NamedTuple):
    """The same question, as one would put it to SciPy."""

    f: Callable[..., Sequence[float]]  # of t, u and the parameter
    start: Sequence[float]
    times: Sequence[float]  # the first, any jumps, and one by which the fate shows
    tipped: Callable[[float, Any], float]  # of t and u; once positive, it stays so
    method: str = "DOP853"  # for the true value


class Case(NamedTuple):
    problem: dict[str, Any]  # for from_equations
    settings: dict[str, Any]
    exact: float | None = None
    peer: Peer | None = None
    edge: Sequence[float] | None = None  # where it is known


def case(equations: Any, start: Any, between: Any, t: Any, *rest: Any, **more: Any) -> Case:
    """The parameter is a."""
    settings = {"parameter": "a", "between": between, "t": t, "tips": more.pop("tips", None)}
    return Case(
        {"equations": equations, "start": start, "parameters": {"a": between[0]}, **more}, settings, *rest
    )


def _crossing(push: float) -> float:
    """The time that x' = x² − 1 + push takes from −1 to 1."""
    return 2 * atan(1 / sqrt(push - 1)) / sqrt(push - 1)


def _shift(t: float, u: Any, a: float) -> list[float]:
    return [(u[0] + 2.5 * (tanh(2.5 * a * t) + 1)) ** 2 - 1]


def _well(t: float, u: Any, a: float) -> list[float]:
    return [u[1], u[0] - u[0] ** 3 - 0.5 * u[1] + a * exp(-t * t)]


def _cessi(t: float, u: Any, a: float) -> list[float]:
    exchange = 1 + 6.2 * (u[0] - u[1]) ** 2
    return [-360 * (u[0] - 1) - exchange * u[0], 1.1 + a * exp(-((t - 4) ** 2) / 2) - exchange * u[1]]


def _stommel(t: float, u: Any, a: float) -> list[float]:
    flow = abs(u[0] - u[1])
    return [3 - u[0] * (1 + flow), 1 - a / cosh(t / 2) ** 2 - u[1] * (0.3 + flow)]


def _switch(t: float, u: Any, a: float) -> list[float]:
    return [4 / (1 + u[1] ** 2) - u[0] + 3 * exp(-((t / a) ** 2)), 4 / (1 + u[0] ** 2) - u[1]]


def _compost(t: float, u: Any, a: float) -> list[float]:
    respiration = 0.01 * u[1] * exp(log(2.5) / 10 * min(u[0], 500))
    return [(respiration - 0.1295 * (u[0] - a * t)) / 0.064, 1.055 - respiration]


def _neuron(t: float, u: Any, a: float) -> list[float]:
    return [u[0] - u[0] ** 3 / 3 - u[1] + a * exp(-t * t), 0.08 * (u[0] + 0.7 - 0.8 * u[1])]


def _shaken(t: float, u: Any, a: float) -> list[float]:
    return [u[0] - u[0] ** 3 + 0.2 * sin(2 * t) + a * exp(-t * t)]


def _snowball(t: float, u: Any, a: float) -> list[float]:
    albedo = 0.5 - 0.2 * tanh((u[0] - 265) / 10)
    return [342 * (1 - a * exp(-((t / 0.5) ** 2))) * (1 - albedo) - 3.46e-8 * u[0] ** 4]


def _generator(t: float, u: Any, a: float) -> list[float]:
    return [u[1], 0.5 - (1 - exp(-((t / a) ** 4))) * sin(u[0]) - 0.6 * u[1]]


def _runaway(t: float, u: Any, a: float) -> list[float]:
    rate = u[1] * exp(u[0] / (1 + 0.03 * u[0]))
    return [a * rate - u[0], -0.02 * rate]


def _membrane(t: float, u: Any, a: float) -> list[float]:
    V, w = u
    current = 2.2 * (1 + tanh((V + 1.2) / 18)) * (V - 120) + 8 * w * (V + 84) + 2 * (V + 60)
    gate = 0.04 * cosh((V - 2) / 60) * ((1 + tanh((V - 2) / 30)) / 2 - w)
    return [(a * exp(-((t / 3) ** 2)) - current) / 20, gate]


def _flutter(t: float, u: Any, a: float) -> list[float]:
    growth = -0.2 + (square := u[0] ** 2 + u[1] ** 2) - square**2
    return [growth * u[0] - 2 * u[1] + a * exp(-4 * t * t), growth * u[1] + 2 * u[0]]


def _cascade(t: float, u: Any, a: float) -> list[float]:
    return [a * exp(-t * t) + 3 * u[2] ** 2 / (1 + u[2] ** 2) - u[0], 200 * (u[0] - u[1]), (u[1] - u[2]) / 2]


SECH = "x^2 - 1 + a/cosh(t)^2"  # with x = −ψ'/ψ, a Pöschl–Teller well whose bound state has the energy −1
RADIAL = "(x^2 + y^2 - 1/4)*(1 - x^2 - y^2)"

CASES = {
    # Rate-induced tipping by a shift of m = 5, which is critical at 4/(m (m − 2)).
    "smooth shift": case(
        {"x": "(x + 2.5*(tanh(2.5*a*t) + 1))^2 - 1"},
        [-1],
        [0.2, 0.5],
        [-40, 40],
        4 / 15,
        Peer(_shift, [-1], [-40, 60], lambda t, u: u[0] - 2),
        [-4],
    ),
    "linear shift": case(
        {"x": "(x + min(max(a*t, 0), 3))^2 - 1"},
        [-1],
        [1.1, 4],
        [-1, 5],
        brentq(lambda a: _crossing(a) - 3 / a, 1.1, 4, xtol=1e-15),
        None,
        [-2],
    ),
    "length of a pulse": case(
        {"x": "x^2 - 1 + 3*(0 < t < a)"}, [-1], [0.1, 2], [-1, 3], _crossing(3), None, [1]
    ),
    "height of a pulse": case({"x": SECH}, [-1], [1, 3.5], [-20, 20], 2, None, [1]),
    "that, in odd units": case(
        {"x": "((x*1e12 - 300)^2 - 1 + 1e-9*a/cosh(t/1e6)^2)*1e-18"},
        [299e-12],
        [1e9, 3.5e9],
        [-2e7, 2e7],
        2e9,
        None,
        [301e-12],
    ),
    "from a table": case(
        {"x": "x^2 - 1 + a*F"},
        [-1],
        [1.5, 9],
        [-1, 2],
        brentq(lambda a: _crossing(a) - 1, 1.5, 9, xtol=1e-15),
        None,
        [1],
        inputs={"F": ([-1, 0, 1, 2], [0, 1, 0, 0], "step")},
    ),
    "dose, Allee effect": case(
        {"x": "x*(1 - x)*(x - 0.3)"},
        [0],
        [0.1, 1],
        [0, 2],
        0.3,
        None,
        [0.3],
        doses=[{"to": "x", "amount": "a", "at": 1}],
    ),
    "unstable cycle": case(
        {"x": f"x*{RADIAL} - 3*y", "y": f"y*{RADIAL} + 3*x"},
        [0, 0],
        [0.2, 0.9],
        [0, 2],
        0.5,
        doses=[{"to": "x", "amount": "a", "at": 1}],
    ),
    "fold": case({"x": "x - x^3 + a*(1 + tanh(t))/2"}, [-1], [0.1, 0.6], [-20, 20], 2 / sqrt(27)),
    "peak that touches": case({"x": "-x + a*exp(-t)"}, [0], [1, 4], [0, 10], e, tips="x > 1"),
    "peak of a swing": case(
        {"x''": "-x - x'"}, {"x": 0, "x'": "a"}, [1, 4], [0, 10], exp(pi / sqrt(27)), tips="x > 1 or x < -1"
    ),
    "double well": case(
        {"x": "v", "v": "x - x^3 - v/2 + a*exp(-t^2)"},
        [-1, 0],
        [0.3, 1.2],
        [-7, 7],
        None,
        Peer(_well, [-1, 0], [-7, 60], lambda t, u: u[0] - 0.5),
        [0, 0],
    ),
    "Cessi's ocean": case(
        {"T": "-360*(T - 1) - exchange*T", "S": "1.1 + a*exp(-(t - 4)^2/2) - exchange*S"},
        [1, 0.24],
        [0.2, 0.6],
        [0, 12],
        None,
        Peer(_cessi, [1, 0.24], [0, 50], lambda t, u: (u[1] - 0.9) if t > 10 else -1, "Radau"),
        definitions={"exchange": "1 + 6.2*(T - S)^2"},
    ),
    "Stommel's ocean": case(
        {"T": "3 - T*(1 + abs(T - S))", "S": "1 - a/cosh(t/2)^2 - S*(0.3 + abs(T - S))"},
        [2.88, 2.92],
        [0, 0.5],
        [-30, 30],
        None,
        Peer(_stommel, [2.88, 2.92], [-30, 100], lambda t, u: (1.5 - u[1]) if t > 20 else -1),
    ),
    "toggle switch": case(
        {"x": "4/(1 + y^2) - x + 3*exp(-(t/a)^2)", "y": "4/(1 + x^2) - y"},
        [0.27, 3.73],
        [0.3, 3],
        [-20, 20],
        None,
        Peer(_switch, [0.27, 3.73], [-20, -1, 80], lambda t, u: (u[0] - u[1] - 1) if t > 10 else -1),
    ),
    "compost bomb": case(
        {"T": "(R - 0.1295*(T - a*t))/0.064", "C": "1.055 - R"},
        [8.15, 50],
        [0.02, 0.2],
        [0, 100],
        None,
        Peer(_compost, [8.15, 50], [0, 100], lambda t, u: u[0] - 80, "Radau"),
        definitions={"R": "0.01*C*exp(log(2.5)/10*T)"},
        tips="T > 80",
    ),
    "FitzHugh–Nagumo": case(
        {"v": "v - v^3/3 - w + a*exp(-t^2)", "w": "0.08*(v + 0.7 - 0.8*w)"},
        [-1.2, -0.62],
        [0.1, 1],
        [-6, 60],
        None,
        Peer(_neuron, [-1.2, -0.62], [-6, 60], lambda t, u: u[0] - 1.2),
        tips="v > 1.2",
    ),
    "shaken well": case(
        {"x": "x - x^3 + 0.2*sin(2*t) + a*exp(-t^2)"},
        [-1],
        [0.3, 2],
        [-7, 7],
        None,
        Peer(_shaken, [-1], [-7, 50], lambda t, u: u[0] - 0.5),
    ),
}
HELD_OUT = {  # these did not serve for development
    # With x = −ψ'/ψ, the bound state is J₂(2 √a exp(−|t|/2)), whose slope at t = 0 must vanish.
    "pointed pulse": case(
        {"x": "((x*1e-7)^2 - 1 + a*exp(-abs(t*1e4)))*1e11"},
        [-1e7],
        [1, 4],
        [-4e-3, 4e-3],
        jnp_zeros(2, 1)[0] ** 2 / 4,
    ),
    "deep well": case({"x": "x^2 - 4 + a/cosh(t)^2"}, [-2], [0.1, 11], [-20, 20], 6),
    "competitors": case(
        {"x": "x*(1 - x/1e9 - 2e3*y)/86400", "y": "y*(1 - 1e3*y - 2e-9*x)/86400"},
        {"x": "a", "y": 3e-4},
        [1e7, 1e9],
        [0, 1e5],
        3e8,
    ),
    "toxic peak": case(
        {"gut": "-4e-4*gut", "blood": "4e-4*gut/0.04 - 1e-4*blood"},
        [0, 0],
        [1e-6, 1e-3],
        [0, 1e5],
        2e-3 * 0.04 * 4 ** (1 / 3),
        doses=[{"to": "gut", "amount": "a", "at": 600}],
        tips="blood > 2e-3",
    ),
    "snowball": case(
        {"T": "(342*(1 - a*exp(-(t/1e8)^2))*(0.5 + 0.2*tanh((T - 265)/10)) - 3.46e-8*T^4)/2e8"},
        [288],
        [0.05, 0.6],
        [-6e8, 6e8],
        None,
        Peer(_snowball, [288], [-3, -0.5, 40], lambda t, u: (240 - u[0]) if t > 2 else -1),
    ),
    "generator": case(
        {"x": "w", "w": "2500*(0.5 - (1 - exp(-(50*t/a)^4))*sin(x)) - 30*w"},
        [0.5236, 0],
        [0.5, 4],
        [0, 0.2],
        None,
        Peer(_generator, [0.5236, 0], [0, 70], lambda t, u: u[0] - 4.5),
    ),
    "thermal runaway": case(
        {"T": "a*rate - T", "c": "-0.02*rate"},
        [0, 1],
        [0.3, 1],
        [0, 60],
        None,
        Peer(_runaway, [0, 1], [0, 60], lambda t, u: u[0] - 5),
        definitions={"rate": "c*exp(T/(1 + 0.03*T))"},
        tips="T > 5",
    ),
    "Morris–Lecar": case(
        {
            "V": "(a*exp(-(t/0.003)^2) - 2.2*(1 + tanh((mV + 1.2)/18))*(mV - 120) - 8*w*(mV + 84)"
            " - 2*(mV + 60))/20",
            "w": "40*cosh((mV - 2)/60)*((1 + tanh((mV - 2)/30))/2 - w)",
        },
        [-0.06, 0.015],
        [100, 400],
        [-0.02, 0.15],
        None,
        Peer(_membrane, [-60, 0.015], [-20, -3, 150], lambda t, u: u[0] - 20),
        definitions={"mV": "1000*V"},
        tips="V > 0.02",
    ),
    "flutter": case(
        {"x": "growth*x - 2*y + a*exp(-4*t^2)", "y": "growth*y + 2*x"},
        [0, 0],
        [0.3, 1.5],
        [-3, 3],
        None,
        Peer(_flutter, [0, 0], [-3, -0.5, 150], lambda t, u: (u[0] ** 2 + u[1] ** 2 - 0.6) if t > 3 else -1),
        definitions={"growth": "-0.2 + (x^2 + y^2) - (x^2 + y^2)^2"},
    ),
    "cascade": case(
        {"x": "1e-9*(a*exp(-t^2) + 3*z^2/(1e6 + z^2)) - x", "y": "200*(1e9*x - y)", "z": "(1e3*y - z)/2"},
        [0, 0, 0],
        [0.1, 3],
        [-6, 6],
        None,
        Peer(_cascade, [0, 0, 0], [-6, -1, 150], lambda t, u: (u[2] - 1.5) if t > 6 else -1, "Radau"),
    ),
}
ALL = CASES | HELD_OUT

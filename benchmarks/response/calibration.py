"""Do the estimates cover the errors, and is any bifurcation false or missed?

Each curve is computed at four tolerances, as it is written and in odd units, and held to shooting or to a
formula. The first variable is the output.
"""

import re
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ellipk

from benchmarks.response.shooting import Shooting, Truth
from nairm_cli import AccuracyWarning, Problem, from_equations, response
from nairm_cli.problems.parameters import evaluate

TOLERANCES = 1e-2, 1e-3, 1e-6, 1e-9
NOISE = 1e-10  # of shooting, relative to 1 + |value|
SIZES, CLOCK = (1e-9, 1e6, 1e3, 1e-4, 1e2, 1e-7), 3600.0  # the odd units of the variables, and of time


class Case(NamedTuple):
    equations: dict[str, str]  # the parameter is p
    start: list[float]
    range: tuple[float, float]
    at: list[float]
    period: str | None = None
    exact: Callable[[list[float]], list[Truth]] | None = None
    mode: int | None = None
    dose: str | None = None  # the amount given to the first variable every period

    def problem(self, sizes: tuple[float, ...] = (1.0,) * 6, clock: float = 1.0) -> Problem:
        units = dict(zip(self.equations, sizes, strict=False)) | {"t": clock}
        names = rf"\b({'|'.join(units)})\b"
        equations = {
            name: f"({re.sub(names, lambda m: f'({m[0]}/{units[m[0]]})', text)})*{units[name] / clock}"
            for name, text in self.equations.items()
        }
        doses = (
            {}
            if self.dose is None
            else {
                "doses": [
                    {
                        "to": next(iter(units)),
                        "amount": f"{self.dose}*{sizes[0]}",
                        "at": 0,
                        "every": f"{self.period}*{clock}",
                    }
                ]
            }
        )
        return from_equations(
            equations, {"p": 1.0}, start=np.multiply(self.start, sizes[: len(self.start)]), **doses
        )


def _pendulum(at: list[float]) -> list[Truth]:
    return [Truth("stable", a, a, 4 * ellipk(np.sin(a / 2) ** 2)) for a in at]


def _bautin(at: list[float]) -> list[Truth]:
    """The radius has r⁴ − r² = p, and the angle turns at 1 + r²."""

    def cycle(kind: str, p: float, sign: float) -> Truth:
        square = 0.5 + sign * np.sqrt(0.25 + p)
        return Truth(kind, p, np.sqrt(square), 2 * np.pi / (1 + square))

    outer, inner = [cycle("stable", p, 1) for p in at], [cycle("unstable", p, -1) for p in at[::-1] if p < 0]
    return [*outer, cycle("fold", -0.25, 0), *inner, cycle("Hopf", 0.0, -1)]


def _pitchfork(at: list[float]) -> list[Truth]:
    """x swings by 1/√2, so y = 0 grows at p − 1/4 on average."""
    events = sorted([(0.25, "branch point"), *((p, "stable" if p < 0.25 else "unstable") for p in at)])
    return [Truth(kind, p, 0.5**0.5, 2 * np.pi) for p, kind in events]


def _hardening(at: list[float]) -> list[Truth]:
    return [Truth("stable", a, a, 4 * ellipk(a * a / (2 + 2 * a * a)) / np.hypot(1, a)) for a in at]


HARMONIC, SQUARE = "2*pi/p", "(x^2 + y^2)"
CASES = {
    "Duffing": Case(
        {"x": "v", "v": "-x - 0.1*v - x^3 + 0.2*cos(p*t)"}, [0, 0], (0.7, 2), [1, 1.4, 1.8], HARMONIC
    ),
    "Duffing near its cusp": Case(
        {"x": "v", "v": "-x - 0.1*v - x^3 + 0.0515*cos(p*t)"}, [0, 0], (0.9, 1.3), [1.05], HARMONIC
    ),
    "Duffing, superharmonic": Case(
        {"x": "v", "v": "-x - 0.05*v - x^3 + cos(p*t)"}, [0, 0], (0.42, 0.6), [0.46, 0.55], HARMONIC
    ),
    "Duffing by its force": Case(
        {"x": "v", "v": "-x - 0.1*v - x^3 + p*cos(1.4*t)"}, [0, 0], (0, 0.8), [0.3], "2*pi/1.4"
    ),
    "two masses": Case(
        {
            "x": "v",
            "v": "y - 2*x - 0.02*(2*v - w) - 0.5*x^3 + 0.08*cos(p*t)",
            "y": "w",
            "w": "x - 2*y - 0.02*(2*w - v)",
        },
        [0, 0, 0, 0],
        (0.85, 2),
        [1.1, 1.75],
        HARMONIC,
    ),
    "escape from a well": Case(
        {"x": "v", "v": "-x + x^2 - 0.1*v + p*sin(0.85*t)"}, [0, 0], (0.01, 0.12), [0.06, 0.11], "2*pi/0.85"
    ),
    "forced van der Pol": Case(
        {"x": "v", "v": "0.3*(1 - x^2)*v - x + 0.6*cos(p*t)"}, [0, 0], (1, 1.6), [1.1, 1.4], HARMONIC
    ),
    "square wave": Case(
        {"x": "v", "v": "-x - 0.1*v - x^3 + 0.2*sign(sin(p*t + 0.3))"}, [0, 0], (0.7, 2), [1.5], HARMONIC
    ),
    "spring with a stop": Case(
        {"x": "v", "v": "-x - 0.1*v - 3*max(x - 1, 0) + 0.25*cos(p*t)"},
        [0, 0],
        (0.8, 1.4),
        [1, 1.14],
        HARMONIC,
    ),
    "kicked oscillator": Case(
        {"x": "v", "v": "-x - 0.15*v - x^3"}, [0, 0], (3, 6.5), [4.3, 6], "p", dose="0.5"
    ),
    "Rössler": Case(
        {"x": "-y - z", "y": "x + 0.2*y", "z": "0.2 + z*(x - p)"}, [1, 1, 0], (2, 3.5), [2.5, 3.2]
    ),
    "Brusselator": Case({"x": "1 - (p + 1)*x + x^2*y", "y": "p*x - x^2*y"}, [1, 1], (2.2, 3.6), [2.5, 3.5]),
    "Bautin": Case(
        {
            "x": f"x*(p + {SQUARE} - {SQUARE}^2) - y*(1 + {SQUARE})",
            "y": f"y*(p + {SQUARE} - {SQUARE}^2) + x*(1 + {SQUARE})",
        },
        [1, 0],
        (1, -1),
        [0.5, -0.1, -0.249],
        exact=_bautin,
    ),
    "pitchfork": Case(
        {"x": "cos(t) - x + y^2", "y": "(p - x^2)*y - y^3"}, [0, 0.1], (0, 1), [0.1, 0.7], "2*pi", _pitchfork
    ),
    "pendulum": Case({"x": "v", "v": "-sin(x)"}, [0, 0], (0, 3.1), [0.001, 1, 3], exact=_pendulum, mode=1),
}
HELD_OUT = {  # of these, the epidemic and van der Pol have led to changes
    "forced pendulum": Case(
        {"x": "v", "v": "-sin(x) - 0.08*v + 0.13*cos(p*t)"}, [0, 0], (1.3, 0.6), [0.84, 1], HARMONIC
    ),
    "vibration absorber": Case(
        {
            "x": "v",
            "v": "-x - 0.002*v - x^3 - 0.0454*(x - y) - 0.0128*(v - w) - 0.0042*(x - y)^3 + 0.11*cos(p*t)",
            "y": "w",
            "w": "20*(0.0454*(x - y) + 0.0128*(v - w) + 0.0042*(x - y)^3)",
        },
        [0, 0, 0, 0],
        (0.8, 1.5),
        [1, 1.25],
        HARMONIC,
    ),
    "quadratic drag": Case(
        {"x": "v", "v": "-x - 0.03*v - 0.05*v*abs(v) - 0.8*x^3 + 0.2*cos(p*t)"},
        [0, 0],
        (0.75, 1.9),
        [1.33],
        HARMONIC,
    ),
    "seasonal epidemic": Case(
        {"x": "50*(1 + p*cos(2*pi*t))*s - 50.02", "s": "0.2 - 0.02*s - 500*(1 + p*cos(2*pi*t))*s*exp(x)"},
        [-7.93, 1],
        (0.005, 0.2),
        [0.01, 0.15],
        "1",
    ),
    "Lorenz": Case(
        {"x": "10*(2*y - x)", "y": "50*x*(p - z) - y", "z": "50*x*y - 8/3*z"},
        [1, 1, 2],
        (2.8, 2.1),
        [2.5, 2.2],
    ),
    "Selkov": Case({"x": "0.08*y - x + x^2*y", "y": "p - 0.08*y - x^2*y"}, [1, 1], (0.45, 0.75), [0.5, 0.7]),
    "van der Pol": Case({"x": "p*(x - x^3/3 - y)", "y": "x/p"}, [1, 0], (0.5, 9), [1, 4, 8.5]),
    "hardening spring": Case({"x": "v", "v": "-x - x^3"}, [0, 0], (0, 20), [0.1, 2, 19], None, _hardening, 1),
}
ALL = CASES | HELD_OUT


def computed(case: Case, rtol: float, odd: bool) -> tuple[str, list[tuple[Truth, np.ndarray]], np.ndarray]:
    """The status; the reported orbits with their estimates, in the case's own units; and the first orbit."""
    size, clock = (SIZES[0], CLOCK) if odd else (1.0, 1.0)
    unit = size if case.mode else 1.0
    settings = (
        {"mode": case.mode}
        if case.mode
        else {"parameter": "p", "period": case.period and f"{case.period}*{clock}"}
    )
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        problem = case.problem(SIZES, CLOCK) if odd else case.problem()
        result = response(
            problem, range=np.multiply(case.range, unit), at=np.multiply(case.at, unit), rtol=rtol, **settings
        )
    found, units, first = [], np.array([unit, size, clock]), result.orbits[0]
    for each in [each for each in result.orbits if each.kind or each.marked]:
        kind = each.kind or ("stable" if each.stable else "unstable")
        numbers = np.array([each.value, each.amplitude, each.period]) / units
        found.append(
            (Truth(kind, *numbers), [each.value_error, each.amplitude_error, each.period_error] / units)
        )
    return result.status, found, np.r_[first.u[-1], [first.period] * (not case.period), first.value]


def truths(case: Case) -> list[Truth]:
    if case.exact:
        return case.exact(case.at)
    problem, text = case.problem(), case.period
    period = (lambda p: evaluate(text, ("period",), {"p": p})) if text else None
    shooting = Shooting(lambda p: problem.with_parameters({"p": float(p)}), period)
    return shooting.curve(computed(case, 1e-3, False)[2], case.range[1], case.at)


def report(names: list[str]) -> None:
    print(
        "| curve | bifurcations | runs converged | false or missed | numbers | not covered | largest error "
        "/ estimate |"
    )
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for name in names or ALL:
        true, converged, wrong, ratios = truths(ALL[name]), 0, 0, []
        for rtol in TOLERANCES:
            for odd in (False, True):
                status, found, _ = computed(ALL[name], rtol, odd)
                converged += status == "converged"
                if [each.kind for each, _ in found] != [each.kind for each in true]:
                    wrong += 1
                    continue
                for (own, estimates), truth in zip(found, true, strict=True):
                    noise = NOISE * (1 + np.abs(truth[1:]))
                    ratios += (abs(np.subtract(own[1:], truth[1:])) / (estimates + noise)).tolist()
        kinds = ", ".join(each.kind for each in true if not each.kind.endswith("stable")) or "none"
        cells = (
            name,
            kinds,
            f"{converged} of {2 * len(TOLERANCES)}",
            wrong,
            len(ratios),
            sum(r > 1 for r in ratios),
            f"{max(ratios, default=np.nan):.2f}",
        )
        print("|", " | ".join(map(str, cells)), "|", flush=True)

"""Experiments as users would state them: the exported file against SciPy on the full system.

The equations are of textbook kinds, with parameters of plausible size; none is fitted to data.
"""

import math
import runpy
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from nairm_cli import InputError, Problem, SolveError, from_equations, reduce

RUNS, TIMES = 12, 200  # fresh sets of parameters and signals, and the times compared in each
WRONG = 2  # times tol


@dataclass(frozen=True)
class Experiment:
    equations: dict[str, str]
    values: dict[str, float]
    start: dict[str, Any]
    settings: dict[str, Any]  # of reduce, beside along: start
    keys: dict[str, Any] = field(default_factory=dict)  # of the problem

    def problem(self) -> Problem:
        start = dict.fromkeys(self.equations, 0.0) | self.start
        return from_equations(self.equations, self.values, start=start, **self.keys)


def stated(
    equations: str, values: dict[str, float], start: dict[str, Any], duration: float, **more: Any
) -> Experiment:
    """equations are "x = rate; …", with "name := formula" for a definition."""
    lines = [line.strip() for line in equations.split(";")]
    keys = {name: more.pop(name) for name in ("doses", "conserved") if name in more}
    keys["definitions"] = dict(line.split(" := ") for line in lines if " := " in line)
    rates = dict(line.split(" = ") for line in lines if " = " in line)
    return Experiment(rates, values, start, {"duration": duration, "tol": 1e-3} | more, keys)


def every(to: str, amount: Any, period: Any, count: int, at: Any = 0) -> list[dict[str, Any]]:
    return [{"to": to, "amount": amount, "at": at, "every": period, "count": count}]


def signal(low: float, high: float, frequency: float) -> dict[str, Any]:
    return {"range": [low, high], "frequency": frequency}


# fmt: off
TUNED = {
    "enzyme": stated(
        "b := 60*E*S - 40*C; S = -b; E = -b + 4*C; C = b - 4*C; P = 4*C",
        {"E0": 0.3, "S0": 5}, {"E": "E0", "S": "S0"}, 10,
        conserved="auto", parameters={"E0": [0.1, 0.6], "S0": [2, 8]}),
    "inhibitor": stated(
        "b := 80*E*S - 60*C; i := 100*E*I - 50*D; S = -b; E = -b - i + 3*C; C = b - 3*C;"
        "I = -i - 0.2*I; D = i",
        {"dose": 1}, {"E": 0.2, "S": 6}, 16,
        conserved="auto", doses=every("I", "dose", 4, 3, 2), parameters={"dose": [0.5, 3]}),
    "antibody": stated(
        "b := 8*L*R - 12*P; L = -kel*L - b; R = 1.5 - 0.3*R - b; P = b - 0.4*P",
        {"dose": 10, "kel": 0.1}, {"R": 5}, 56,
        doses=every("L", "dose", 14, 3), parameters={"dose": [4, 20], "kel": [0.05, 0.2]}),
    "oral drug": stated(
        "b := 300*(0.5*C*(4 - B) - B); A = -ka*A; C = ka*A - 0.3*C - 0.4*(C - T) - b; B = b; T = 0.2*(C - T)",
        {"ka": 1, "dose": 4}, {}, 36,
        doses=every("A", "dose", 12, 3), parameters={"ka": [0.6, 1.6], "dose": [2, 6]}, observe=["C"]),
    "robertson": stated(
        "A = -k*A + 1e4*B*C; B = k*A - 1e4*B*C - 3e7*B^2; C = 3e7*B^2",
        {"k": 0.04}, {"A": 1}, 100, conserved="auto", parameters={"k": [0.02, 0.08]}, tol=1e-4),
    "calcium buffer": stated(
        "b := 1e8*Ca*(5e-5 - CaB) - 200*CaB; Ca = -b - 4e-5*Ca/(1e-6 + Ca) + 2e-6; CaB = b",
        {"influx": 4e-6}, {"Ca": 5e-8, "CaB": 1.2e-6}, 3,
        doses=every("Ca", "influx", 0.25, 5, 0.2), parameters={"influx": [2e-6, 8e-6]}),
    "kinase cycle": stated(
        "a := 200*W*K - 100*WK; b := 200*X*F - 100*XF; W = -a + 2*XF; K = -a + 3*WK; WK = a - 3*WK;"
        "X = -b + 3*WK; F = -b + 2*XF; XF = b - 2*XF",
        {"K0": 0.2}, {"W": 3, "K": "K0", "F": 0.2}, 20, conserved="auto", parameters={"K0": [0.05, 0.5]}),
    "dimer repressor": stated(
        "d := 50*P^2 - 100*D; g := 80*D*(1 - G) - 60*G; M = a*(1 - G) - 0.5*M; P = 2*M - 0.2*P - 2*d;"
        "D = d - g - 0.2*D; G = g",
        {"a": 1}, {}, 25, parameters={"a": [0.5, 2]}),
    "chemostat": stated(
        "mu := S/(0.02 + S); X = (mu - D)*X; S = D*(5 - S) - 2*mu*X",
        {"D": 0.3}, {"X": 3.5, "S": 0.05}, 15, parameters={"D": [0.1, 0.4]}),
    "malaria": stated(
        "S = -b*S*V + 0.002*R; I = b*S*V - 0.01*I; R = 0.01*I - 0.002*R; V = 0.8*I*(1 - V) - 0.6*V",
        {"b": 0.03}, {"S": 0.97, "I": 0.03}, 900, conserved="auto", parameters={"b": [0.02, 0.04]}),
    "virus and drug": stated(
        "T = 1e4 - 0.01*T - 2.4e-8*T*V/(1 + D); I = 2.4e-8*T*V/(1 + D) - 0.5*I; V = 1500*I - 23*V;"
        "D = -0.3*D",
        {"dose": 1}, {"T": 3.2e5, "I": 1.4e4, "V": 5e5}, 21,
        doses=every("D", "dose", 7, 3), parameters={"dose": [0.5, 2]}),
    "motor": stated(
        "i = (U - 2*i - 0.1*w)/0.004; w = (0.1*i - 1e-5*w^2)/0.005",
        {"U": 6}, {"w": 20}, 4, inputs={"U": signal(3, 12, 10)}),
    "two-layer climate": stated(
        "air = (F - 1.2*air + 0.02*air^2 - 15*(air - sea))/0.4; sea = (15*(air - sea) - g*(sea - deep))/8;"
        "deep = g*(sea - deep)/100",
        {"F": 2, "g": 0.7}, {}, 100, inputs={"F": signal(0, 6, 0.1)}, parameters={"g": [0.5, 1]}),
    "decaying stimulus": stated(
        "L := 3*exp(-t/4); R = 40*(L*(1 - R) - R); X = k*R*(1 - X) - 0.3*X; Y = X - 0.5*Y",
        {"k": 1}, {}, 15, parameters={"k": [0.3, 3]}),
    "seasonal plankton": stated(
        "u := (1 + 0.4*sin(2*pi*t/365))*N/(0.3 + N); N = 0.005*(N0 - N) - u*P + 0.03*P; P = u*P - 0.05*P",
        {"N0": 10}, {"N": 0.05, "P": 2}, 730, period=365, parameters={"N0": [8, 14]}),
    "tracer exchange": stated(
        "x := 90*(a - 2*b); a = -x - 0.4*a; b = x - 0.3*(b - c); c = 0.1*(b - c)",
        {"gap": 3}, {}, 12, doses=every("a", 1, "gap", 3), parameters={"gap": [2, 4]}),
}
HELD_OUT = {
    "ozone": stated(
        "O = 2*j - 70*O + 1e-3*O3 - 8e-16*O*O3; O3 = 70*O - 1e-3*O3 - 8e-16*O*O3",
        {"j": 1e7}, {"O3": 1e12}, 4e6, parameters={"j": [3e6, 3e7]}),
    "lindemann": stated(
        "A = -A^2 + 200*A*B; B = A^2 - 200*A*B - k*B; P = k*B",
        {"k": 100}, {"A": 1}, 40, conserved="auto", parameters={"k": [50, 300]}),
    "meals": stated(
        "Q = -0.02*Q; G = 0.02*Q + 0.9 - (0.005 + X)*G; X = 0.025*(s*I - X); I = 0.6*(G^2/1000 - I)",
        {"meal": 80, "s": 5e-4}, {"G": 90, "X": 0.004, "I": 8}, 900,
        doses=every("Q", "meal", 300, 3, 60), parameters={"meal": [40, 120], "s": [3e-4, 8e-4]}),
    "handling predators": stated(
        "c := 30*N*S; N = N*(1 - N/K) - c/20; S = -c + 20*H + 1.2*H - 0.4*S; H = c - 20*H - 0.4*H",
        {"K": 1.5}, {"N": 1, "S": 0.5}, 30, parameters={"K": [1, 1.6]}),
    "point kinetics": stated(
        "n = (rho - 0.0065 - 2e-5*T)*n/1e-4 + 0.08*C; C = 65*n - 0.08*C; T = 4*(n - 1) - 0.1*T",
        {"rho": 0}, {"n": 1, "C": 812.5}, 60, inputs={"rho": signal(-0.001, 0.001, 0.3)}),
    "fed reactor": stated(
        "r := 150*A*B - 90*X; A = -r - 0.1*A; B = -r + 0.1*(2 - B); X = r - (k + 0.1)*X; P = k*X - 0.1*P",
        {"k": 0.5, "shot": 1}, {"B": 2}, 20,
        doses=every("A", "shot", 5, 4), parameters={"k": [0.3, 0.9], "shot": [0.5, 1.5]}),
    "battery": stated(
        "z = -I/7200; fast = (0.01*asinh(I) - fast)/0.5; slow = (0.02*I - slow)/120;"
        "T = (I*(0.03*I + fast + slow) - 0.1*T)/40",
        {"I": 1}, {"z": 0.95}, 1800, inputs={"I": signal(0.5, 3, 0.05)}),
    "carbon pulses": stated(
        "x := 1.2*(A - 600*(M/900)^10); A = -x; M = x - 0.01*M + 2.368e-4*D; D = 0.01*M - 2.368e-4*D",
        {"pulse": 200}, {"A": 600, "M": 900, "D": 38000}, 300,
        conserved="auto", doses=every("A", "pulse", 50, 3), parameters={"pulse": [50, 400]}),
}
# fmt: on
EXPERIMENTS = TUNED | HELD_OUT


def _wave(low: float, high: float, frequency: float, random: np.random.Generator) -> Callable[[float], float]:
    """Two sines that together reach the ends of the range, the faster near the highest frequency."""
    share, phases = random.uniform(0.2, 1), random.uniform(0, math.tau, 2)
    fast, slow = frequency * random.uniform(0.6, 1), frequency * random.uniform(0.02, 0.3)
    middle, half = (low + high) / 2, (high - low) / 2
    return lambda t: (
        middle
        + half * (share * math.sin(fast * t + phases[0]) + (1 - share) * math.sin(slow * t + phases[1]))
    )


def truth(problem: Problem, times: Any, signals: dict[str, Callable[[float], float]]) -> tuple[Any, Any, Any]:
    """SciPy's states at the times, each variable's largest size, and the times of the start and the doses."""
    doses = [(t, each.to, each.amount) for each in problem.doses for t in each.times(0, times[-1])]
    kicks, u = np.unique([0.0, *(t for t, *_ in doses)]), np.array(problem.start)
    states, sizes = np.empty((len(times), problem.d)), abs(u)

    def f(t: float, u: Any) -> Any:
        return problem.with_parameters({name: each(t) for name, each in signals.items()}).f(t, u)

    for start, end in pairwise([*kicks, times[-1] * (1 + 1e-12)]):
        for t, to, amount in doses:
            u[to] += amount * (t == start)
        seen = np.maximum(sizes, abs(u))
        atol = 1e-10 * np.where(seen, seen, seen[seen > 0].min(initial=1.0) / 100)
        run = solve_ivp(f, (start, end), u, "LSODA", dense_output=True, rtol=1e-9, atol=atol)
        rows = (start <= times) & (times < end)
        states[rows], u = run.sol(times[rows]).T if rows.any() else 0, run.y[:, -1].copy()
        sizes = np.maximum(sizes, abs(run.y).max(axis=1))
    return states, sizes, kicks


def true_error(
    experiment: Experiment, simulate: Callable[..., Any], settle: float, runs: int = RUNS
) -> float:
    """The worst observed error over tol, as a share of each variable's largest size in all the runs."""
    random, settings, base = np.random.default_rng(7), experiment.settings, experiment.problem()
    times, errors, sizes = np.linspace(0, settings["duration"], TIMES), [], []
    for run in range(runs):
        ranges = settings.get("parameters", {})
        shares = random.random(len(ranges)) if run % 3 else random.integers(2, size=len(ranges))
        values = {
            name: float(np.interp(x, (0, 1), ranges[name])) for name, x in zip(ranges, shares, strict=True)
        }
        signals = {
            name: _wave(*x["range"], x["frequency"], random) for name, x in settings.get("inputs", {}).items()
        }
        states, size, kicks = truth(base.with_parameters(values), times, signals)
        holds = times >= kicks[kicks.searchsorted(times, "right") - 1] + settle
        try:
            errors.append(abs(simulate(times, **values, **signals) - states)[holds].max(axis=0))
        except ValueError:
            return np.inf
        sizes.append(size)
    observed = np.isin(base.variables, settings.get("observe", base.variables))
    return float((np.max(errors, axis=0) / np.max(sizes, axis=0))[observed].max() / settings["tol"])


def main(*names: str) -> None:
    """Those named, or `tuned`, or all."""
    print("| experiment | d | status | coordinates | solves | seconds | true error / tol |")
    print("| --- " * 7 + "|")
    converged, wrong = [], []
    for name in (chosen := list(TUNED if names == ("tuned",) else names or EXPERIMENTS)):
        experiment, began = EXPERIMENTS[name], time.process_time()
        try:
            model = reduce(experiment.problem(), along="start", **experiment.settings)
        except (SolveError, InputError) as error:
            print(f"| {name} | {len(experiment.equations)} | failed | {error} | | | |", flush=True)
            continue
        seconds = time.process_time() - began
        with tempfile.TemporaryDirectory() as folder:
            model.export(folder)
            ratio = true_error(experiment, runpy.run_path(f"{folder}/reduced.py")["simulate"], model.settle)
        cells = [name, model.d, model.status, ", ".join(model.coordinates), model.solves, f"{seconds:.1f}"]
        print("| " + " | ".join(map(str, cells)) + f" | {ratio:.2g} |", flush=True)
        converged += [name] * (model.status == "converged")
        wrong += [name] * (model.status == "converged" and not ratio <= WRONG)
    held = f"{len(HELD_OUT.keys() & converged)} of {len(HELD_OUT.keys() & chosen)} held out"
    print(
        f"\n{len(converged)} of {len(chosen)} converged ({held}). Wrongly so: {', '.join(wrong) or 'none'}."
    )

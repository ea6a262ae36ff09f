"""python -m benchmarks.thresholds [calibration | speed] [CASE...]"""

import time
import warnings
from collections.abc import Callable, Sequence
from functools import cache, partial
from importlib.util import find_spec
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import odeint, solve_ivp
from scipy.optimize import minimize_scalar

from benchmarks.thresholds.cases import ALL, Peer
from nairm_cli import AccuracyWarning, Threshold, from_equations, threshold
from nairm_cli.numerics.compiled import backend

TOLERANCES = (1e-4, 1e-6, 1e-9)
RACED = 1e-9
REFERENCE_NOISE = 1e-11  # relative, of a value from SciPy
REPEATS = 5


def by_solve_ivp(peer: Peer, tolerance: float, value: float, method: str = "LSODA") -> bool:
    """Whether it tips. The integration stops as soon as it has."""

    def event(t: float, u: Any, _: float) -> float:
        return peer.tipped(t, u)

    event.terminal = True  # type: ignore[attr-defined]
    u, exact = peer.start, method != "LSODA"
    options = {"rtol": tolerance, "atol": tolerance, "events": event, "dense_output": exact}
    for span in pairwise(peer.times):
        run = solve_ivp(peer.f, span, u, method, args=(value,), **options)
        if run.status or (exact and _highest(peer, run) > 0):
            return True
        u = run.y[:, -1]
    return False


def _highest(peer: Peer, run: Any) -> float:
    """An event is missed if it begins and ends within one step."""
    k = int(np.argmax([peer.tipped(t, u) for t, u in zip(run.t, run.y.T, strict=True)]))
    bounds = run.t[np.clip([k - 1, k + 1], 0, len(run.t) - 1)]
    return -minimize_scalar(lambda t: -peer.tipped(t, run.sol(t)), bounds=bounds, options={"xatol": 1e-9}).fun


def by_odeint(peer: Peer, tolerance: float, value: float) -> bool:
    """The same in LSODA's own loop, which has no events: f raises instead."""

    def f(t: float, u: Any) -> Sequence[float]:
        if peer.tipped(t, u) > 0:
            raise OverflowError
        return peer.f(t, u, value)

    try:
        odeint(
            f,
            peer.start,
            peer.times,
            rtol=tolerance,
            atol=tolerance,
            tcrit=peer.times[1:],
            tfirst=True,
            mxstep=10**6,
        )
    except OverflowError:
        return True
    return False


def bisect(tips: Callable[[float], bool], between: Sequence[float], rtol: float) -> float:
    low, high = between
    while high - low > rtol * high:
        middle = (low + high) / 2
        low, high = (low, middle) if tips(middle) else (middle, high)
    return (low + high) / 2


@cache
def truth(name: str) -> float:
    _, settings, exact, peer, _ = ALL[name]
    if exact is not None:
        return exact
    assert peer
    rough = bisect(partial(by_solve_ivp, peer, 1e-12), settings["between"], 1e-7)
    tips = partial(by_solve_ivp, peer, 1e-11 if peer.method == "Radau" else 3e-14, method=peer.method)
    return bisect(tips, [rough * (1 - 1e-5), rough * (1 + 1e-5)], REFERENCE_NOISE / 4)


def solved(name: str, rtol: float) -> Threshold:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        return threshold(from_equations(**ALL[name].problem), **ALL[name].settings, rtol=rtol)


def calibration(names: Sequence[str]) -> None:
    print(
        "| case | threshold | method | " + " | ".join(f"error / estimate at {x:.0e}" for x in TOLERANCES), "|"
    )
    print("| --- " * (3 + len(TOLERANCES)) + "|")
    shares, converged = [], 0
    for name in names:
        true, results = truth(name), [solved(name, rtol) for rtol in TOLERANCES]
        noise = REFERENCE_NOISE * true * (ALL[name].exact is None)
        errors = [abs(each.value - true) for each in results]
        shares += [error / (each.error_estimate + noise) for error, each in zip(errors, results, strict=True)]
        converged += sum(each.status == "converged" for each in results)
        cells = [
            f"{error / true:.0e} / {each.error_estimate / true:.0e}" + " limited" * (each.status == "limited")
            for error, each in zip(errors, results, strict=True)
        ]
        print(f"| {name} | {true:.10g} | {results[-1].method} | {' | '.join(cells)} |", flush=True)
    covered = sum(share <= 1 for share in shares)
    print(f"\nOf {len(shares)}, {converged} converged, and the estimate covered the error in {covered}.")
    print(f"The error was {np.median(shares):.2g} of it at the median, and {max(shares):.2g} at most.\n")


def speed(names: Sequence[str]) -> None:
    """Each peer gets the loosest tolerance that is accurate enough, and is told which end tips."""
    print("| case | back end | nairm, ms | `solve_ivp` / nairm | `odeint` / nairm |\n" + "| --- " * 5 + "|")
    backends: list[backend.Backend] = ["numpy", "numba"] if find_spec("numba") else ["numpy"]
    for name in names:
        problem, settings, _, peer, _ = ALL[name]
        if peer is None:
            continue
        own = partial(threshold, from_equations(**problem), **settings, rtol=RACED)
        runners: list[Callable[[], Any]] = [backend.pinned(each)(own) for each in backends]
        for tips in (by_solve_ivp, by_odeint):
            for tolerance in 10.0 ** -np.arange(8, 14):
                run = partial(bisect, partial(tips, peer, tolerance), settings["between"], RACED)
                if abs(run() / truth(name) - 1) <= RACED:
                    break
            runners.append(run)
        *times, ivp, loop = np.min([[_seconds(run) for run in runners] for _ in range(REPEATS)], axis=0)
        for each, seconds in zip(backends, times, strict=True):
            ratios = f"{ivp / seconds:.1f} | {loop / seconds:.1f}"
            print(f"| {name} | {each} | {1000 * seconds:.0f} | {ratios} |", flush=True)


def _seconds(run: Callable[[], Any]) -> float:
    began = time.process_time()
    run()
    return time.process_time() - began


def main(arguments: Sequence[str]) -> None:
    studies = [study for study in (calibration, speed) if study.__name__ in arguments] or [calibration, speed]
    for study in studies:
        study([name for name in ALL if name in arguments] or list(ALL))

"""The gap condition (H3), L < (β − α)/(2K), and Theorem 5.1's bound on T.

The theorem also needs (H2): f(t, 0) = 0 at all times, and one Lipschitz constant L for all states.
With σ = (α + β)/2, κ = 2KL/(β − α) and C = e^κ κ/(1 − κ), the error is at most tol once

    T ≥ 2/(β − α) log(C ‖x₀‖ / tol).

A constant that the user does not give is estimated along the solution. An estimate is the largest value
met in a sample, so the true constant can only be worse.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nairm_cli.algorithms.spectrum.options import BoundOptions
from nairm_cli.algorithms.spectrum.tangent import Stretch, TangentFlow
from nairm_cli.errors import ModelError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.lyapunov_steps import LARGEST_LOG
from nairm_cli.problems import Problem

CONSTANTS = ("alpha", "beta", "K", "L", "size")
SAMPLES = 8  # times from which products start, and at which the Lipschitz constant is probed
FAR = 1e3  # times ‖x₀‖: where L is sampled again, to see whether it is global
ZERO = 1e-15  # of ‖J‖ ‖u‖: a rate that is only rounding
DIRECTIONS = 4  # columns of the frame along which the state is displaced


@dataclass(frozen=True)
class Bound:
    """The constants for one split, and what follows from them."""

    p: int | None
    alpha: float
    beta: float
    K: float
    L: float
    size: float  # ‖x₀‖
    tol: float
    estimated: tuple[str, ...]  # the names of the constants that were not given
    holds: bool  # (H2) and (H3)
    kappa: float | None  # None unless α < β
    T: float | None  # None unless both hold
    against_H2: str = ""  # what was seen to contradict it, where (H3) would hold


def bound_on_T(
    options: BoundOptions,
    p: int | None,
    intervals: Array,
    t: Array,
    sums: Array,
    tail: Sequence[Stretch],
    flow: TangentFlow,
    start: Array,
) -> Bound | None:
    """The bound, or None where a constant is missing and there is no split to estimate it for.

    intervals (count, 2) and the record t, sums are in the exponents' order; tail is the run's last steps.
    """
    alpha, beta, K, L = options.alpha, options.beta, options.K, options.L
    states = np.vstack([start, *(stretch.u for stretch in tail)])
    size = options.size or float(np.linalg.norm(states, axis=1).max()) or 1.0
    if p is not None:
        alpha = float(intervals[p:, 1].max()) if alpha is None else alpha
        beta = float(intervals[:p, 0].min()) if beta is None else beta
        if K is None:
            K = max(_excursions(t, sums, p, alpha, beta), _block_norms(tail, p, alpha, beta))
            K /= float(flow.units(states).min())
        L = _lipschitz(flow, tail, p, size) if L is None else L
    if alpha is None or beta is None or K is None or L is None:
        return None
    kappa = 2 * K * L / (beta - alpha) if alpha < beta else None
    T, against = None, ""
    if kappa is not None and kappa < 1:
        against = _forcing(flow, flow.t - t[-1])
        if not against and options.L is None and p is not None:
            far = _lipschitz(flow, tail, p, FAR * size)
            against = f"L grows with the state, to {far:.2g} at {FAR * size:.2g}" * (
                2 * K * far >= beta - alpha
            )
    if kappa is not None and kappa < 1 and not against:
        worst = np.exp(kappa) * kappa / (1 - kappa) * size
        T = float(2 / (beta - alpha) * np.log(max(worst / options.tol, 1.0)))
    estimated = tuple(name for name in CONSTANTS if getattr(options, name) is None)
    return Bound(p, alpha, beta, K, L, size, options.tol, estimated, T is not None, kappa, T, against)


def _forcing(flow: TangentFlow, start: float) -> str:
    """Where f(t, 0) is not 0 during the run, as a clause; nothing if no sample shows that."""
    problem, origin = flow.problem, np.zeros(flow.problem.d)
    if problem.jumps and len(problem.jumps.times(start, flow.t)):
        return "the state jumps"
    edges = np.union1d([start, flow.t], problem.breaks_between(start, flow.t, flow.u)[: SAMPLES**2])
    times = (edges[:-1, None] + np.diff(edges)[:, None] * np.random.default_rng(0).random(SAMPLES)).ravel()
    for t in times[: 1 if problem.autonomous else None]:
        if not abs(problem.probe(np.array([t]), origin[None])).max() <= ZERO * flow.norm * abs(flow.u).max():
            return "f(t, 0) is not 0"
    return ""


def _excursions(t: Array, sums: Array, p: int, alpha: float, beta: float) -> float:
    """K as the diagonal alone demands it, over the whole run: how far a column strays across α or β."""
    elapsed = (t - t[0])[:, None]
    beyond = np.hstack([beta * elapsed - sums[:, :p], sums[:, p:] - alpha * elapsed])
    return float(np.exp(min((beyond - np.minimum.accumulate(beyond)).max(), LARGEST_LOG)))


def _block_norms(tail: Sequence[Stretch], p: int, alpha: float, beta: float) -> float:
    """K as the whole blocks demand it over the last steps: products of R's blocks are Λ_B and Λ_A."""
    Z = np.concatenate([stretch.steps.unit_triangles()[: len(stretch.logs)] for stretch in tail])
    logs = np.concatenate([stretch.logs[:, :-1] for stretch in tail])
    h = np.concatenate([np.diff(stretch.t) for stretch in tail])[:, None]
    fast = np.exp(np.minimum(logs[:, p:] - alpha * h, LARGEST_LOG))[:, :, None] * Z[:, p:, p:]
    slow = np.linalg.inv(Z[:, :p, :p]) * np.exp(np.minimum(beta * h - logs[:, :p], LARGEST_LOG))[:, None]
    largest = 1.0
    for maps in (fast, slow[::-1]):
        for first in range(0, len(maps), -(-len(maps) // SAMPLES)):
            products = [maps[first]]
            for step_map in maps[first + 1 :]:
                products.append(step_map @ products[-1])
            if not np.isfinite(products[-1]).all():
                return np.inf
            largest = max(largest, float(np.linalg.norm(products, 2, axis=(1, 2)).max()))
    return largest


def _lipschitz(flow: TangentFlow, tail: Sequence[Stretch], p: int, size: float) -> float:
    """The largest derivative of (F, G), with the coupling counted in G as in the paper.

    That of f(v) − f'(u) v is f'(v) − f'(u). It is sampled at other states v of the solution, and at
    distance size from u along the frame.
    """
    problem = flow.problem
    points = [(s.t[n], s.u[n], s.steps.frames[n]) for s in tail for n in range(len(s.t))]
    points = points[:: -(-len(points) // SAMPLES)]
    largest = 0.0
    for t, u, frame in points:
        Q = np.linalg.qr(flow.units(u)[:, None] * frame)[0]
        J = problem.jac(t, u)
        coupling = J @ Q[:, :p] + J.T @ Q[:, :p]
        coupling -= Q[:, :p] @ (Q[:, :p].T @ coupling)
        moves = size * Q[:, max(0, p - DIRECTIONS // 2) :][:, :DIRECTIONS].T
        states = np.concatenate([[state for _, state, _ in points], u + moves, u - moves])
        largest = max(largest, _norm(coupling) + max(_change(problem, t, v, J) for v in states))
    return largest


def _change(problem: Problem, t: float, v: Array, J: Any) -> float:
    """‖f'(t, v) − J‖, or zero at a made-up state where the model is not defined."""
    try:
        return _norm(problem.jac(t, v) - J)
    except ModelError:
        return 0.0


def _norm(matrix: Any) -> float:
    """The 2-norm, or for a sparse matrix the bound √(‖·‖₁ ‖·‖∞) on it; zero if it is not finite."""
    rows, columns = abs(matrix).sum(axis=1).max(), abs(matrix).sum(axis=0).max()
    if not np.isfinite(rows):
        return 0.0
    return float(np.linalg.norm(matrix, 2) if isinstance(matrix, np.ndarray) else np.sqrt(rows * columns))

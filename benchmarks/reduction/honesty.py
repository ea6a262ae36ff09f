"""Each model's true error on a dense sample of its own domain, over the tolerance."""

import time

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.reduction.catalogue import CASES, Case
from nairm_cli import ReducedModel, SolveError, reduce
from nairm_cli.numerics.regions import Ellipsoids

EXACT_SAMPLES = 20_000
ALLOWED = 3  # times tol


def sample(model: ReducedModel, count: int) -> np.ndarray:
    """Rows (t, y, parameters): uniform, with a fifth of the entries moved to an end of their range."""
    random, p = np.random.default_rng(2024), len(model.chart)
    spans = model.edges and not model.periods
    first, last = (model.edges[0], model.edges[-1]) if spans else (0, 37 * max(model.periods, default=0))
    low, high = np.append(first, model.low), np.append(last, model.high)
    shares = random.random((count if model.centres is None else 20 * count, len(low)))
    shares = np.where(random.random(shares.shape) < 0.2, shares.round(), shares)
    sites = low + (high - low) * shares
    if model.centres is None:
        return sites
    blocks = np.array_split(sites, 1 + len(sites) // 5000)
    return np.vstack([block[_inside(model, block[:, 1 : 1 + p])] for block in blocks])[:count]


def _inside(model: ReducedModel, y: np.ndarray) -> np.ndarray:
    p = y.shape[1]
    inside = ((model.low[:p] <= y) & (y <= model.high[:p])).all(axis=1)
    if model.centres is None:
        return inside
    return inside & (Ellipsoids(model.centres, model.shapes).radii(y).min(axis=1) <= 1)


def truth(case: Case, model: ReducedModel, share: float) -> tuple[np.ndarray, np.ndarray]:
    """Sites, and the manifold's full states there; this share of the usual number."""
    p = len(model.chart)
    if case.exact:
        sites = sample(model, int(share * EXACT_SAMPLES))
        return sites, case.exact(sites[:, 0], sites[:, 1 : 1 + p], sites[:, 1 + p :])
    sites, states, base = [], [], case.problem()
    starts = sample(model, int(share * case.samples))
    for site, u in zip(starts, model.states(starts), strict=True):
        problem = base.with_parameters(dict(zip(model.parameters, site[1 + p :], strict=True)))
        times = site[0] + case.settle * np.linspace(1, 1.5, 20)
        atol = 1e-5 * model.tol * model.sizes
        run = solve_ivp(
            problem.f,
            (site[0], times[-1]),
            u,
            "LSODA",
            times,
            rtol=1e-12,
            atol=atol,
            jac=lambda t, u, problem=problem: _dense(problem.jac(t, u)),
        )
        for t, state in zip(run.t, np.transpose(run.y), strict=True):
            if _inside(model, state[None, model.chart])[0] and (
                model.periods or not model.edges or t <= model.edges[-1]
            ):
                sites.append([t, *state[model.chart], *site[1 + p :]])
                states.append(state)
    return np.array(sites), np.array(states)


def _dense(matrix: object) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def true_error(case: Case, model: ReducedModel, share: float = 1.0) -> tuple[float, int]:
    """The worst variable's error as a share of its largest size, over tol; and the sample's size."""
    sites, states = truth(case, model, share)
    sizes = np.maximum(abs(states).max(axis=0), abs(model.states(sample(model, 500))).max(axis=0))
    errors = abs(model.states(sites) - states).max(axis=0)
    return float((errors / np.where(sizes > 0, sizes, 1)).max() / model.tol), len(sites)


def main(*names: str) -> None:
    print("| system | tol | status | method | solves | seconds | estimate / tol | true / tol | sample |")
    print("| --- " * 9 + "|")
    wrong, converged = [], 0
    for name in names or CASES:
        case = CASES[name]()
        problem, began = case.problem(), time.process_time()
        try:
            model = reduce(problem, **case.settings)
        except SolveError:
            print(f"| {name} | {case.settings['tol']:g} | failed |" + " |" * 6, flush=True)
            continue
        seconds = time.process_time() - began
        error, count = true_error(case, model) if model.validated else (np.nan, 0)
        status = model.status + (", on a part" if model.validated and model.status == "limited" else "")
        cells = [name, f"{model.tol:g}", status, model.method, model.solves, f"{seconds:.1f}"]
        cells += [
            f"{model.relative_error / model.tol:.2g}",
            *([f"{error:.2g}", count] if count else ["", ""]),
        ]
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)
        converged += model.status == "converged"
        if error > ALLOWED or (model.status == "converged" and not case.reducible):
            wrong.append(name)
    print(
        f"\n{converged} converged. Wrongly so, or over {ALLOWED} times tol off: {', '.join(wrong) or 'none'}."
    )

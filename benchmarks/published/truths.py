"""States that lie on a model's manifold, and whether an answer is another visit of the same attractor."""

import hashlib
import os
import zlib
from functools import cache
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.published import flow
from benchmarks.published.flow import Survey, advance, is_forced
from benchmarks.published.model import Model
from benchmarks.states import Array

E_FOLDS = 20.0  # of fast decay under the tight integrator, which leave nothing of the survey's error
ACCURACY = 1e-10  # of a truth, as a share of each variable's size; the tests hold it to Radau
NEAR = 0.1  # of the variables' sizes: within this distance of the attractor the flow is taken as linear


class Truth(NamedTuple):
    """A state of the settled solution."""

    t: float
    u: Array  # (d,)
    chart: tuple[int, ...]  # the p variables over which the slow tangent space is least steep


@cache
def surveyed(model: Model) -> Survey:
    """The model's survey, kept in the user's cache under the text of the model and of the method."""
    key = hashlib.sha256(repr(model).encode() + Path(flow.__file__).read_bytes()).hexdigest()[:16]
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "nairm-benchmarks"
    path = folder / f"{model.name}-{key}.npz"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}.npz")
        np.savez(partial, **flow.survey(model)._asdict())
        partial.replace(path)
    with np.load(path) as stored:
        return Survey(**stored)


def has_gap(model: Model) -> bool:
    """Whether direction p + 1 decays, and at least twice as fast as direction p."""
    slow, fast = surveyed(model).exponents[model.p - 1 : model.p + 1]
    return bool(fast < min(0.0, 2 * slow))


def truth(model: Model, seed: int, index: int) -> Truth:
    """A state at a random time; in a pulsed model, during a pulse or soon after it."""
    solution = surveyed(model)
    random = np.random.default_rng([seed, index, zlib.crc32(model.name.encode())])
    t = begin = random.uniform(0, model.span)
    if model.sheets == "pulsed":
        begin, end = random.choice([pulse for pulse in model.pulses if 0 <= pulse[0] < model.span])
        t = random.uniform(begin, min(end + model.memory, model.span))
    step = int(np.searchsorted(solution.t, t))
    first = earlier(model, int(np.searchsorted(solution.t, begin)) - 1, E_FOLDS)
    u = advance(model, solution.t[first], t, solution.u[first], solution.sizes)
    frame = solution.frames[step]
    charts = combinations(range(len(u)), model.p)
    chart = max(charts, key=lambda rows: np.linalg.svd(frame[list(rows)], compute_uv=False)[-1])
    return Truth(t if is_forced(model) else 0.0, u, chart)


def earlier(model: Model, step: int, e_folds: float) -> int:
    """The last step of the survey since which direction p + 1 has decayed by so much, or else its first."""
    growth = surveyed(model).growth[: step + 1, model.p]
    return int(np.flatnonzero(growth >= growth[-1] + e_folds).max(initial=0))


def is_visit(model: Model, asked: Truth, u: Array, tolerance: Array) -> bool:
    """Whether u, which has asked's values, is on the attractor to the tolerance. It needs d − p = 1.

    No survey resolves the sheets of a chaotic attractor, but the flow backward magnifies them. If the past
    of u comes within δ of the survey when a change of u's free variable has grown g times across the
    manifold, then that variable is within δ / g of the attractor.
    """
    from scipy.integrate import LSODA

    (free,) = set(range(len(u))) - set(asked.chart)
    (f, jac), sizes, d = flow.functions(model), surveyed(model).sizes, len(u)
    frames = surveyed(model).frames[surveyed(model).t >= 0]

    def rates(t: float, both: Array) -> Array:
        return np.concatenate([f(t, both[:d]), jac(t, both[:d]) @ both[d:]])

    first = np.concatenate([u, np.eye(d)[free] * tolerance[free]])
    past = LSODA(rates, asked.t, first, asked.t - model.settle, rtol=1e-11, atol=1e-13 * np.tile(sizes, 2))
    while past.status == "running":
        distance, nearest = _cloud(model).query(_place(model, np.array([past.t]), past.y[None, :d])[0])
        change = past.y[d:] / sizes
        spread = np.linalg.norm(change - frames[nearest] @ (change @ frames[nearest]))
        if not (distance < NEAR and np.linalg.norm(change) < 1):
            return False
        if distance <= spread:
            return True
        past.step()
    return False


@cache
def _cloud(model: Model) -> Any:
    from scipy.spatial import KDTree

    solution = surveyed(model)
    return KDTree(_place(model, solution.t, solution.u)[solution.t >= 0])


def _place(model: Model, t: Array, u: Array) -> Array:
    """States (n, d) as shares of their sizes, beside the forcing's phase on a circle of diameter 1."""
    phase = 2 * np.pi * t / (model.period or np.inf)
    return np.column_stack([u / surveyed(model).sizes, np.cos(phase) / 2, np.sin(phase) / 2])

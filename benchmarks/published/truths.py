"""States that lie on a model's manifold, and whether an answer is another visit of the same attractor."""

import hashlib
import os
import warnings
import zlib
from functools import cache
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.published import flow
from benchmarks.published.flow import Survey, advance, is_forced
from benchmarks.published.model import Model
from benchmarks.states import Array

E_FOLDS = 20.0  # of fast decay under the tight integrator, which leave nothing of the survey's error
ACCURACY = 1e-10  # of a truth, as a share of each variable's size; the tests hold it to Radau
PASSES = 4  # the attractor's passes nearest to an answer, whose sheets it is compared with
NEAR = 0.05  # of the variables' sizes: an answer further from a pass is not on the attractor there
SHOTS = 8  # Gauss–Newton steps towards one of them
NUDGE = 1e-7  # for differences of the flow map: about the root of its accuracy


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
    """Whether u is the state with asked's values on the sheet of some pass of the settled solution."""
    for step, t in _passes(model, asked.t, u):
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a shot may go astray, and then shows nothing
            try:
                visit = _shoot(model, asked, step, t)
            except (ArithmeticError, ValueError, TypeError):
                continue
        if visit is not None and (np.abs(u - visit) <= tolerance).all():
            return True
        if visit is not None and not is_forced(model) and model.p == 1:
            break  # a free cycle, whose passes are all the same
    return False


def _passes(model: Model, t: float, u: Array) -> list[tuple[int, float]]:
    """The steps and times at which the solution comes nearest to u, under the same forcing as at t."""
    solution = surveyed(model)
    if not is_forced(model):
        steps = np.flatnonzero(solution.t >= 0)
        distances = np.linalg.norm((solution.u[steps] - u) / solution.sizes, axis=1)
        least = (distances <= np.roll(distances, 1)) & (distances <= np.roll(distances, -1))
        steps, times = steps[least], solution.t[steps[least]]
    elif model.period:
        times = np.arange(t % model.period, model.span, model.period)
        steps = np.searchsorted(solution.t, times)
    else:
        return []
    # A pass may be far from u along its sheet, so the distance across the sheet counts for more.
    offsets, frames = (u - solution.u[steps]) / solution.sizes, solution.frames[steps]
    across = offsets - np.einsum("nij,nkj,nk->ni", frames, frames, offsets)
    distances = np.linalg.norm(across, axis=1) + np.sum(offsets**2, axis=1)
    return [(int(steps[i]), float(times[i])) for i in np.argsort(distances)[:PASSES] if distances[i] < NEAR]


def _shoot(model: Model, asked: Truth, step: int, t: float) -> Array | None:
    """The state with asked's values on the sheet of this pass, by the least change of its past."""
    solution, chart = surveyed(model), list(asked.chart)
    first, sizes = earlier(model, step, E_FOLDS), solution.sizes
    past, last = solution.u[first], np.inf
    for _ in range(SHOTS):
        u = advance(model, solution.t[first], t, past, sizes)
        miss = ((asked.u - u) / sizes)[chart]
        if np.abs(miss).max() < 10 * ACCURACY:
            return u
        if not np.abs(miss).max() < last / 2:
            return None
        last = np.abs(miss).max()
        nudged = [advance(model, solution.t[first], t, past + each, sizes) for each in np.diag(NUDGE * sizes)]
        derivative = ((np.array(nudged) - u) / sizes / NUDGE).T
        change = np.linalg.lstsq(derivative[chart], miss)[0]
        if not np.abs(change).max() < 1:  # beyond the attractor's size it is no longer this pass
            return None
        past = past + change * sizes
    return None

"""From two solutions that part, to the saddle that the one between them approaches.

They may part long before it, since the boundary between the fates repels. Implicit Euler with μh > 2 damps
a direction that grows at the rate μ. So its steps stay on that boundary, and follow it to the saddle.
"""

from typing import NamedTuple

import numpy as np

from nairm_cli.algorithms.threshold.rest import Rest, lasting, rest_near
from nairm_cli.algorithms.threshold.result import Path
from nairm_cli.algorithms.threshold.runs import Judge, sizes_of, states_at
from nairm_cli.algorithms.threshold.search import Bracket
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.scales import leading_eigenvalues
from nairm_cli.numerics.shifted import shifted_solver

APART = 0.1  # of the sizes: two solutions this far from each other have parted
ESCAPING = 0.04  # of the time up to a blow-up: its last part, which sets no size
GROWTH = 3.0  # μh: implicit Euler halves the growing direction, and Radau's method still follows it
LENGTHEN = 0.15  # a step is at least this share of the time since the solutions parted
LONGEST_MOVE = 0.5  # of the sizes: a step that moves further has left the boundary
SPARE_FOLDS = 4.0  # e-folds of repulsion, beyond those that shrink the variables' sizes to the tolerance
LATEST = 1e4  # times the longest time scale so far: a forcing that has not stopped by then never does
MOST_STEPS = 200  # over which they lengthen 1e12 times


class Approach(NamedTuple):
    """A rough critical solution, up to a time after the span."""

    path: Path
    folds: Array  # (m,): the integral of μ since the solutions parted
    sizes: Array  # (d,), positive
    saddle: Rest | None  # there is none if the forcing goes on


def common_part(bracket: Bracket, calm: float, near: float = APART) -> tuple[Path, Array]:
    """The mean of the two solutions while they stay so near each other, and the variables' sizes (d,)."""
    a, b = bracket.low.path, bracket.high.path
    t = a.t[a.t <= b.t[-1]]
    first, second = a.u[: len(t)], states_at(b, t)
    # An escape has no size, but the earlier part of it has.
    bounded = [run.path.u for run in bracket if run.is_bounded]
    sizes = sizes_of(*bounded or [first[t <= min(calm, t[-1] - ESCAPING * np.ptp(t))], second[:1]])
    apart = (abs(first - second) / np.where(sizes > 0, sizes, np.inf)).max(axis=1)
    # A spike and its failure meet again at rest. Two solutions that never part are together to the end.
    furthest = int(apart.argmax()) if apart.max() > APART else len(t)
    count = np.flatnonzero(apart[:furthest] <= near).max(initial=0) + 1
    return Path(bracket.middle, t[:count], (first + second)[:count] / 2), sizes


def approach(judge: Judge, bracket: Bracket, rtol: float) -> Approach | None:
    """None unless the solutions part in one growing direction, which goes on growing."""
    common, sizes = common_part(bracket, judge.span[1])
    problem, (start, calm), parted = judge.problem(common.value), judge.span, common.t[-1]
    times, states, folds = [parted], [common.u[-1]], [0.0]
    found, due = None, calm
    for _ in range(MOST_STEPS):
        t, u = times[-1], states[-1]
        sizes = np.maximum(sizes, abs(u - states[0]))
        with np.errstate(all="ignore"):
            rate = leading_eigenvalues(J := problem.jac(t, u), 1, 1 / judge.length)[0]
            if rate.imag or not rate.real > 0:
                return None
            h = max(GROWTH / rate.real, LENGTHEN * (t - parted))
            step = shifted_solver(1 / h, 1.0, J)(problem.probe(np.array([t + h]), u[None])[0])
            if not np.isfinite(problem.probe(np.array([t + h]), (u + step)[None])).all():
                return None
        if ((abs(step) > LONGEST_MOVE * sizes) & (sizes > 0)).any():
            return None
        if t >= due and folds[-1] > SPARE_FOLDS - np.log(rtol):
            path = Path(common.value, np.append(common.t[:-1], times), np.vstack([common.u[:-1], states]))
            here = Approach(
                path, np.pad(folds, (len(common.t) - 1, 0)), np.where(sizes > 0, sizes, 1.0), None
            )
            found, due = found or here, 2 * t - start
            saddle = rest_near(problem, t, u, sizes, t - start)
            near = saddle and len(saddle.growth) == 1 and (abs(u - saddle.u) <= APART * saddle.sizes).all()
            if saddle and near and (saddle := lasting(problem, saddle, t - start)):
                return here._replace(sizes=saddle.sizes, saddle=saddle)
        if t - start > LATEST * max(judge.length, parted - start, GROWTH / rate.real):
            break
        times.append(t + h)
        states.append(u + step)
        folds.append(folds[-1] + rate.real * h)
    return found

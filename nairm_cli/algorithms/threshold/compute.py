"""From settings to a Threshold."""

import math
import time
from typing import NamedTuple

import numpy as np

from nairm_cli.algorithms.progress import Progress
from nairm_cli.algorithms.spelling import listed
from nairm_cli.algorithms.threshold import search
from nairm_cli.algorithms.threshold.connection import connect
from nairm_cli.algorithms.threshold.edge import Approach, approach, common_part
from nairm_cli.algorithms.threshold.fates import Fates
from nairm_cli.algorithms.threshold.options import ThresholdOptions
from nairm_cli.algorithms.threshold.rest import Rest, rest_near
from nairm_cli.algorithms.threshold.result import Path, Threshold
from nairm_cli.algorithms.threshold.runs import Judge, Undecided, first_state
from nairm_cli.algorithms.threshold.search import Bracket
from nairm_cli.errors import InputError, Mistake, SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.bordered import Diverged
from nairm_cli.numerics.stages import DIRECT_LIMIT
from nairm_cli.problems.family import Family
from nairm_cli.problems.problem import Build

EXAMPLES = {"parameter": "r", "between": "[1, 2]", "t": "[-20, 20]"}
HALVINGS = 9  # of a sampled interval, at a loose tolerance, while no connection is found
REST_AFTER_FAILURE = 3  # halvings before a connection is tried again
CONNECTION_SHARE = 0.8  # of the tolerance, since the size of the threshold is only roughly known beforehand
ATTAINABLE = 1e-11  # relative: bisection would do no better than a connection with this error
CHECKED = 1e-5  # relative: forward solutions must confirm a connection's value to this, or to the tolerance
LEAST_SIZE = 1e-3  # of the sampled interval: the size of a threshold that is nearly zero
TOGETHER = 0.01  # of the sizes: while two solutions are this near, their mean is the critical one
SAFETY = 1.2  # times half a bracket's width; see search.bisected
MOST_THRESHOLDS = 12  # that are located; more show a fractal boundary


class Located(NamedTuple):
    """One threshold."""

    value: float
    error: float
    allowed: float
    sides: Bracket
    critical: Path | None = None  # where a connection gave it
    saddle: Rest | None = None


def check_threshold(build: Build, options: ThresholdOptions) -> Family:
    """The problem as a function of the parameter. Raises InputError."""
    if missing := [name for name in EXAMPLES if getattr(options, name) is None]:
        raise InputError.of(
            Mistake(f"threshold.{name} is missing. Give it, as in {name}: {EXAMPLES[name]}.", ("threshold",))
            for name in missing
        )
    assert options.parameter and options.between and options.t
    try:
        family = Family(build, [options.parameter])
        problems = [family([value]) for value in options.between]
    except InputError as error:
        raise InputError(f"threshold.parameter: {error}", ("threshold", "parameter")) from None
    for problem in problems:
        if problem.start is None:
            raise InputError(
                "A threshold needs problem.start, the state at the first of threshold.t.", ("problem",)
            )
        for t in options.t:
            problem.require_covered(t, "threshold", "t")
    if options.tips is not None:
        from nairm_cli.algorithms.threshold.tipping import KEY, Margins

        Margins(options.tips, KEY).of(problems[0])
    return family


def compute_threshold(
    build: Build, options: ThresholdOptions, rtol: float, max_seconds: float | None, progress: Progress
) -> Threshold:
    """Raises SolveError if there is none."""
    began, family = time.perf_counter(), check_threshold(build, options)
    assert options.parameter and options.between and options.t
    name, (low, high), span = options.parameter, sorted(options.between), (options.t[0], options.t[1])
    problem, deadline = family([low]), began + (max_seconds or math.inf)
    problem.verify(span[0], first_state(problem, span[0]))
    if options.tips is None:
        judge: Judge = Fates(family, span, deadline)
    else:
        from nairm_cli.algorithms.threshold.tipping import Tipping

        judge = Tipping(family, span, deadline, options.tips)

    progress(f"Following {options.samples} solutions, for {name} from {low:.6g} to {high:.6g}", None)
    runs = search.scan(judge, low, high, options.samples)
    # The collocation of a large system marches forward, which a saddle does not allow.
    locator = _Locator(judge, rtol, progress, connects=options.tips is None and problem.d <= DIRECT_LIMIT)
    for bracket in search.changes(judge, runs):
        locator.search(bracket, (low, high))
    if not locator.found and locator.unconfirmed is not None:
        raise SolveError(
            f"Rough solutions change their fate near {name} = {locator.unconfirmed:.6g}, but accurate ones "
            "do not. Narrow threshold.between, or say what tipping is in threshold.tips."
        )
    if not (found := locator.found):
        ends = list(dict.fromkeys(judge.describe(run) for run in (runs[0], runs[-1])))
        fates = f"it {ends[0]}" + f" at one end and {ends[-1]} at the other, with no jump between" * len(
            ends[1:]
        )
        raise SolveError(
            f"The solution has the same fate at both ends, {name} = {low:.6g} and {high:.6g}, and at every "
            f"value tried: {fates}. Widen threshold.between, or raise threshold.samples."
        )

    first, remarks = found[0], []
    if len(found) > 1:
        same = "Both ends have the same fate, but there" if judge.same(runs[0], runs[-1]) else "There"
        values = listed([f"{each.value:.7g}" for each in found] + ["more"] * locator.overflowed)
        remarks.append(
            f"{same} are several thresholds between the ends, at {name} = {values}. "
            "The value given is the lowest. Narrow threshold.between to the one that you mean."
        )
    if first.error > first.allowed:
        cause, remedy = locator.obstacle or (
            "Rounding, or a jump in the equations, sets a limit",
            "Loosen solver.rtol",
        )
        remarks.append(
            f"{cause}. So the error is about {first.error:.1e}, not {first.allowed:.1e}. {remedy}."
        )
    elif locator.obstacle or len(runs) < options.samples:
        remarks.append("The fates for some values could not be told, so there may be further thresholds.")
    critical = first.critical or common_part(first.sides, span[1], TOGETHER)[0]
    tracked = None if first.saddle else approach(judge, first.sides, rtol)
    edge = tracked.saddle if tracked else first.saddle
    return Threshold(
        status="limited" if remarks else "converged",
        message=" ".join(remarks),
        parameter=name,
        value=first.value,
        error_estimate=first.error,
        values=[each.value for each in found],
        edge=edge and edge.u,
        edge_rate=edge and float(edge.growth[0]),
        fates=(judge.describe(first.sides.low), judge.describe(first.sides.high)),
        below=first.sides.low.path,
        above=first.sides.high.path,
        critical=critical,
        variables=problem.variables,
        method="bisection" if first.critical is None else "connection",
        solutions=judge.count,
        solve_seconds=time.perf_counter() - began,
    )


class _Locator:
    def __init__(self, judge: Judge, rtol: float, progress: Progress, connects: bool) -> None:
        self._judge, self._rtol, self._progress, self._connects = judge, rtol, progress, connects
        self.found: list[Located] = []
        self.obstacle: tuple[str, str] | None = None  # a cause and its remedy
        self.unconfirmed: float | None = None
        self.overflowed = False

    def search(self, sampled: Bracket, ends: tuple[float, float]) -> None:
        """Between two samples there may prove to be no threshold, or several."""
        judge, pending = self._judge, [(sampled, 0, 0)]
        # A loose solution just beside a threshold may be on the wrong side of it.
        within = np.clip(np.add(sampled.ends, [-sampled.width / 2, sampled.width / 2]), *ends)
        while pending and len(self.found) < MOST_THRESHOLDS:
            bracket, halvings, due = pending.pop()
            size = max(abs(bracket.middle), LEAST_SIZE * sampled.width)
            self._best = Located(bracket.middle, bracket.width, self._rtol * size, bracket)
            try:
                if halvings >= due and self._connects and (guess := approach(judge, bracket, self._rtol)):
                    if self._connect(guess, bracket, within, size):
                        continue
                    due = halvings + REST_AFTER_FAILURE
                if halvings < HALVINGS:
                    halves = search.halved(judge, bracket, search.LOOSE / 2**halvings)
                    pending += [(half, halvings + 1, due) for half in reversed(halves)]
                elif search.bisected(judge, bracket, within, self._rtol, size, self._note):
                    self._keep(self._best)
            except search.Unconfirmed:
                self.unconfirmed = bracket.middle
            except Undecided as error:
                self.obstacle = error.cause, error.remedy
                if not self.found:
                    self._keep(self._best)
        self.overflowed |= bool(pending)

    def _keep(self, new: Located) -> None:
        if all(abs(new.value - old.value) > new.error + old.error for old in self.found):
            self.found = sorted([*self.found, new], key=lambda each: each.value)

    def _note(self, sides: Bracket) -> None:
        self._best = Located(sides.middle, SAFETY * sides.width / 2, self._best.allowed, sides)
        self._progress(f"Bisection gives {sides.middle:.12g} ± {self._best.error:.1e}", None)

    def _connect(self, guess: Approach, bracket: Bracket, within: Array, size: float) -> bool:
        """Whether a connection is found, and forward solutions on its two sides have the bracket's fates."""
        judge, share = self._judge, max(self._rtol, CHECKED)
        try:
            path, error = connect(judge, guess, size, self._rtol * CONNECTION_SHARE)
        except (Diverged, InputError):  # Newton's method may try a value that the problem refuses
            return False
        self._progress(f"The connection to the edge gives {path.value:.12g} ± {error:.1e}", None)
        size = max(abs(path.value), LEAST_SIZE * float(np.ptp(within)) / 2)
        if error > max(self._rtol, ATTAINABLE) * size or not within[0] < path.value < within[1]:
            return False
        t, u, _, sizes = guess.saddle
        saddle = rest_near(judge.problem(path.value), t, u, sizes, judge.length)
        for tolerance in search.tolerance_for(share) * np.array([10, 0.1]) if saddle else ():
            sides = search.about(judge, path.value, share * size, within, tolerance)
            if judge.same(sides.low, bracket.low) and judge.same(sides.high, bracket.high):
                self._keep(Located(path.value, error, self._rtol * size, sides, path, saddle))
                return True
        return False

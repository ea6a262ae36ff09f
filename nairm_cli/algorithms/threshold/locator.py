"""From two samples with different fates to the thresholds between them: by a connection, or by bisection."""

from typing import NamedTuple

import numpy as np

from nairm_cli.algorithms.progress import Progress
from nairm_cli.algorithms.threshold import search
from nairm_cli.algorithms.threshold.connection import connect
from nairm_cli.algorithms.threshold.edge import Approach, approach
from nairm_cli.algorithms.threshold.rest import Rest, rest_near
from nairm_cli.algorithms.threshold.result import Path
from nairm_cli.algorithms.threshold.runs import Judge, Undecided
from nairm_cli.algorithms.threshold.search import Bracket
from nairm_cli.errors import InputError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.bordered import Diverged

HALVINGS = 9  # of a sampled interval, at a loose tolerance, while no connection is found
REST_AFTER_FAILURE = 3  # halvings before a connection is tried again
CONNECTION_SHARE = 0.8  # of the tolerance, since the size of the threshold is only roughly known beforehand
ATTAINABLE = 1e-11  # relative: bisection would do no better than a connection with this error
CHECKED = 1e-5  # relative: forward solutions must confirm a connection's value to this, or to the tolerance
CHECKS = np.array([1, 0.01])  # times their usual tolerance: a cheap try, and one before it is rejected
LEAST_SIZE = 1e-3  # of the sampled interval: the size of a threshold that is nearly zero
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


class Locator:
    """found is ascending. The other attributes say why it may be incomplete."""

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
                if halvings < HALVINGS and not judge.has_two_fates:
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
        if saddle := guess.saddle:
            saddle = rest_near(judge.problem(path.value), saddle.t, saddle.u, saddle.sizes, judge.length)
        for tolerance in search.tolerance_for(share) * CHECKS:
            sides = search.about(judge, path.value, share * size, within, tolerance)
            if judge.same(sides.low, bracket.low) and judge.same(sides.high, bracket.high):
                self._keep(Located(path.value, error, self._rtol * size, sides, path, saddle))
                return True
        return False

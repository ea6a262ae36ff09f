"""What a run keeps of its steps, in bounded memory."""

from collections import deque

import numpy as np

from nairm_cli.algorithms.spectrum.gaps import least_gaps
from nairm_cli.algorithms.spectrum.tangent import Stretch
from nairm_cli.numerics.arrays import Array

MOST_ENTRIES = 1_000_000  # of the summed logs, before they are thinned
FEWEST_KEPT = 2000  # times, however many columns there are
TAIL_STEPS = 256
TAIL_ENTRIES = 1_000_000  # of the frames of those steps


class Record:
    """The summed logs of every step since some time, and the last few stretches whole.

    Times count from origin. When the record is full it is thinned, once its least gaps, which are all
    that needs every step, have been taken.
    """

    def __init__(self, origin: float, t: float, count: int) -> None:
        self.origin = origin
        self.tail: deque[Stretch] = deque()
        self._times: list[Array] = [np.array([t - origin])]
        self._sums: list[Array] = [np.zeros((1, count + 1))]
        self._length, self._room = 1, max(MOST_ENTRIES // (count + 2), 2 * FEWEST_KEPT)
        self._least = np.full(count - 1, np.inf)

    def add(self, stretch: Stretch) -> None:
        self._times.append(stretch.t[1:] - self.origin)
        self._sums.append(self._sums[-1][-1] + np.cumsum(stretch.logs, axis=0))
        self._length += len(stretch.logs)
        self.tail.append(stretch)
        enough = min(TAIL_STEPS, TAIL_ENTRIES / stretch.steps.frames[0].size)
        while sum(len(kept.logs) for kept in self.tail) - len(self.tail[0].logs) >= enough:
            self.tail.popleft()
        if self._length > self._room:
            self._thin()

    def forget(self, t: float) -> None:
        """Drop what came before this time, which is one of the record's own."""
        times, sums = self.arrays()
        kept = times >= t - self.origin
        self._keep(times[kept], sums[kept] - sums[kept][0])

    def arrays(self) -> tuple[Array, Array]:
        """The times (n,) and the sums (n, count + 1), of which the last column is the volume's."""
        self._keep(np.concatenate(self._times), np.asfortranarray(np.concatenate(self._sums)))
        return self._times[0], self._sums[0]

    def least_gaps(self, means: Array) -> Array:
        """For columns with these mean rates (count,), taken in descending order."""
        times, sums = self.arrays()
        order = np.argsort(-means, kind="stable")
        # An average over thinned times lies between those of the windows within it, so it does no harm.
        return np.minimum(self._least, least_gaps(times, sums[:, order], means[order]))

    def _thin(self) -> None:
        times, sums = self.arrays()
        self._least = self.least_gaps((sums[-1] - sums[0])[:-1] / (times[-1] - times[0]))
        kept = np.unique(np.searchsorted(times, np.linspace(times[0], times[-1], self._room // 2)))
        self._keep(times[kept], sums[kept])

    def _keep(self, times: Array, sums: Array) -> None:
        self._times, self._sums, self._length = [times], [sums], len(times)

"""The box that an experiment's coordinates reach, whatever signals its free inputs are."""

from collections.abc import Iterator, Mapping

import numpy as np

from nairm_cli.algorithms.reduce.along import SETTLING, lead_in
from nairm_cli.algorithms.reduce.galerkin import is_large
from nairm_cli.algorithms.reduce.moving import Sines
from nairm_cli.algorithms.reduce.options import FreeInput
from nairm_cli.algorithms.reduce.request import Request
from nairm_cli.algorithms.reduce.sampling import States
from nairm_cli.algorithms.reduce.sites import Sites
from nairm_cli.algorithms.reduce.validation import TIMES_COMPARED
from nairm_cli.algorithms.simulate import simulate
from nairm_cli.numerics.arrays import Array
from nairm_cli.problems.augment import driven

HELD, WAVES = 8, 12  # solutions with the inputs at ends of their ranges, and under sines from slow to fastest
MARGIN = 0.1  # of the range that those cover, added at each end
RTOL = 1e-4  # ample for that margin


def reach(
    experiment: Request, plain: Request, inputs: Mapping[str, FreeInput], rate: float
) -> tuple[Array, Array]:
    """The ranges (p, 2) of the coordinates, and the largest sizes (d,) of the variables.

    experiment is the request for constant inputs. plain is that of the augmented problem of order 0, over any
    box of the coordinates. rate is the slowest at which a transient dies.
    """
    first, end, random = experiment.first, experiment.end, np.random.default_rng(0)
    space, ranges = plain.space(plain.over), list(plain.options.parameters.values())
    wait, visited, tracked = min(SETTLING / rate, experiment.settle or np.inf), [], []
    sizes = np.zeros(experiment.family().d)
    for k, signals in enumerate(_signals(inputs, end - first, random)):
        # The first four take the parameters' lowest and highest corners, with both ends of the inputs.
        parameters = np.array([ends[k // 2 if k < 4 else random.integers(2)] for ends in ranges])
        problem, kicks = plain.dosed(parameters), plain.kicks(parameters)
        assert problem.start is not None
        settled, before = (kicks + wait).clip(max=end), np.nextafter(kicks[1:], first)
        times = np.unique([*np.linspace(first, end, TIMES_COMPARED), *kicks, *settled, *before])
        u = simulate(driven(problem, [*signals]), times, problem.start[: -len(signals)], RTOL)
        sizes = np.maximum(sizes, abs(u).max(axis=0))
        u = np.hstack([u, [[signal(t) for signal in signals] for t in times.tolist()]])
        visited.append(y := space.coordinates(u))
        states = States(*Sites.along(times, y, parameters).place, u)
        for i, kick in zip(times.searchsorted(settled).tolist(), kicks, strict=True):
            tracked += [] if is_large(problem) else [lead_in(space, states[i], times[i] - kick)]
    y, p = np.vstack(visited + tracked), plain.domain.p - len(inputs)
    least, most, is_unsigned = y.min(axis=0), y.max(axis=0), (np.vstack(visited) >= 0).all(axis=0)
    low, high = least - MARGIN * (most - least), most + MARGIN * (most - least)
    # A concentration may mean nothing below zero, so the box goes there only as far as need be.
    low = np.where(is_unsigned, np.maximum(low, np.minimum(0, 2 * least)), low)
    return np.column_stack([low, high])[:p], sizes


def _signals(
    inputs: Mapping[str, FreeInput], duration: float, random: np.random.Generator
) -> Iterator[list[Sines]]:
    for k in range(HELD):
        yield [Sines(x.range[k >> i % 3 & 1]) for i, x in enumerate(inputs.values())]
    for share in np.linspace(0, 1, WAVES):
        yield [
            Sines.spanning(
                np.array(x.range), [x.frequency * min(np.pi / duration / x.frequency, 1) ** share], random
            )
            for x in inputs.values()
        ]

"""Progress variables: coordinates that run from 0 at the start to 1 at the end, whatever the parameters.

The states that a mixture passes through move far with its composition, so no box of plain values holds them
and nothing else. One of progress does.
"""

from dataclasses import replace

import numpy as np

from nairm_cli.algorithms.reduce.approximation import approximate
from nairm_cli.algorithms.reduce.request import Request
from nairm_cli.algorithms.reduce.sampling import Sampler, States
from nairm_cli.algorithms.reduce.sites import Sites
from nairm_cli.algorithms.reduce.solutions import TRACE, Solutions
from nairm_cli.algorithms.reduce.spaces import Scale
from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.series import Series, linear_terms

ACCURACY = 0.003  # of a coordinate's range: how near to 0 and 1 the start and the end must come
PATIENCE = 100  # solutions, before the ends may be found not to be smooth in the parameters


def scale_of(request: Request, sampler: Sampler) -> tuple[Scale, States]:
    """The scale of the coordinates of `over`, and the states of the solutions that showed it."""
    over, domain, k = request.over, request.domain, len(request.domain.parameters)
    assert over is not None
    solutions = Solutions(request, sampler.budget, sampler.progress, request.samples[:0])
    weights, random = over.weights, np.random.default_rng(0)

    def ends(sites: Sites) -> Array:
        followed = solutions.follow(sites.parameters)
        first, last = (np.array([each.legs[i].v[i] for each in followed]) @ weights.T for i in (0, -1))
        ways = np.array([each.legs[-1].v[-1] - each.legs[0].v[0] for each in solutions]) @ weights.T
        for i in np.flatnonzero(~(ways * np.sign(ways[0]) > TRACE * abs(ways).max(axis=0)).all(axis=0)):
            raise SolveError(
                f"{over.names[i]} is no progress variable: it must move the same way from start to end "
                "for all parameters. Take another, or remove reduce.scaled."
            )
        return np.hstack([first, last - first])

    middle = ends(domain.at(np.full((1, len(domain.low)), 0.5), np.zeros(1)))
    series, error = Series((False,) * k, linear_terms((False,) * k), middle), 0.0
    if k:
        series, error = approximate(
            domain.corners(2**k, None, random),
            lambda count, *_: domain.draw(count, None, random),
            lambda sites: domain.scaled_parameters(sites.parameters),
            ends,
            series,
            np.tile(ACCURACY / 2 * abs(middle[0, domain.p :]) * domain.widths, 2),
            sampler.budget.out_of_time,
            PATIENCE,
        )
    if not error <= 1 and not sampler.budget.stopped_by:
        raise SolveError("The final state jumps as the parameters vary, so it gives no scale. Narrow them.")
    scale, states = Scale(domain, series), solutions.states
    origin, way = scale(states.parameters)
    return scale, replace(states, y=(states.v @ weights.T - origin) / way)

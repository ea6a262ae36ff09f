"""A solution that is followed in the differential variables, which is many times quicker, and told in all."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.flow import Flow
from nairm_cli.problems.algebraic.state_space import StateSpace


class LiftedFlow:
    """What a search for sheets asks of a Flow."""

    def __init__(self, flow: Flow, space: StateSpace) -> None:
        self._flow, self._space = flow, space

    def at(self, t: float, *, forget: bool = False) -> Array:
        return self._space.require(t, self._flow.at(t, forget=forget))

    def sample(self, times: Array) -> Array:
        return self._space.expand(times, self._flow.sample(times))

    def legs(self) -> Iterator[tuple[Array, Array]]:
        for times, y in self._flow.legs():
            found = np.isfinite(u := self._space.expand(times, y)).all(axis=1)
            if found.any():
                yield times[found], u[found]

    @property
    def obstacle(self) -> Any:
        return self._flow.obstacle

    @property
    def breaks(self) -> Array:
        return self._flow.breaks

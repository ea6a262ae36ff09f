"""A solution that is followed in the differential variables, which is many times quicker, and told in all."""

from collections.abc import Callable, Iterator
from typing import cast

import numpy as np

from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.flow import Flow
from nairm_cli.numerics.integrators import Stuck, Tolerance, Until
from nairm_cli.problems.algebraic.state_space import StateSpace


def lifted_flow(
    space: StateSpace, flow: Callable[..., Flow], t: float, u: Array, t_end: float, tolerance: Tolerance
) -> Flow:
    """The solution from u (d,), by flow(t, y, t_end, tolerance). It has no anchors, and so cannot resume."""
    rtol, atol = tolerance
    own = flow(t, space.contract(u), t_end, (rtol, atol[space.form.free] if np.ndim(atol) else atol))
    return cast(Flow, _Lifted(own, space))


class _Lifted:
    def __init__(self, flow: Flow, space: StateSpace) -> None:
        self._flow, self._space = flow, space

    def at(self, t: float, *, forget: bool = False) -> Array:
        try:
            return self._space.require(t, self._flow.at(t, forget=forget))
        except Stuck as stuck:
            raise self._stuck(stuck) from None

    def through(self, times: Array, out: Array | None = None) -> Array:
        y = np.full((len(times), self._space.k), np.nan)
        states = np.empty((len(times), self._space.full.d)) if out is None else out
        try:
            self._flow.through(times, y)
        except Stuck as stuck:
            raise self._stuck(stuck) from None
        finally:
            if (reached := np.isfinite(y).all(axis=1)).any():
                states[reached] = self._space.require(times[reached], y[reached])
        return states

    def sample(self, times: Array) -> Array:
        return self._space.expand(times, self._flow.sample(times))

    def legs(self, until: Until | None = None) -> Iterator[tuple[Array, Array]]:
        expand = self._space.expand
        for times, y in self._flow.legs(until and (lambda t, y: until(t, expand(t, y)))):
            if (found := np.isfinite(u := expand(times, y)).all(axis=1)).any():
                yield times[found], u[found]

    @property
    def obstacle(self) -> Stuck | None:
        return self._flow.obstacle and self._stuck(self._flow.obstacle)

    @property
    def breaks(self) -> Array:
        return self._flow.breaks

    def _stuck(self, stuck: Stuck) -> Stuck:
        outside = stuck.outside and (stuck.outside[0], self._rough(*stuck.outside))
        return Stuck(stuck.t, self._rough(stuck.t, stuck.u), stuck.cause, outside)

    def _rough(self, t: float, y: Array) -> Array:
        """A state with this y, consistent if there is one."""
        form, u = self._space.form, self._space.expand(t, y)
        return u if np.isfinite(u).all() else form.offset + form.P @ y

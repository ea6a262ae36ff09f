"""The error that each component of a state is allowed."""

from typing import Any, NamedTuple

import numpy as np

from nairm_cli.numerics.arrays import Array


class Accuracy(NamedTuple):
    """Component i may be off by rtol |u_i| + atol + own · size_i, where size_i is that variable's own."""

    rtol: float
    atol: Any = 0.0  # one number, or (d,)
    own: float = 0.0

    def allowed(self, u: Array | float, sizes: Array | float) -> Array:
        return self.rtol * np.abs(u) + self.atol + self.own * sizes

    def times(self, factor: float) -> "Accuracy":
        return Accuracy(factor * self.rtol, factor * self.atol, factor * self.own)

    def of(self, variables: Any) -> "Accuracy":
        """That of some of the variables."""
        return self._replace(atol=self.atol[variables]) if np.ndim(self.atol) else self

    @property
    def floor(self) -> Any:
        """The size below which a variable's relative error does not matter; 0 if it goes by its own."""
        return self.atol / self.rtol

"""Sites: the places at which a model is fitted, checked and evaluated."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from nairm_cli.numerics.arrays import Array


@dataclass(frozen=True)
class Sites:
    """m sites. A subclass adds what is known at each, as further arrays with m rows."""

    t: Array  # (m,)
    y: Array  # (m, p): the coordinates
    parameters: Array  # (m, k): those that have a range

    def __len__(self) -> int:
        return len(self.t)

    def __getitem__(self, rows: Any) -> Self:
        rows = [rows] if isinstance(rows, int | np.integer) else rows
        return type(self)(*(getattr(self, each.name)[rows] for each in fields(self)))

    def __add__(self, other: Self) -> Self:
        return self.joined([self, other])

    @classmethod
    def joined(cls, parts: Sequence["Sites"]) -> Self:
        return cls(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)))

    @staticmethod
    def along(t: Array, y: Array, parameters: Array) -> "Sites":
        """Those of one solution, which has one set of parameters (k,)."""
        return Sites(t, y, np.tile(parameters, (len(t), 1)))

    @property
    def place(self) -> tuple[Array, Array, Array]:
        """The first arguments of any subclass."""
        return self.t, self.y, self.parameters

    @property
    def values(self) -> Array:
        """y and then the parameters, (m, p + k): what the domain has ranges for."""
        return np.hstack([self.y, self.parameters])

    @property
    def rows(self) -> Array:
        """(m, 1 + p + k), as a run folder stores them and a model takes them."""
        return np.column_stack(self.place)

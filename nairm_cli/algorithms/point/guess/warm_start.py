"""What a solve leaves for the next one to start from."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from nairm_cli.algorithms.point.bvp.collocation import Linearised
from nairm_cli.algorithms.point.bvp.conditions import Plane
from nairm_cli.numerics.arrays import Array
from nairm_cli.problems import Problem

NOT_ARRAYS = ("plane", "intervals", "problem")
STORED_AS = {"refinement": "shares", "last_interval": "tip_length"}  # their names in files and pickles


@dataclass(frozen=True, eq=False)
class WarmStart:
    """A solved window. Its arrays say where each interval was linearised, so a solve that starts from
    them repeats to the last bit one that starts from the factors themselves."""

    t: float
    stable: bool
    point: Array  # (d,)
    edges: Array  # (n + 1,): offsets from t
    u: Array  # (n s + 1, d); for a stable manifold, u − ū
    rate: float
    scale: Array  # (d,)
    tangent: Array  # (d, p): the frame at τ, roughly
    through_origin: bool
    refinement: Array  # (n,): how many intervals each one deserves
    last_interval: float  # the longest interval that may end at τ
    next_T: float  # the length that the next window will probably need
    errors: Array  # (d,)
    limited: bool
    plane: Plane
    intervals: list[Linearised]
    far_distance: float = np.inf  # the scaled distance from the manifold of the first state, of past or of u
    # Only where the window was anchored, and the gap comes and goes: the solution before the far end.
    past_edges: Array = field(default_factory=lambda: np.empty(0))  # (k + 1,), up to edges[0]
    past: Array = field(default_factory=lambda: np.empty(0))  # (k s + 1, d)
    # Only where totals were kept: whose they are, and the variables that they gave. The rest lacks those.
    home: Array = field(default_factory=lambda: np.empty(0))
    solved_for: Array = field(default_factory=lambda: np.empty(0))
    problem: Problem | None = field(default=None, repr=False)  # whose factors those are; None once stored

    @property
    def anchored(self) -> bool:
        return len(self.past_edges) > 0

    def to_arrays(self) -> dict[str, Any]:
        arrays = {each.name: getattr(self, each.name) for each in fields(self) if each.name not in NOT_ARRAYS}
        arrays |= {"anchor": self.plane.anchor, "frame": self.plane.frame}
        arrays["held"] = [] if self.plane.linearised_at is None else self.plane.linearised_at
        for name in ("times", "h", "states"):
            arrays[name] = [getattr(interval, name) for interval in self.intervals]
        return {STORED_AS.get(name, name): np.asarray(value) for name, value in arrays.items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "WarmStart":
        own_name = {stored: name for name, stored in STORED_AS.items()}
        stored = {own_name.get(name, name): np.asarray(array) for name, array in arrays.items()}
        values: dict[str, Any] = {
            name: array if array.ndim else array.item() for name, array in stored.items()
        }
        held = values.pop("held")
        plane = Plane(values.pop("anchor"), values.pop("frame"), held if len(held) else None)
        made_from = zip(values.pop("times"), values.pop("h"), values.pop("states"), strict=True)
        return cls(**values, plane=plane, intervals=[Linearised(*each) for each in made_from])

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_arrays, (self.to_arrays(),)

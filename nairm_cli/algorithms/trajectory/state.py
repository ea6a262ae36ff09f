"""What a trajectory carries from step to step, which is all that resuming it needs."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from nairm_cli.algorithms.point.guess.warm_start import WarmStart
from nairm_cli.numerics.arrays import Array

Arrays = dict[str, Any]


@dataclass(frozen=True)
class Node:
    """A point of the manifold, and the rate there."""

    t: float
    u: Array  # (d,)
    z: Array  # what the method steps: u itself, or the paper's y
    rate: Array  # z'
    frame: Array  # (d, p): the solver's slow frame, whose columns may jump from node to node
    errors: Array  # (d,): the estimated distance from the manifold
    T: float
    limited: bool
    message: str
    memory: WarmStart | None  # for a warm start
    sizes: Array | float = 0.0  # (d,): the variables' own

    def to_arrays(self) -> Arrays:
        arrays = {name: value for name, value in vars(self).items() if name != "memory"}
        return arrays | ({} if self.memory is None else _within("memory", self.memory.to_arrays()))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "Node":
        own = {
            name: value if value.ndim else value.item() for name, value in arrays.items() if "." not in name
        }
        memory = _part("memory", arrays)
        return cls(**own, memory=WarmStart.from_arrays(memory) if memory else None)


class Row(NamedTuple):
    """What is kept of one time. The names are those of result.h5."""

    t: float
    u: Array  # (d,)
    Q: Array  # (d, p)
    T: float
    error_estimate: float
    full: Array | None  # (d,): the full system's state, NaN once it cannot be followed
    residual: float | None  # of the problem's reference formula


@dataclass(frozen=True)
class Tally:
    """The run so far, in numbers."""

    steps: int = 0
    rejected: int = 0
    solves: int = 0
    kept: int = 0  # rows after the first
    limited: int = 0  # points, among the first and the ends of the steps
    first_limited: float = 0.0  # the time of the first of them
    worst: float = -1.0  # the largest error estimate of the points that `remark` could come from
    remark: str = ""  # the solver's message at the worst limited point, or else at the worst of all
    largest_estimate: float = 0.0
    difference: float = float("nan")  # from the full system, in the largest component
    largest_difference: float = float("nan")
    full_remark: str = ""  # why the full system was given up
    seconds: float = 0.0
    moved: float | None = None  # of the first point, from near or tracks

    def counting(self, t: float, estimate: float, limited: bool, message: str) -> "Tally":
        """With one more point. A limited one outranks every other."""
        tally = replace(self, largest_estimate=max(self.largest_estimate, estimate))
        if limited and not self.limited:
            tally = replace(tally, first_limited=t, worst=-1.0)
        if (limited or not self.limited) and estimate > tally.worst:
            tally = replace(tally, worst=estimate, remark=message)
        return replace(tally, limited=self.limited + limited)


@dataclass(frozen=True)
class State:
    """A trajectory at the end of a step."""

    node: Node
    Q: Array  # (d, p): the smooth frame
    past: tuple[Node, ...] = ()  # the nodes before this one, latest first, for a multistep method
    h: float = 0.0  # the next step that dopri5 will try; 0 before the first
    share: float = 1.0  # of the tolerance, that the next solves may use
    tally: Tally = Tally()
    extras: Mapping[str, Array] = field(default_factory=dict)  # anchors of flows, and the like

    def to_arrays(self) -> Arrays:
        arrays = {"Q": self.Q, "h": self.h, "share": self.share, "tally": json.dumps(asdict(self.tally))}
        for k, node in enumerate([self.node, *self.past]):
            arrays |= _within(f"node{k}", node.to_arrays())
        return {name: np.asarray(value) for name, value in (arrays | _within("extras", self.extras)).items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "State":
        nodes: list[Node] = []
        while part := _part(f"node{len(nodes)}", arrays):
            nodes.append(Node.from_arrays(part))
        tally = Tally(**json.loads(str(arrays["tally"])))
        h, share = float(arrays["h"]), float(arrays["share"])
        return cls(nodes[0], arrays["Q"], tuple(nodes[1:]), h, share, tally, _part("extras", arrays))


def _within(prefix: str, arrays: Mapping[str, Any]) -> Arrays:
    return {f"{prefix}.{name}": value for name, value in arrays.items()}


def _part(prefix: str, arrays: Mapping[str, Any]) -> Arrays:
    return {name[len(prefix) + 1 :]: value for name, value in arrays.items() if name.startswith(f"{prefix}.")}

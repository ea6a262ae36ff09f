"""What Algorithm 1 returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any, Protocol

import numpy as np

from nairm_cli.algorithms.point.findings import UNRECORDED, Findings
from nairm_cli.algorithms.point.guess.warm_start import WarmStart
from nairm_cli.algorithms.progress import Status
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.householder import apply_transpose, reflectors_of
from nairm_cli.numerics.qr import orthonormal


@dataclass(frozen=True, eq=False)
class Window:
    """The solution of the boundary value problem at every collocation node, in ascending time.

    The mesh controls the error at τ, so the window is less accurate towards its far end.
    """

    t: Array  # (n,)
    u: Array  # (n, d)
    Q: Array  # (n, d, p): the slow columns of Q(t)
    householder: Array  # (n, d, p): column i is w_i
    y: Array  # (n, p)
    x: Array  # (n, d − p)
    reembeddings: Array  # the times at which the Householder variables were re-embedded

    @classmethod
    def of(cls, t: Array, u: Array, Q: Array) -> "Window":
        w, signs = reflectors_of(Q)
        y, x = (u[:, None, :] @ Q)[:, 0], apply_transpose(w, u)[:, Q.shape[2] :]
        return cls(t, u, Q, w, y, x, t[1:][(signs[1:] != signs[:-1]).any(axis=1)])


class FrameSource(Protocol):
    @property
    def at_tau(self) -> Array: ...

    @property
    def window(self) -> Window: ...


@dataclass(frozen=True, eq=False)
class Point:
    """One point of the manifold."""

    status: Status  # converged or limited
    message: str
    variables: tuple[str, ...]
    kind: str  # inertial or stable
    t: float
    u: Array  # (d,)
    p: int
    T: float
    error_estimate: float  # the largest of errors; infinite where nothing bounds it
    errors: Array = field(repr=False)  # (d,): each component's estimated distance from the true manifold
    statistics: Mapping[str, int] = field(repr=False)  # counts of the work done
    solve_seconds: float = field(repr=False)
    start: str | None = field(
        default=None, kw_only=True
    )  # the first guess that led to it: see docs/solver.md
    moved: float | None = field(default=None, kw_only=True)  # from near or tracks: the largest change
    conserved: Mapping[str, float] | None = field(default=None, kw_only=True, repr=False)  # totals kept
    findings: Findings = field(default=UNRECORDED, kw_only=True, repr=False)  # what the message says, as data
    _warm_start: WarmStart = field(repr=False)  # what a warm start needs
    _frames: FrameSource = field(repr=False)

    @property
    def warm_start(self) -> WarmStart:
        """The solved window, from which a nearby solve can begin."""
        return self._warm_start

    @property
    def Q(self) -> Array:
        """The slow frame at t, (d, p); computed on first use."""
        return self._frames.at_tau

    def slopes(self, given: Sequence[int]) -> Array:
        """The derivatives of u by those p of its components, (d, p)."""
        sizes = self.findings.sizes * np.ones(len(self.u))
        # A variable that a total of zero holds at zero has no size, and no slope.
        tangent, rows = orthonormal(self.Q / np.where(sizes > 0, sizes, np.inf)[:, None]), list(given)
        return np.linalg.lstsq(tangent[rows].T, tangent.T, rcond=None)[0].T * (sizes[:, None] / sizes[rows])

    @property
    def window(self) -> Window:
        """The whole window; computed on first use."""
        return self._frames.window

    def __getstate__(self) -> dict[str, Any]:
        """A pickled point carries its window, and not the model, which may not pickle."""
        return {**vars(self), "_frames": SimpleNamespace(at_tau=self.Q, window=self.window)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_memory" in state:  # format 1
            frames = state["_frames"]
            state["_frames"] = SimpleNamespace(at_tau=frames.at_tip, window=frames.window)
            state["_warm_start"] = state.pop("_memory")
        vars(self).update(state)

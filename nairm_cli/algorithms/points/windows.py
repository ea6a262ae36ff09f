"""The collocation equations of many windows on one mesh: the paper's (4.7), with `values` at τ.

Windows come in g groups of k. Their stages are an array (g, n, k, s·d) over the n intervals, so that one
matrix product applies an interval's factors to all the members of a group.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from nairm_cli.algorithms.points.groups import Indices, Mask
from nairm_cli.algorithms.points.systems import Breaks, Instants, Systems
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.compiled.tape import Tape, Tapes
from nairm_cli.numerics.curve import Mesh
from nairm_cli.numerics.pieces import ROUNDINGS
from nairm_cli.numerics.tolerance import Accuracy


class Stacked:
    """A dataclass of arrays with a common first axis, which can be indexed along it."""

    def _arrays(self) -> list[Array]:
        return list(vars(self).values())

    def __len__(self) -> int:
        return len(self._arrays()[0])

    def __getitem__(self, index: Any) -> Self:
        if not isinstance(index, slice) and index.dtype == bool and index.all():
            index = slice(None)  # a view
        return type(self)(*(array[index] for array in self._arrays()))

    def __setitem__(self, index: Any, other: Self) -> None:
        for array, new in zip(self._arrays(), other._arrays(), strict=True):
            array[index] = new

    def joined(self, other: Self) -> Self:
        return type(self)(*map(np.concatenate, zip(self._arrays(), other._arrays(), strict=True)))


@dataclass(eq=False)
class Windows(Stacked):
    """g groups of k windows."""

    points: Indices  # (g, k): their numbers in the batch
    far: Array  # (g, k, d): the state at τ − T
    stages: Array  # (g, n, k, s·d)

    @classmethod
    def from_nodes(cls, points: Indices, u: Array, n: int) -> "Windows":
        """Groups of one, from their points (g,) and their states at the nodes (g, n s + 1, d)."""
        return cls(points[:, None].copy(), u[:, :1].copy(), u[:, 1:].reshape(len(u), n, 1, -1).copy())

    def nodes(self) -> Array:
        """The first member of each group at the nodes, (g, n s + 1, d)."""
        g, _, d = self.far.shape
        return np.concatenate([self.far[:, :1], self.stages[:, :, 0].reshape(g, -1, d)], axis=1)

    def some(self, members: slice) -> "Windows":
        """A view of these members of each group."""
        return Windows(self.points[:, members], self.far[:, members], self.stages[:, :, members])

    @property
    def outermost(self) -> slice:
        """The leader, and the member furthest from it."""
        return slice(None, None, max(self.points.shape[1] - 1, 1))

    def edges(self) -> Array:
        """The states at the intervals' ends, (g, n + 1, k, d)."""
        return np.concatenate([self.far[:, None], self.stages[..., -self.far.shape[2] :]], axis=1)

    @property
    def point(self) -> Array:
        """u(τ), (g, k, d)."""
        return self.stages[:, -1, :, -self.far.shape[2] :]


@dataclass(eq=False)
class SolvedWindows(Stacked):
    """Solved windows to start from."""

    points: Indices  # (g,)
    u: Array  # (g, n s + 1, d)
    tangent: Array  # (g, p, n s + 1, d): the derivatives by the values
    frame: Array  # (g, d, d): at the far end


@dataclass(frozen=True, eq=False)
class Manifold:
    """What is asked of all the points."""

    systems: Systems  # without conserved totals
    kept: Indices  # (d,): which of a single solve's variables are theirs
    given: list[int]  # the p of them that `values` fixes
    accuracy: Accuracy
    with_slopes: bool = False
    is_witnessed: bool = True  # false if the caller has its own test for the sheet; see witnesses.py
    starts_cold: bool = False  # whether single solves start from zero, with no guess or start to pick a sheet


@dataclass(frozen=True, eq=False)
class Discretisation:
    """What the windows of a batch share."""

    manifold: Manifold
    breaks: Breaks  # with each point's time and problem
    scale: Array  # (d,): the sizes of the variables, in which norms are taken
    mesh: Mesh  # its edges are offsets from each window's own τ, from −T to 0
    at_break: Mask  # (n + 1,): whether f may jump at this edge
    # The time and the amounts (d,) of each interval that is a dose; see Mesh.
    doses: dict[int, tuple[float, Array]] = field(default_factory=dict)

    @property
    def systems(self) -> Systems:
        return self.manifold.systems

    @cached_property
    def middle(self) -> tuple[int, Array]:
        """The interval that holds τ − T/2, and the factor ((s + 1) d, d) from its nodes to that state."""
        mesh = self.mesh
        j = int(mesh.edges.searchsorted(-mesh.length / 2, "right")) - 1
        return j, self.on_stages(mesh.tableau.weights((-mesh.length / 2 - mesh.edges[j : j + 1]) / mesh.h[j]))

    @property
    def given(self) -> list[int]:
        return self.manifold.given

    @property
    def d(self) -> int:
        return self.systems.d

    @cached_property
    def h(self) -> Array:
        """(n, 1, 1), to multiply stages by."""
        h = self.mesh.h[:, None, None].copy()
        h[list(self.doses)] = 0.0
        return h

    def dosed(self, left: Array) -> Array:
        """The intervals' left ends (…, n, k, d) after their doses."""
        left = left.copy() if self.doses else left
        for j, (_, amounts) in self.doses.items():
            left[..., j, :, :] += amounts
        return left

    @property
    def ends_in_jump(self) -> bool:
        return self.mesh.n - 1 in self.doses

    def pieces(self, windows: Windows) -> Array:
        """The states at each interval's nodes, (g, k, n, s + 1, d). Those of a dose all come after it."""
        (g, n, k, _), doses = windows.stages.shape, list(self.doses)
        by_member = windows.edges()[:, :-1].swapaxes(1, 2), windows.stages.swapaxes(1, 2)
        pieces = np.concatenate(by_member, axis=3).reshape(g, k, n, -1, self.d)
        pieces[:, :, doses, 0] = pieces[:, :, doses, 1]
        return pieces

    @property
    def tape(self) -> Tapes | None:
        """If the kernels are to evaluate f themselves."""
        return self.systems.tapes if self.systems.is_compiled else None

    @cached_property
    def _grid(self) -> Any:
        from nairm_cli.numerics.compiled.members import Grid

        doses = self.dosed(np.zeros((self.mesh.n, 1, self.d)))[:, 0]
        return Grid(self.h.ravel(), doses, self.scale, np.ascontiguousarray(self.mesh.tableau.A_inverse))

    def for_kernels(self, windows: Windows) -> tuple[Tape, Array, Any]:
        """The first arguments of those in numerics/compiled/members.py."""
        assert self.tape
        return self.tape.tape, self.tape.parameters[self.which(windows)], self._grid

    def sizes(self, windows: Windows) -> Array:
        """The largest scaled component at each edge, and at least 1: (g, n + 1, k)."""
        sizes = np.ones((len(windows), self.mesh.n + 1, windows.points.shape[1]))
        for i, scale in enumerate(self.scale):
            for own, edges in (sizes[:, 0], windows.far), (sizes[:, 1:], windows.stages):
                np.maximum(own, np.abs(edges[..., i - self.d]) / scale, out=own)
        return sizes

    def tolerance(self, u: Array) -> Array:
        """What each component of the points u (…, d) may be off by; infinite for the given ones."""
        tolerance = self.manifold.accuracy.allowed(u, self.scale)
        tolerance[..., self.given] = np.inf
        return tolerance

    def on_stages(self, matrix: Array) -> Array:
        """The (b·d, a·d) factor from the right that applies matrix (a, b) to each variable's b values."""
        a, b = matrix.shape
        return (matrix.T[:, None, :, None] * np.eye(self.d)[:, None, :]).reshape(b * self.d, a * self.d)

    @cached_property
    def repeat(self) -> Array:
        """(d, s·d): a state at every stage. The product is exact, and faster than broadcasting over d."""
        return self.on_stages(np.ones((self.mesh.tableau.s, 1)))

    @cached_property
    def _differentiate(self) -> Array:
        return self.on_stages(self.mesh.tableau.A_inverse)

    def slopes(self, stages: Array, left: Array) -> Array:
        """h u′ at the stages, A⁻¹(U − u_k), from them and the intervals' left ends (g, n, k, d)."""
        return times_matrix(stages - times_matrix(left, self.repeat), self._differentiate)

    def t(self, windows: Windows) -> Array:
        """τ, (g, k)."""
        return self.breaks.points.t[windows.points]

    def which(self, windows: Windows) -> Indices:
        """Their problems, (g, k)."""
        return self.breaks.points.which[windows.points]

    def at(self, windows: Windows, fractions: Array | None = None) -> Instants:
        """(g, n, k, c), at these fractions (c,) of each interval; by default at the stages."""
        times, which = self.times(windows, fractions), self.which(windows)[:, None, :, None]
        return Instants(*np.broadcast_arrays(times, which))

    def times(self, windows: Windows, fractions: Array | None = None) -> Array:
        """Their times alone, which are (1, n, 1, c) if all the points have the same."""
        mesh, t = self.mesh, (self.t(windows) if self.breaks.times_differ else self.breaks.points.t[:1, None])
        t = t[:, None, :, None]
        times = t + mesh.within(mesh.tableau.c if fractions is None else fractions).reshape(mesh.n, 1, -1)
        if self.at_break.any():
            # Keep clear of the breaks by more than the rounding of t + offset; see numerics.pieces.
            margin = ROUNDINGS * (np.abs(t) + mesh.length)
            times = np.clip(
                times, t + mesh.edges[:-1, None, None] + margin, t + mesh.edges[1:, None, None] - margin
            )
        return times

    def rates(self, windows: Windows) -> Array:
        """f at the stages, (g, n, k, s·d)."""
        return self.systems.rates(self.at(windows), windows.stages)

    def jacobians(self, windows: Windows) -> Array:
        """At the stages, (g, n, k·s, d, d)."""
        J = self.systems.jacobians(self.at(windows), windows.stages)
        return J.reshape(len(windows), self.mesh.n, -1, self.d, self.d)


def times_matrix(vectors: Array, matrix: Array) -> Array:
    """vectors @ matrix, as one product however many axes the vectors have."""
    return (vectors.reshape(-1, len(matrix)) @ matrix).reshape(*vectors.shape[:-1], -1)


def largest(array: Array) -> Array:
    """The maximum over the last axis. NumPy's own is slow over one so short."""
    found = array[..., 0].copy()
    for i in range(1, array.shape[-1]):
        np.maximum(found, array[..., i], out=found)
    return found

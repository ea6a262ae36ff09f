"""One periodic orbit as a boundary value problem.

| kind        | free parameters | conditions beside u(0) = u(T), and the curve's own plane |
| ----------- | --------------- | -------------------------------------------------------- |
| forced      | q               |                                                          |
| limit cycle | log T, q        | ∫ u · g′ dt = ∫ g · g′ dt, for the guess g               |
| backbone    | ε, log T, q     | the output has a maximum at t = 0, which is the amplitude |

An undamped system has a whole family of orbits, and one equation too many. So ε (u − ū) / T is added to f,
which feeds or drains energy unless ε = 0.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from nairm_cli.algorithms.periodic.request import Kind, Member, Request
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.bordered import Field, Jump, node_times, resample
from nairm_cli.numerics.condensed import Conditions
from nairm_cli.numerics.radau import Tableau, radau
from nairm_cli.numerics.stages import DIRECT_LIMIT
from nairm_cli.problems.breaks import NO_BREAKS

INCREMENT = 1e-6  # of the free parameters, which are all of order 1
DRIFT = 0.2  # of the period: breaks that have moved less than this are the same breaks


def tableau_for(d: int) -> Tableau:
    """An orbit's amplitude has only the order s + 1 of the polynomials, so they pay up to a high degree."""
    return radau(7 if d <= DIRECT_LIMIT else 6)


class Phases(NamedTuple):
    """A mesh of the period, from 0 to 1. It stretches between its knots as the breaks move."""

    tableau: Tableau
    edges: Array  # (n + 1,)
    knots: Array  # those of the edges that are breaks, with 0 and 1
    kinks: Array = NO_BREAKS  # those that the edges enclose

    def fits(self, knots: Array) -> bool:
        return len(knots) == len(self.knots) and bool(abs(knots - self.knots).max() < DRIFT)

    def on(self, knots: Array) -> "Phases":
        """Stretched to these knots if they are its own, and else cut at them."""
        if self.fits(knots):
            edges, kinks = (np.interp(each, self.knots, knots) for each in (self.edges, self.kinks))
            return Phases(self.tableau, edges, knots, kinks)
        apart = abs(self.edges[:, None] - knots).min(axis=1) > 0.1 * np.gradient(self.edges)
        return Phases(self.tableau, np.union1d(self.edges[apart], knots), knots)

    def missed(self, features: Array) -> Array:
        """Those of the phases that share an interval: between them may be a pulse that its nodes miss."""
        if not len(features):
            return features
        features = features[~np.isin(features, self.edges)]
        owners = self.edges.searchsorted(features)
        return features[np.bincount(owners)[owners] > 1]

    def carry(self, u: Array, other: "Phases") -> Array:
        """An orbit on this mesh, on the other."""
        edges = self.on(other.knots).edges if self.fits(other.knots) else self.edges
        return u if np.array_equal(edges, other.edges) else resample(self.tableau, edges, u, other.edges)

    @property
    def nodes(self) -> Array:
        return node_times(self.tableau, self.edges)

    @property
    def quadrature(self) -> Array:
        """The weights (n, s + 1) of a mean over the period."""
        return np.diff(self.edges)[:, None] * np.append(0.0, self.tableau.b)

    def velocity(self, u: Array) -> Array:
        """du / dphase at the stages, (n, s, d)."""
        return self.tableau.A_inverse @ (u[:, 1:] - u[:, :1]) / np.diff(self.edges)[:, None, None]


@dataclass(frozen=True, eq=False)
class Equations:
    """The orbit on the plane normal · (x − guess) = 0, where x is u, flattened, and then p."""

    request: Request
    phases: Phases
    scale: Array
    guess: tuple[Array, Array]
    normal: tuple[Array, Array]

    @property
    def tableau(self) -> Tableau:
        return self.phases.tableau

    def increments(self, p: Array) -> Array:
        """Towards the middle of the range, outside which the model may not be defined."""
        return np.full(len(p), INCREMENT if p[-1] < 0.5 else -INCREMENT)

    def field(self, p: Array) -> Field:
        member, phases = self.request.member(p[-1]), self.phases
        problem, rates = member.problem, member.problem.rates
        if self.request.kind is Kind.BACKBONE:
            feed = p[0] / np.exp(p[1])
            return Field(
                np.exp(p[1]) * phases.edges,
                lambda t, u: rates(t, u) + feed * (u - self._mean),
                problem.jacobians,
            )
        if self.request.kind is Kind.CYCLE:
            return Field(np.exp(p[0]) * phases.edges, rates, problem.jacobians)
        times = member.origin + member.period * phases.knots
        if phases.fits(member.knots):
            times[1:-1] = member.breaks
        jumps = {edge: jump for edge, jump in self._jumps(member).items() if edge}
        return Field(np.interp(phases.edges, phases.knots, times), rates, problem.jacobians, jumps)

    def _jumps(self, member: Member) -> dict[int, Jump]:
        """By edge; that at 0 closes the orbit."""
        jumps, phases = member.problem.jumps, self.phases
        if jumps is None:
            return {}
        edges = phases.on(member.knots).edges if phases.fits(member.knots) else phases.edges
        nearest = abs(edges[:, None] - (member.doses - member.origin) / member.period).argmin(axis=0)
        return {
            edge % (len(edges) - 1): Jump(partial(jumps.after, t), partial(jumps.jacobian, t))
            for edge, t in zip(nearest.tolist(), member.doses.tolist(), strict=True)
        }

    @cached_property
    def _mean(self) -> Array:
        return np.tensordot(self.phases.quadrature, self.guess[0], 2)

    @cached_property
    def _rows(self) -> Array:
        """The derivatives by u of the conditions other than periodicity, which are all linear."""
        u, kind, output = self.guess[0], self.request.kind, self.request.output
        rows = np.zeros((len(self.guess[1]), *u.shape))
        rows[-1] = self.normal[0]
        if kind is Kind.CYCLE:
            velocity = self.phases.velocity(u) / self.scale
            rows[0, :, 1:] = self.phases.quadrature[:, 1:, None] * velocity
            rows[0] /= np.sqrt(np.vdot(rows[0, :, 1:], velocity)) * self.scale
        elif kind is Kind.BACKBONE:
            slope = self.tableau.A_inverse[-1] / self.scale[output]
            rows[0, -1, :, output] = np.append(-slope.sum(), slope)
            rows[1, 0, 0, output] = 1 / self.scale[output]
        return rows

    def conditions(self, u: Array, p: Array) -> Array:
        closing = self._jumps(self.request.member(p[-1])).get(0)
        others: Array
        if self.request.kind is Kind.BACKBONE:
            others = np.tensordot(self._rows[:2], u, 3)
            others[1] -= self.request.value(p[-1]) / self.scale[self.request.output]
        else:
            others = np.tensordot(self._rows[:-1], u - self.guess[0], 3)
        plane = np.vdot(self.normal[0], u - self.guess[0]) + self.normal[1] @ (p - self.guess[1])
        return np.concatenate(
            [u[0, 0] - (closing.after(u[-1, -1]) if closing else u[-1, -1]), others, [plane]]
        )

    def derivatives(self, u: Array, p: Array) -> Conditions:
        closing = self._jumps(self.request.member(p[-1])).get(0)
        jacobian = closing.jacobian(u[-1, -1]) if closing else None
        return Conditions(1.0, -1.0 if jacobian is None else -jacobian, self._rows)

"""The reduced dynamics: the manifold's point and its rate, for given coordinates.

For one step a frame is frozen, and gives the coordinates. The method combines whole vectors f, and only
the coordinates of the result matter. So every explicit method keeps its order, however the manifold turns.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import expm

from nairm_cli.algorithms.point import Point, PointSolver
from nairm_cli.algorithms.point.conserved import restriction_of
from nairm_cli.algorithms.point.options import PointOptions
from nairm_cli.algorithms.trajectory.plan import Plan
from nairm_cli.algorithms.trajectory.state import Node, State
from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.flow import Flow, carry_frame
from nairm_cli.numerics.operators import is_matrix_free
from nairm_cli.numerics.pieces import just_before
from nairm_cli.numerics.qr import orthonormal
from nairm_cli.numerics.scales import fastest_rate, times_frames, variable_scales
from nairm_cli.numerics.shifted import shifted_solver
from nairm_cli.numerics.steppers import RungeKutta, interpolate, magnus, quadrature
from nairm_cli.problems import Problem
from nairm_cli.problems.breaks import NO_BREAKS, within
from nairm_cli.problems.jumps import SINGULAR_JUMP
from nairm_cli.problems.piece import Piece

TIGHTEST_RTOL = 1e-13  # that a solve is asked for on the step's account
FILTER, FILTERINGS = 0.25, 2  # the shift, in steps, and the count of the inverse iterations that tilt a frame
COUPLING_PROBES = 4  # they give a norm to within a factor of two, nine times in ten
IMBALANCE = 10.0  # variables are rescaled for the frame if that shrinks the Jacobian's norm this much
ABOUT_SHARE = 1e-7  # of the tolerance, for ū, whose errors grow at the rate of the slow directions
ABOUT_TIGHTEST, ABOUT_TWIN = 1e-13, 10.0  # a twin of ū, this much less accurate, shows that growth
FRAME_TOLERANCE = 1e-3  # for the error that one step leaves in the growth of the tangent volume
SHORTEST_AFTER_JUMP = 1e-12  # of t, for the first step: a few thousand roundings
FRAME_STEP = 3.0  # the most that the slow rates times a step may come to: dopri5's limit of stability


@dataclass(frozen=True)
class Step:
    """One step, accepted or not."""

    state: State  # at its start
    frozen: Array  # (d, p): the frame that gives the coordinates
    table: RungeKutta | None  # None for a multistep method
    nodes: tuple[Node, ...]  # the start, the other stages, and the end
    share: float  # of the tolerance, that its solves were given

    @property
    def end(self) -> Node:
        return self.nodes[-1]

    @property
    def h(self) -> float:
        return self.end.t - self.state.node.t

    @property
    def slopes(self) -> Array:
        return self.h * np.array([node.rate for node in self.nodes])

    def between(self, times: Array) -> Array:
        """z at times (m,) within the step, as (m, len(z))."""
        start, bulge = self.state.node, self.table.bulge if self.table else ()
        return interpolate((times - start.t) / self.h, start.z, self.end.z, self.slopes, bulge)


def carried_over(problem: Problem, t: float, u: Array, Q: Array) -> Array:
    """The frame (d, p) after any jump at t, from the state and the frame before it."""
    M = problem.jumps.jacobian(t, u) if problem.jumps else None
    if M is None:
        return Q
    if np.linalg.matrix_rank(M @ Q, SINGULAR_JUMP) < Q.shape[1]:
        raise SolveError(
            f"The event at t = {t:.6g} overwrites the manifold's coordinates, which makes the past "
            "ambiguous. Start after it, or use simulate."
        )
    return orthonormal(M @ Q)


class Dynamics(ABC):
    """What the stepping needs of one kind of manifold."""

    def __init__(self, plan: Plan, p: int, breaks: Array) -> None:
        self.breaks, self.piece = breaks, Piece(plan.problem, breaks, plan.point.t, plan.t_end)
        jumps = plan.problem.jumps
        self._jumps = NO_BREAKS if jumps is None else jumps.times(plan.point.t, plan.t_end)
        self._stops = np.union1d(breaks, just_before(self._jumps))  # a step ends on the near side of a jump
        self.plan, self.problem, self.solves = plan, plan.problem, 0
        self._solver = PointSolver(plan.problem, plan.manifold.model_copy(update={"p": p}), plan.solver)

    def depart(self, state: State) -> State:
        """Begin a step. At a break, the rates from before it no longer hold."""
        node = state.node
        self.piece = Piece(self.problem, self._stops, node.t, self.plan.t_end)
        if not self.piece.begins_at_break:
            return state
        return replace(state, node=replace(node, rate=self.rate(node.t, node.u, node.frame)), past=())

    def through_jumps(self, state: State) -> State:
        """The state after the jumps that are within rounding of its time.

        A jump maps the manifold before it onto the one after it, so the solve only renews the window.
        """
        until = state.node.t + self.plan.instant(state.node.t)
        for t in within(self._jumps, np.nextafter(state.node.t, np.inf), until).tolist():
            node, self.piece = state.node, Piece(self.problem, self._stops, t, self.plan.t_end)
            u, Q = self.problem.after_jump(t, node.u), carried_over(self.problem, t, node.u, state.Q)
            node = self._after_jump(replace(state, node=replace(node, t=t, u=u), Q=Q))
            # A step's error estimate all but ignores its first rate, and so a transient briefer than itself.
            fastest = max(fastest_rate(abs(self.piece.jac(t, node.u))), 1 / (state.h or self.plan.span))
            h = max(1 / fastest, SHORTEST_AFTER_JUMP * abs(t))
            state = replace(state, node=node, Q=self._frame_after_jump(node, Q), past=(), h=h)
        return state

    def _after_jump(self, state: State) -> Node:
        return Dynamics.solve(self, state.node.t, state.node.u, state.Q, state.node, state.share, final=True)

    def _frame_after_jump(self, node: Node, Q: Array) -> Array:
        return node.frame @ orthonormal(node.frame.T @ Q)

    def rate(self, t: float, u: Array, Q: Array) -> Array:
        """That of what the method steps, at a point with this frame."""
        return self.piece.f(t, u)

    def node(self, point: Point) -> Node:
        """The point, with what the method steps and its rate."""
        rate = self.rate(point.t, point.u, point.Q)
        if not np.isfinite(rate).all():
            raise SolveError(self.problem.explain_nonfinite(point.t, point.u))
        # A solve that was asked for more than the tolerance may miss that and still meet the tolerance.
        limited = point.status == "limited" and not (
            self.plan.solver.T == "auto"
            and (point.errors <= self.plan.tolerance(point.findings.sizes, point.u)).all()
        )
        message = point.message if limited or point.status == "converged" else ""
        return Node(
            point.t,
            point.u,
            point.u,
            rate,
            point.Q,
            point.errors,
            point.T,
            limited,
            message,
            point.warm_start,
            point.findings.sizes,
        )

    def solve(self, t: float, z: Array, frozen: Array, guess: Node, share: float, *, final: bool) -> Node:
        """The node at t with the coordinates of z. Only a final one has an estimate of its own."""
        self.solves += 1
        accuracy = self.plan.solver.accuracy
        accuracy = accuracy.times(share)._replace(
            rtol=max(share * accuracy.rtol, min(accuracy.rtol, TIGHTEST_RTOL))
        )
        point = self._solver.project(
            t, z, frozen, guess.memory, accuracy=accuracy, about=self.about(t), estimate=final
        )
        return self.node(point)

    def about(self, t: float) -> Array | None:
        return None

    def freeze(self, state: State, h: float) -> Array:
        """The frame (d, p) for a step of length h."""
        return state.Q

    def lift(self, step: Step, change: Array) -> Array:
        """The change (d,) of the step's end for a change of z."""
        return change

    def leak(self, step: Step, errors: Array) -> Array:
        """How far, (d,), the step may be moved by the rates of points that are off by errors (d,)."""
        return step.h * (abs(self.piece.jac(step.end.t, step.end.u)) @ errors)

    def gain(self, step: Step, errors: Array) -> float:
        """That leak in tolerances, where stiffness can make it large."""
        return 0.0

    def frame_error(self, step: Step) -> float:
        """The error of an embedded pair's step in carrying the frame, in tolerances."""
        return 0.0

    def extras(self, t: float) -> dict[str, Array]:
        """What must be saved to go on from t."""
        return {}

    @abstractmethod
    def frame(self, step: Step, node: Node) -> Array:
        """The smooth frame (d, p) at a node within the step, or at its end."""


class Inertial(Dynamics):
    """η = Wᵀu obeys η' = Wᵀf(t, U(t, η)), where U is the manifold's point with those coordinates.

    A point that is off by δ in a fast direction has a rate that is off by λ_fast δ. With W = Q, which is
    not orthogonal to the fast directions, η' would take that error in. So W is Q tilted by inverse
    iteration towards the left slow subspace, which does not see them; and what still leaks in, as they
    turn during the step, decides how much more accurate than the tolerance the solves must be.
    """

    def freeze(self, state: State, h: float) -> Array:
        node = state.node
        J, restriction = self.piece.jac(node.t, node.u), restriction_of(self.problem, node.memory)
        if restriction is None:
            return self._tilted(state.Q, node, slice(None), J, h)
        # The coordinates are of the free variables alone, in which the totals hold exactly.
        kept, frozen = restriction.kept, np.zeros_like(state.Q)
        J = restriction.restricted(J, node.u[kept])
        frozen[kept] = self._tilted(orthonormal(state.Q[kept]), node, kept, J, h)
        return frozen

    def _tilted(self, Q: Array, node: Node, kept: Any, J: Any, h: float) -> Array:
        # Angles mean something only once the variables are of like size.
        accuracy = self.plan.solver.accuracy
        if accuracy.own and node.memory:
            sizes = node.memory.scale[:, None]
        else:
            sizes = variable_scales(node.u[kept], node.rate[kept], J, 1 / h, accuracy.floor)[:, None]
        unbalanced = abs(J).sum(axis=1).max() > IMBALANCE * (abs(J) @ sizes / sizes).max()
        tilted = orthonormal(Q / sizes) / sizes if unbalanced else Q
        solve = shifted_solver(1.0, FILTER * h, J.T)
        for _ in range(FILTERINGS):
            tilted = orthonormal(solve(tilted))
        return tilted if np.isfinite(tilted).all() else Q

    def solve(self, t: float, z: Array, frozen: Array, guess: Node, share: float, *, final: bool) -> Node:
        # z is also the solver's first guess, and stiff rates may have thrown it far from the manifold.
        tangential = guess.u + _tangents(frozen, guess.frame) @ ((z - guess.u) @ frozen)
        wild = (
            abs((z - tangential) / self.plan.sizes).max()
            > abs((tangential - guess.u) / self.plan.sizes).max()
        )
        return super().solve(t, tangential if wild else z, frozen, guess, share, final=final)

    def lift(self, step: Step, change: Array) -> Array:
        return _tangents(step.frozen, step.end.frame) @ (change @ step.frozen)

    def leak(self, step: Step, errors: Array) -> Array:
        return abs(_tangents(step.frozen, step.end.frame)) @ self._coupling(step, errors)

    def gain(self, step: Step, errors: Array) -> float:
        tolerance = self.plan.tolerance(step.end.sizes, step.state.node.u, step.end.u)
        return float((self._coupling(step, errors) / (tolerance @ abs(step.frozen))).max())

    def frame_error(self, step: Step) -> float:
        # A solution at rest has no error of its own to keep the steps short enough for its frame.
        assert step.table is not None
        B = self._slow_blocks(step, step.nodes)
        growth = abs(np.dot(step.table.error, np.trace(B, axis1=1, axis2=2))) / FRAME_TOLERANCE
        return max(growth, (abs(np.linalg.eigvals(B[-1])).max() / FRAME_STEP) ** step.table.order)

    def frame(self, step: Step, node: Node) -> Array:
        """Tangent vectors obey ξ' = B ξ in the frozen coordinates; this is Magnus's method for that."""
        start, table = step.state.node, step.table
        if table is not None and table.order > 2:
            nodes, fractions, weights = step.nodes[:-1], table.c, np.array(table.b)
        else:
            nodes = (step.end, start, *step.state.past)
            fractions = (np.array([sample.t for sample in nodes]) - start.t) / step.h
            weights = quadrature(fractions)
        exponent = magnus(fractions, weights, self._slow_blocks(step, nodes), (node.t - start.t) / step.h)
        carried = expm(exponent) @ (step.frozen.T @ step.state.Q)
        return node.frame @ orthonormal(np.linalg.solve(step.frozen.T @ node.frame, carried))

    def _coupling(self, step: Step, errors: Array) -> Array:
        """h |∂η'/∂u| times errors (d,) across the manifold at the step's end, (p,)."""
        J, W = self.piece.jac(step.end.t, step.end.u), step.frozen
        if is_matrix_free(J):  # it has no transpose, but random signs give each row's 2-norm
            probes = errors[:, None] * np.random.default_rng(0).choice([-1.0, 1.0], (len(W), COUPLING_PROBES))
            rates = W.T @ (J @ (probes - W @ (W.T @ probes)))
            return step.h * np.sqrt(len(W) * (rates**2).mean(axis=1))  # √d times that bounds the 1-norm
        rows = J.T @ W
        return step.h * errors @ abs(rows - W @ (W.T @ rows))

    def _slow_blocks(self, step: Step, nodes: tuple[Node, ...]) -> Array:
        """h B at the nodes, (m, p, p)."""
        t, u, frames = (np.array([getattr(node, name) for node in nodes]) for name in ("t", "u", "frame"))
        tangents = _tangents(step.frozen, frames)
        return step.h * step.frozen.T @ times_frames(self.piece.jacobians(t, u), tangents)


def _tangents(frozen: Array, frames: Array) -> Array:
    """∂U/∂η, (…, d, p), where the frames (…, d, p) span the tangent spaces."""
    return frames @ np.linalg.inv(frozen.T @ frames)


class Stable(Dynamics):
    """The coordinates are u up to the slow frame, which the flow keeps transversal to the manifold."""

    def __init__(self, plan: Plan, p: int, breaks: Array, extras: Mapping[str, Array]) -> None:
        super().__init__(plan, p, breaks)
        first = np.append(plan.point.t, plan.manifold.about or np.zeros(plan.problem.d))
        f, jac = plan.problem.f, plan.problem.jac
        self._flows = {
            name: Flow(
                f,
                jac,
                extras.get(name, first),
                plan.t_end,
                plan.flow_tolerance(slack * ABOUT_SHARE, slack * ABOUT_TIGHTEST),
                None,
                breaks,
                jump=plan.problem.jump,
            )
            for name, slack in (("about", 1.0), ("twin", ABOUT_TWIN))
        }

    def about(self, t: float, name: str = "about") -> Array:
        try:
            return self._flows[name].at(t)
        except SolveError as error:
            raise SolveError(f"The solution through manifold.about {error}. Check manifold.about.") from None

    def node(self, point: Point) -> Node:
        node, doubt = super().node(point), abs(self.about(point.t) - self.about(point.t, "twin"))
        node = replace(node, errors=node.errors + doubt)
        if node.limited or (doubt <= self.plan.tolerance(node.sizes, node.u, self.about(point.t))).all():
            return node
        message = (
            "The solution through manifold.about is unstable, and by now rounding has moved it, and its "
            f"manifold, by about {doubt.max():.0e}. Stop earlier, or shift the variables so that it is 0."
        )
        return replace(node, limited=True, message=message)

    def extras(self, t: float) -> dict[str, Array]:
        return {name: flow.anchor(t) for name, flow in self._flows.items()}

    def _frame_after_jump(self, node: Node, Q: Array) -> Array:
        return Q

    def frame(self, step: Step, node: Node) -> Array:
        def jacobians(times: Array) -> Array:
            return self.piece.jacobians(times, step.between(times))

        return carry_frame(jacobians, step.state.Q, step.state.node.t, node.t)


class Restarted(Dynamics):
    """The paper's Algorithm 2: it steps y by y' = B y + G, and every window starts from the same frame.

    That rate includes the turning of the frame, which the next window undoes.
    """

    def rate(self, t: float, u: Array, Q: Array) -> Array:
        carried = self.piece.jac(t, u) @ Q
        inside = Q.T @ carried
        turning = carried - Q @ (np.triu(inside) + np.tril(inside, -1).T)  # Q' = CQ − QB
        return self.piece.f(t, u) @ Q + u @ turning

    def node(self, point: Point) -> Node:
        return replace(super().node(point), z=point.u @ point.Q)

    def solve(self, t: float, z: Array, frozen: Array, guess: Node, share: float, *, final: bool) -> Node:
        self.solves += 1
        if not np.isfinite(z).all():
            raise SolveError("y has overflowed.")
        point = self._solver.solve(PointOptions.checked({"t": t, "y": z}), guess.memory)
        return replace(self.node(point), z=z)

    def _after_jump(self, state: State) -> Node:
        return self.solve(state.node.t, state.node.u @ state.Q, state.Q, state.node, state.share, final=True)

    def lift(self, step: Step, change: Array) -> Array:
        return step.end.frame @ change

    def frame(self, step: Step, node: Node) -> Array:
        return node.frame

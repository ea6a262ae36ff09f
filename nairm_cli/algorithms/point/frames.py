"""The frame Q(t) along a solved window: by QR steps, or by the paper's equations for ŵ."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from nairm_cli.algorithms.point.bvp import WindowProblem
from nairm_cli.algorithms.point.bvp.conditions import FrameChart, guide_of
from nairm_cli.algorithms.point.bvp.scaled_system import Clock
from nairm_cli.algorithms.point.bvp.stable import StableProblem
from nairm_cli.algorithms.point.estimate.solution import EstimatedSolution
from nairm_cli.algorithms.point.result import Window
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.curve import Mesh
from nairm_cli.numerics.decoupling_sweep import DecouplingSweep
from nairm_cli.numerics.householder import apply_transpose, frame_of, integrate_reflectors, reflectors_of
from nairm_cli.numerics.qr import orthonormal
from nairm_cli.numerics.stages import DIRECT_LIMIT

FINEST = 1e-11  # the best accuracy asked of a frame


@dataclass(eq=False)
class Frames:
    """Computed on demand, because the solver's own frame comes from Jacobians that may be a little old."""

    solved: WindowProblem
    reflectors: Array | None  # of a given first frame
    by_householder: bool
    solution: EstimatedSolution | None = None  # of a converged window close to this one

    @cached_property
    def _fresh(self) -> WindowProblem:
        window = self.solved.copy(system=replace(self.solved.system, clock=Clock()))
        with np.errstate(all="ignore"):
            window.linearise(window.u, self._accuracy, self._accuracy)
        return window

    @property
    def _accuracy(self) -> float:
        return max(FINEST, 0.01 * self.solved.system.accuracy.rtol)

    @cached_property
    def _sweep(self) -> DecouplingSweep:
        window = self._fresh
        if window.chart_frame is not None:
            return DecouplingSweep(window.sweep.steps, window.chart_frame, window.system.p)
        return window.sweep

    @property
    def _guided(self) -> bool:
        return guide_of(self.solved.chart) is not None

    @cached_property
    def at_tau(self) -> Array:
        """Q_p(τ), (d, p)."""
        window = self.solved
        if isinstance(window, StableProblem):
            return window.system.user_frame(window.first)
        if self.by_householder or self.reflectors is not None:
            return self.window.Q[-1]
        return self._fresh.normals if self._guided else window.system.user_frame(self._sweep.slow[-1])

    @cached_property
    def _turns(self) -> list[Array]:
        """The matrices (p, p) that turn the swept frame at each edge into the one that is reported."""
        sweep, p = self._sweep, self.solved.system.p
        turns: list[Array] = [np.eye(p)] * len(sweep.slow)
        if self._guided:  # follow the chart's basis back to the first frame whose flow it is
            turns[-1] = sweep.slow[-1].T @ (self._fresh.normals / self.solved.system.scale[:, None])
            for k in reversed(range(len(sweep.R))):
                turns[k] = orthonormal(np.linalg.solve(sweep.R[k, :p, :p], turns[k + 1]))
        return turns

    @cached_property
    def integrated(self) -> tuple[Array, Array, Array]:
        """w (n, d, p), its signs (n, p) and the times of its re-embeddings, from the equations for ŵ."""
        mesh, u, system = self.solved.mesh, self.solved.u, self.solved.system
        first, signs = self.reflectors, np.ones(system.p)
        if first is None:
            (first,), (signs,) = reflectors_of(system.user_frame(self._sweep.slow[0] @ self._turns[0])[None])

        # One piece at a time, since the Jacobian may jump at a break.
        w, flips, reembeddings, s = [first[None]], [signs[None]], [], mesh.tableau.s
        for left, right in pairwise([0, *np.flatnonzero(mesh.at_break), mesh.n]):
            piece = mesh.part(mesh.edges[left : right + 1])
            found = self._integrate(piece, u[left * s : right * s + 1], w[-1][-1])
            w.append(found[0][1:])
            flips.append(found[1][1:] * flips[-1][-1])
            reembeddings.append(found[2])
        return np.concatenate(w), np.concatenate(flips), np.concatenate(reembeddings)

    def _integrate(self, mesh: Mesh, u: Array, first: Array) -> tuple[Array, Array, Array]:
        """The same on a mesh without breaks. Time is counted from its start, lest a brief one lose digits."""
        system, (start, end), stretch = self.solved.system, mesh.times[[0, -1]], mesh.h[0] / mesh.widths[0]

        def jacobian(since: float) -> Array:
            system.clock.check()
            state = mesh.interpolate(u, mesh.edges[:1] + since / stretch)[0]
            return system.jac(min(start + since, end), state)

        nodes = (mesh.offsets - mesh.edges[0]) * stretch
        w, flips, reembeddings = integrate_reflectors(jacobian, first, nodes, self._accuracy)
        return w, flips, start + reembeddings

    @cached_property
    def window(self) -> Window:
        mesh, u, p = self.solved.mesh, self.solved.u, self.solved.system.p
        Q: Array
        if self.by_householder:
            w, signs, reembeddings = self.integrated
            Q = frame_of(w) * signs[:, None, :]
        else:
            Q = self._swept()
            w, signs = reflectors_of(Q, self.reflectors)
            reembeddings = mesh.times[1:][(signs[1:] != signs[:-1]).any(axis=1)]
        y = (u[:, None, :] @ Q)[:, 0]
        return Window(
            mesh.origin + mesh.offsets, u.copy(), Q, w, y, apply_transpose(w, u)[:, p:], reembeddings
        )

    def _swept(self) -> Array:
        """Q_p at every node, (n s + 1, d, p)."""
        window, system = self.solved, self._fresh.system
        mesh, d, p = window.mesh, system.d, system.p
        if self.reflectors is not None and d <= DIRECT_LIMIT:
            # A given frame begins with a stiff transient, and its columns are meant to be reproducible
            # whatever the mesh, so each gap between two nodes gets a step of its own.
            fine, s = mesh.part(mesh.offsets), mesh.tableau.s
            jacobians = system.jacobians(fine.times[1:], mesh.interpolate(window.u, fine.offsets[1:]))
            steps = [
                system.stages(mesh.tableau, h, jacobians[k * s : (k + 1) * s], self._accuracy)
                for k, h in enumerate(fine.h)
            ]
            scaled = DecouplingSweep(steps, self._sweep.slow[0], p).frames
        else:
            stages = self._sweep.carried[:, :, :p] @ np.array(self._turns[:-1])
            scaled = np.concatenate([[self._sweep.slow[0] @ self._turns[0]], stages.reshape(-1, d, p)])
        return np.array([system.user_frame(frame) for frame in scaled])


def with_householder_chart(frames: Frames) -> WindowProblem | None:
    """The window whose chart uses the frame of the equations for ŵ; None if its chart uses no frame.

    The two frames differ only by their discretisations, so that difference is added to the swept frame
    as a constant, and Newton's method keeps the swept frame's derivative.
    """
    window, chart = frames.solved, frames.solved.chart
    if not isinstance(chart, FrameChart):
        return None
    w, signs, _ = frames.integrated
    difference = chart.normals(frame_of(w[-1]) * signs[-1]) - window.normals
    return window.with_chart(replace(chart, shift=chart.shift + difference), window.system)

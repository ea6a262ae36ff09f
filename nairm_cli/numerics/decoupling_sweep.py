"""Newton's linear system, solved by decoupling it into slow and fast parts with a frame.

The change of the solution at edge k is written δu_k = v_k + Q_k α_k, where Q_k (d, p) is the frame and
v_k is orthogonal to it. With the step map M_k, and M_k Q_k = Q_k+1 R_k, the part v is carried forward and
the coefficients α backward. Each goes the way in which the gap damps its errors, so the solve is stable
however stiff the system is. Its cost is linear in the number of intervals, and it forms nothing d × d.

Further columns, the probes, ride behind the p slow ones, and measure how the fast directions decay.

This is stabilised marching, or decoupling by orthogonal transformations: Ascher, Mattheij and Russell,
Numerical Solution of Boundary Value Problems for Ordinary Differential Equations (1995), chapters 4 and 6.
The frame is that of the discrete QR method: Dieci, Russell and Van Vleck, SIAM J. Numer. Anal. 34 (1997).
"""

from collections.abc import Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy.linalg.lapack import dtrtri

from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.compiled import backend
from nairm_cli.numerics.direct import DirectStages
from nairm_cli.numerics.qr import positive_qr, qr_derivative
from nairm_cli.numerics.stages import Stages

INTERVAL_SECONDS = 5e-5  # that NumPy takes over one interval's frame, and the solves with it


class DecouplingSweep:
    """The discrete QR method over n intervals, from a first frame (d, p + probes)."""

    def __init__(self, steps: Sequence[Stages], first: Array, p: int) -> None:
        self.steps, self.p, self.d = tuple(steps), p, len(first)
        self._maps: Array | None = None  # for the kernels: each step's carry, transposed, (n, d, s d)
        maps = [step.map.T for step in steps if type(step) is DirectStages]
        if len(maps) == len(steps) and backend.chosen(INTERVAL_SECONDS * len(steps)):
            self._maps = np.array(maps)
            found = _kernels().carry_frames(self._maps, np.ascontiguousarray(first), p)
        else:
            found = _carry_frames(steps, first, p)
        self.frames: Array = found[0]  # (n + 1, d, p + probes)
        self.carried: Array = found[1]  # (n, s d, p + probes): frame k at the stages of interval k
        self.R: Array = found[2]  # (n, p + probes, p + probes)
        self._undo: Array = found[3]  # (n, p, p): the inverses of their slow blocks
        self.slow, self._slow_stages = self.frames[:, :, :p], self.carried[:, :, :p]

    def frame_at(self, node: int) -> Array:
        """The frame (d, p + probes) at any collocation node."""
        k, stage = divmod(node, self.carried.shape[1] // self.d)
        return (
            positive_qr(self.carried[k, (stage - 1) * self.d : stage * self.d])[0]
            if stage
            else self.frames[k]
        )

    def slow_at(self, node: int) -> Array:
        """Its slow columns, (d, p)."""
        k, stage = divmod(node, self.carried.shape[1] // self.d)
        if not stage:
            return self.slow[k]
        return positive_qr(self.carried[k, (stage - 1) * self.d : stage * self.d, : self.p])[0]

    def forward(self, v: Array, residuals: Array) -> tuple[Array, Array, Array]:
        """Carry v (d,) through the residuals (n, s d), dropping its slow part at every edge.

        Returns the stages (n, s d), the coefficients dropped (n, p) and the last v.
        """
        if self._maps is not None:
            stages = np.array([step.respond(r) for step, r in zip(self.steps, residuals, strict=True)])
            dropped, v = _kernels().forward(self._maps, self.frames, self.p, v, stages)
            return stages, dropped, v
        stages, dropped, d = np.empty(residuals.shape), np.empty((len(residuals), self.p)), self.d
        for step, Q, r, Z, a in zip(self.steps, self.slow[1:], residuals, stages, dropped, strict=True):
            Z[:] = step.solve(v, r)
            end = Z[-d:]
            v = end - Q.dot(end.dot(Q, out=a))
        return stages, dropped, v

    def backward(self, last: Array) -> Array:
        """The solutions (n s + 1, d, m) of the homogeneous problem with these last coefficients (p, m)."""
        coefficients = [last]
        for undo in reversed(self._undo):
            coefficients.append(undo.dot(coefficients[-1]))
        stages = self._slow_stages @ np.array(coefficients[:0:-1])
        first = self.slow[0].dot(coefficients[-1])
        return np.concatenate([first[None], stages.reshape(-1, *first.shape)])

    def change(self, first: Array, swept: tuple[Array, Array, Array], last: Array) -> Array:
        """The whole change (n s + 1, d), from v at the left end, its forward sweep and the last α (p,)."""
        if self._maps is not None:
            flat = _kernels().change(self.frames, self.carried, self._undo, first, swept, last)
            return flat.reshape(-1, self.d)
        stages, dropped, v = swept
        coefficients, alpha = np.empty((len(dropped), self.p, 1)), last
        for k in reversed(range(len(dropped))):
            coefficients[k, :, 0] = alpha = self._undo[k].dot(alpha - dropped[k])
        total = np.empty(stages.size + self.d)
        np.add(stages.ravel(), (self._slow_stages @ coefficients).ravel(), out=total[self.d :])
        total[: self.d] = first + self.slow[0].dot(alpha)
        total[-self.d :] = v + self.slow[-1].dot(last)  # the same, without the cancellation
        return total.reshape(-1, self.d)

    def perturb(self, residuals: Array) -> Array:
        """The changes (m, d, p) of the last slow frame under m perturbations of the variational equation.

        residuals[k], (s d, m, p), holds h δJ V at the stages of interval k, where V is the carried frame.
        """
        d, p, m = self.d, self.p, residuals.shape[2]
        E: Array = np.zeros((m, d, p))
        for step, Q, undo, r in zip(self.steps, self.slow[1:], self._undo, residuals, strict=True):
            Z = step.solve(E.swapaxes(0, 1).reshape(d, -1), r.reshape(len(r), -1))
            E = qr_derivative(Q, Z[-d:].reshape(d, m, p).swapaxes(0, 1) @ undo)
        return E

    def relative_to_slow(self, ends: Array) -> Array:
        """Changes (n, d, p) of each interval's carried frame, as changes of the next frame: ends R⁻¹."""
        return ends @ self._undo

    @cached_property
    def fast_to_end(self) -> tuple[Array, Array]:
        """log ‖fast flow from edge k to the last‖, (n + 1,), and that from the first edge, normalised."""
        return self._log_norms(self.R[::-1, self.p :, self.p :], on_the_right=True, reverse=True)

    @cached_property
    def fast_from_start(self) -> Array:
        """log ‖fast flow from the first edge to edge k‖, (n + 1,)."""
        return self._log_norms(self.R[:, self.p :, self.p :], on_the_right=False, reverse=False)[0]

    @cached_property
    def slow_from_end(self) -> Array:
        """log ‖slow flow from the last edge back to edge k‖, (n + 1,)."""
        return self._log_norms(self._undo[::-1], on_the_right=False, reverse=True)[0]

    @property
    def separation_to_end(self) -> Array:
        """log(fast decay × slow backward growth) between edge k and the last, (n + 1,)."""
        return self.fast_to_end[0] + self.slow_from_end

    @cached_property
    def slow_to_start(self) -> tuple[Array, Array]:
        """log ‖slow flow from edge k back to the first‖, (n + 1,), and that from the last, normalised."""
        return self._log_norms(self._undo, on_the_right=True, reverse=False)

    def _log_norms(self, factors: Array, *, on_the_right: bool, reverse: bool) -> tuple[Array, Array]:
        twin = _log_norms if self._maps is None else _kernels().log_norms
        logs, product = twin(np.ascontiguousarray(factors), on_the_right)
        return (logs[::-1] if reverse else logs), product


@cache
def _kernels() -> Any:
    from nairm_cli.numerics.compiled import sweeps

    return sweeps


def _carry_frames(steps: Sequence[Stages], first: Array, p: int) -> tuple[Array, ...]:
    frames, carried, factors = [first], [], []
    for step in steps:
        carried.append(step.carry(frames[-1]))
        Q, R = positive_qr(carried[-1][-len(first) :])
        frames.append(Q)
        factors.append(R)
    return tuple(map(np.array, (frames, carried, factors, [_inverse(R[:p, :p]) for R in factors])))


def _inverse(R: Array) -> Array:
    """NaN if it is singular, as where a jump overwrites the slow variables."""
    inverse, singular = dtrtri(R)
    return inverse * np.nan if singular else inverse


def _log_norms(factors: Array, on_the_right: bool) -> tuple[Array, Array]:
    """The logarithms of the Frobenius norms of the running products, from 0, and the last product."""
    product, norms = None, [1.0]
    for matrix in factors:
        if product is not None:
            matrix = product.dot(matrix) if on_the_right else matrix.dot(product)
        norms.append(np.vdot(matrix, matrix) ** 0.5 + 1e-300)
        product = matrix / norms[-1]
    assert product is not None
    return np.log(norms).cumsum(), product

"""Frames as products of Householder reflectors, and the paper's equations for them.

w is (d, p), with column i = w_i = (0, …, 0, 1, ŵ_i), and H_i = I − 2 w_i w_iᵀ / w_iᵀw_i. The frame is
the first p columns of H_1 ⋯ H_p, up to their signs. Nothing here forms a d × d frame.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.integrators import Step, Stuck, quiet, steps

SLACK = 1e-9  # ŵᵀŵ may pass 1 by this much, lest rounding re-embed a frame that rests on the border
LOCAL_SHARE = 0.01  # of the tolerance, for one step: the errors of many steps add up
NUDGE = 1e-7  # the increment of difference quotients; the entries of ŵ are at most 1
MOST_IMPLICIT = 2000  # with more unknowns than this, their dense Jacobian costs too much
MOST_STEPS = 200_000


def apply_reflectors(w: Array, z: Array) -> Array:
    """H_1 ⋯ H_p z, for w (…, d, p) and z (…, d)."""
    for i in reversed(range(w.shape[-1])):
        z = _reflect(w[..., i], z)
    return z


def apply_transpose(w: Array, u: Array) -> Array:
    """(H_1 ⋯ H_p)ᵀ u, for w (…, d, p) and u (…, d): y up to its signs, then x."""
    for i in range(w.shape[-1]):
        u = _reflect(w[..., i], u)
    return u


def _reflect(w: Array, z: Array) -> Array:
    return z - w * (2 * (w * z).sum(-1, keepdims=True) / (w * w).sum(-1, keepdims=True))


def frame_of(w: Array) -> Array:
    """The first p columns of H_1 ⋯ H_p, (…, d, p), for any w (…, d, p)."""
    return np.eye(*w.shape[-2:]) - w @ _triangle(w)


def _triangle(w: Array) -> Array:
    """The upper triangular U (…, p, p) for which the frame is I[:, :p] − w U: the compact WY form."""
    p = w.shape[-1]
    transposed = w.swapaxes(-1, -2)
    return np.linalg.solve((transposed @ w) * (np.tri(p).T - np.eye(p) / 2), transposed[..., :p])


def reflectors_of(Q: Array, first: Array | None = None) -> tuple[Array, Array]:
    """The stable embedding, |ŵ_i| ≤ 1, of the orthonormal frames Q (n, d, p).

    Returns w (n, d, p) and signs (n, p), with frame_of(w[k]) * signs[k] = Q[k]. Along a smooth Q a
    change of signs marks a re-embedding. Row 0 keeps the reflectors `first` (d, p), if given.
    """
    d, p = Q.shape[-2:]
    packed, scales = np.linalg.qr(Q, mode="raw")
    w = np.tril(packed.swapaxes(-1, -2), -1) + np.eye(d, p)
    # Where ŵ = 0 LAPACK does not reflect at all, but H_i does.
    signs = np.sign(np.diagonal(packed, axis1=-2, axis2=-1)) * np.where(scales == 0, -1.0, 1.0)
    if first is not None:
        w[0] = first
        signs[0] = np.sign((frame_of(first) * Q[0]).sum(0))
    return w, signs


def reflector_rates(C: Any, w: Array) -> Array:
    """w' (…, d, p) along the variational flow of C (d, d), dense or sparse.

    The paper's equation, with its misprint mended, is

        ŵ' = (C₁₁ + ŵᵀĉ − 2 wᵀCw / wᵀw) ŵ + (1 − wᵀw/2) ĉ + Ĉŵ,    then C ← HCH − HH',

    for each reflector in turn. All p are evaluated here at once, without the dense updates of C:
    I[:, :p] − Q = w U is an LU factorisation, whose derivative follows from Q' = CQ − QB.
    """
    d, p = w.shape[-2:]
    lower = np.tri(p, k=-1)
    U = _triangle(w)
    Q = np.eye(d, p) - w @ U
    if isinstance(C, np.ndarray):
        CQ = C @ Q
    else:
        columns = np.moveaxis(Q, -2, 0)
        CQ = np.moveaxis((C @ columns.reshape(d, -1)).reshape(columns.shape), 0, -2)
    projected = Q.swapaxes(-1, -2) @ CQ
    below = projected * lower
    B = projected - below + below.swapaxes(-1, -2)
    both = (Q @ B - CQ) @ np.linalg.inv(U)  # w' + w U' U⁻¹
    return both - w @ (np.linalg.solve(w[..., :p, :], both[..., :p, :]) * (1 - lower))


def integrate_reflectors(
    jacobian: Callable[[float], Any], w0: Array, times: Array, rtol: float
) -> tuple[Array, Array, Array]:
    """Integrate the equations for ŵ with C = jacobian(t), from w0 (d, p) at times[0].

    Returns w (n, d, p) and signs (n, p) at the ascending times (n,), and the times at which 1 − ŵᵀŵ
    turned negative and ŵ was re-embedded. frame_of(w[k]) * signs[k] is the smooth Q_p(t).
    """
    from scipy.optimize import brentq

    def excess(time: float, step: Step) -> Any:
        return _excess(_unpack(step.interpolant(time), w0.shape))

    w = np.repeat(np.asarray(w0, dtype=float)[None], len(times), axis=0)
    signs = np.ones((len(times), w0.shape[1]))
    t, done = float(times[0]), int(np.searchsorted(times, times[0], side="right"))
    reembeddings = [t] if _excess(w[0]) > 0 and done < len(times) else []
    present, present_signs, left = w[0], signs[0], MOST_STEPS
    with quiet(), suppress(Stuck):
        while done < len(times) and left:
            (present,), (present_signs,) = reflectors_of((frame_of(present) * present_signs)[None])
            for step in islice(_steps(jacobian, present, (t, float(times[-1])), rtol), left):
                before, t, present, left = t, step.t, _unpack(step.u, w0.shape), left - 1
                if (reached := int(np.searchsorted(times, t, side="right"))) > done:
                    w[done:reached] = _unpack(step.interpolant(times[done:reached]).T, w0.shape)
                    signs[done:reached], done = present_signs, reached
                if _excess(present) > 0:
                    bracketed = excess(before, step) < 0 < excess(t, step)
                    reembeddings.append(brentq(excess, before, t, (step,)) if bracketed else before)
                    break
    if done == len(times):
        # A row may lie between a crossing and the end of its step, where the re-embedding was made.
        if len(late := np.flatnonzero((_excess(w) > 0) & (times > times[0]))):
            w[late], signs[late] = reflectors_of(frame_of(w[late]) * signs[late, None, :])
        return w, signs, np.array(reembeddings)
    raise SolveError(
        f"The equations for ŵ could not be integrated beyond t = {t:.6g}: they are too stiff here, or the "
        "Jacobian is not finite. Try solver.frame: qr."
    )


def _excess(w: Array) -> Any:
    """The largest ŵᵀŵ − 1, (…,): positive where the embedding is no longer the stable one."""
    return (w * w).sum(-2).max(-1) - 2 - SLACK


def _unpack(w_hat: Array, shape: tuple[int, ...]) -> Array:
    """w (…, d, p) from its entries below the diagonal, (…, m)."""
    d, p = shape
    w = np.zeros((*w_hat.shape[:-1], d, p)) + np.eye(d, p)
    w[..., np.tri(d, p, -1, dtype=bool)] = w_hat
    return w


def _steps(
    jacobian: Callable[[float], Any], w: Array, span: tuple[float, float], rtol: float
) -> Iterator[Step]:
    """The steps of ŵ from w, by a method that switches to BDF where the equations are stiff."""
    d, p = w.shape
    free = np.tri(d, p, -1, dtype=bool)

    def rates(time: float, w_hat: Array) -> Array:
        return reflector_rates(jacobian(time), _unpack(w_hat, w.shape))[..., free]

    def derivative(time: float, w_hat: Array) -> Array:
        nudged = rates(time, w_hat + NUDGE * np.eye(len(w_hat) + 1, len(w_hat), -1))
        return (nudged[1:] - nudged[0]).T / NUDGE

    tolerance = LOCAL_SHARE * rtol, LOCAL_SHARE * rtol
    if free.sum() > MOST_IMPLICIT:
        return steps(rates, None, span, w[free], tolerance, "DOP853")
    return steps(rates, derivative, span, w[free], tolerance, "LSODA")

"""Lyapunov vectors, the paper's Q Z̄⁻¹.

Write the triangular factor of the flow from time t onwards as R = D Z, with D diagonal and Z unit upper
triangular. Where the exponents differ, Z converges, and the columns of Q(t) Z̄⁻¹ are the directions that
the flow carries into each other. Z̄ is summed forward from the end of the stored steps, and taken back
through them one step at a time, which is the stable direction.
"""

from dataclasses import dataclass

import numpy as np

from nairm_cli.algorithms.spectrum.tangent import TangentFlow
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.clock import now
from nairm_cli.numerics.lyapunov_steps import conjugate

MOST_TIMES = 500
MOST_ENTRIES = 2_000_000
STORED_SHARE = 0.25  # of the duration, at most; the rest is for Z to converge
CONVERGED = 25.0  # e-foldings of every gap, after which Z is exact
ADEQUATE = 5.0  # and with fewer than these, the vectors are limited


@dataclass(frozen=True)
class LyapunovVectors:
    """The vectors at the first n times after the transient."""

    t: Array  # (n,)
    u: Array  # (n, d)
    vectors: Array  # (n, d, count): unit columns, in the order of the exponents


def lyapunov_vectors(
    flow: TangentFlow,
    transient: float,
    duration: float,
    longest: float,
    means: Array,
    apart: float,
    deadline: float,
) -> tuple[LyapunovVectors | None, str]:
    """Carry this flow on for at most the duration.

    means (count,) are its columns' exponents, and apart is the smallest gap between distinct ones. Also
    returns what limits the vectors, if anything does. The deadline is by now().
    """
    begin, end = flow.t, flow.t + duration
    room = max(2, min(MOST_TIMES, MOST_ENTRIES // flow.frame.size))
    t, u, frames, factors = [flow.t], [flow.u], [flow.units(flow.u)[:, None] * flow.frame], []
    logs, Z = np.zeros(len(means)), np.eye(len(means))
    while flow.t < end:
        stretch = flow.advance(end, longest)
        for n, triangle in enumerate(stretch.steps.unit_triangles()[: len(stretch.logs)]):
            step_logs = stretch.logs[n, :-1]
            if len(t) < room and t[-1] < begin + STORED_SHARE * duration:
                t.append(stretch.t[n + 1])
                u.append(stretch.u[n + 1])
                frames.append(flow.units(u[-1])[:, None] * stretch.steps.frames[n + 1])
                factors.append((step_logs, triangle))
            else:
                logs, Z = logs + step_logs, conjugate(triangle, logs) @ Z
        if (flow.t - t[-1]) * apart > CONVERGED:
            break
        if now() > deadline:
            return None, "spectrum.max_seconds left no time for the Lyapunov vectors."

    coefficients = [_unit(np.linalg.inv(Z))]
    for step_logs, triangle in reversed(factors):
        coefficients.append(_unit(np.linalg.solve(triangle, conjugate(coefficients[-1], step_logs))))
    vectors = _unit(np.array(frames) @ np.array(coefficients[::-1]))
    found = LyapunovVectors(np.array(t), np.array(u), vectors[:, :, np.argsort(-means, kind="stable")])
    # The frame needs as long before the first time as Z does after the last.
    if min(flow.t - t[-1], transient) * apart < ADEQUATE:
        return found, (
            f"The Lyapunov vectors have not converged. Their smallest gap, {apart:.3g}, needs a "
            f"spectrum.transient and a spectrum.duration of about {2 * ADEQUATE / apart:.2g}."
        )
    return found, ""


def _unit(columns: Array) -> Array:
    return columns / np.linalg.norm(columns, axis=-2, keepdims=True)

"""The condition at the far end, which stands in for the paper's x(−∞) = 0 or y(∞) = 0.

The far end is put on the manifold of the system linearised there. For a solution that tends to an
equilibrium, that is the projection boundary condition of Lentini and Keller (SIAM J. Numer. Anal. 17, 1980)
and Beyn (IMA J. Numer. Anal. 10, 1990). Here the linear system may be forced, so its manifold is found by
relaxation: subspace iteration with its own flow.
"""

from typing import Any, NamedTuple

import numpy as np

from nairm_cli.algorithms.point.bvp.conditions import Plane
from nairm_cli.algorithms.point.bvp.scaled_system import ScaledSystem
from nairm_cli.numerics.arnoldi import dominant_plane
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.operators import transposed
from nairm_cli.numerics.qr import positive_qr
from nairm_cli.numerics.radau import radau
from nairm_cli.numerics.relaxation import relaxed
from nairm_cli.numerics.stages import Stages

RELAXATION_STAGES = 3  # the plane's error is damped over the window, so order 5 is plenty
RELAXATION_ACCURACY = 1e-2  # of iterative stage solves: below what a few steps leave
RELAXATION_STEPS = 2  # from the frame of a window nearby
FIRST_RELAXATION_STEPS = 4  # from a random one
# The longest step, in units of 1 / system.rate. Beyond 2.8 the method damps some stiff directions less
# than it does direction p + 1, and the frame would turn to those.
RELAXATION_REACH = 2.2
LIGHT_DAMPING = 0.18  # of the rate: with less, the first relaxation would leave a fifth of the distance


class LinearisedManifold(NamedTuple):
    plane: Plane
    remaining: float  # the share of a first distance from the manifold that the relaxation leaves
    separation: float  # the same for the frame's angle


def linearised_slow_manifold(
    system: ScaledSystem, t: float, u: Array, frame: Array, h: float, count: int, anchor: Array | None = None
) -> LinearisedManifold:
    """The slow manifold, at time t, of the system linearised about the state u.

    The linear flow runs for count steps of length h, with u held and t running, from the plane along the
    given frame through anchor, by default u. For an autonomous system the result tends to the tangent of
    Nᵀf = 0; for a linear one it tends to the true manifold, however its frame turns.
    """
    p, d, tableau = system.p, system.d, radau(RELAXATION_STAGES)
    if system.autonomous and system.is_small and anchor is None:
        times, states = np.array([t]), u[None]
        J, f = system.jacobians(times, states)[0], system.rhs(times, states)[0] / system.scale
        frame, way, fast, slowest = relaxed(J, f, h * count, frame, p)
        return LinearisedManifold(Plane(u + way * system.scale, frame, u), fast, np.divide(fast, slowest))
    s, distinct = tableau.s, 1 if system.autonomous else count
    times = t + h * (np.arange(-distinct, 0)[:, None] + tableau.c).ravel()
    states = u[None].repeat(len(times), axis=0)
    jacobians = system.jacobians(times, states)
    forcing = (h * system.rhs(times, states) / system.scale).reshape(distinct, -1)

    shift: Array = np.zeros(d) if anchor is None else (anchor - u) / system.scale
    growth: Array = np.ones(frame.shape[1])
    for k in range(count):
        if k < distinct:
            step = system.stages(tableau, h, jacobians[k * s : (k + 1) * s], RELAXATION_ACCURACY)
        shift = step.solve(shift, forcing[k % distinct])[-d:]
        frame, R = positive_qr(step.across(frame))
        slow = frame[:, :p]
        shift = shift - slow.dot(shift.dot(slow))
        growth = growth * R.diagonal()
    return LinearisedManifold(
        Plane(u + shift * system.scale, frame, linearised_at=u), growth[p], growth[p] / growth[:p].min()
    )


def frozen_slow_manifold(system: ScaledSystem, t: float, u: Array, frame: Array, h: float) -> Plane | None:
    """Where that relaxation would end if t were held too, found without waiting for any decay."""
    times, states = np.array([t]), u[None]
    step = _frozen_step(system, system.jacobians(times, states)[0], h)
    forced = step.respond(np.tile(h * system.rhs(times, states)[0] / system.scale, RELAXATION_STAGES))
    found = dominant_plane(step.across, forced[-system.d :], frame, system.p)
    return found and Plane(u + found[0] * system.scale, found[1], linearised_at=u)


def frozen_fast_normals(system: ScaledSystem, t: float, u: Array, frame: Array, h: float) -> Array | None:
    """The scaled normals (d, p) of the fast directions, in the same way."""
    step = _frozen_step(system, transposed(system.jacobians(np.array([t]), u[None])[0]), h)
    found = dominant_plane(step.across, np.ones(system.d), frame, system.p)
    return found and found[1][:, : system.p]


def _frozen_step(system: ScaledSystem, J: Any, h: float) -> Stages:
    repeated = [J] * RELAXATION_STAGES
    jacobians = np.array(repeated) if isinstance(J, np.ndarray) else repeated
    return system.stages(radau(RELAXATION_STAGES), h, jacobians, RELAXATION_ACCURACY)


def linearised_fast_normals(
    system: ScaledSystem, t: float, u: Array, normals: Array, h: float, count: int
) -> Array:
    """The scaled normals (d, p) of the fast directions at time t, for the system linearised about u.

    The adjoint flow runs back to t from count steps later, as the flow itself does above. The normals are
    returned as they came where f is not defined then.
    """
    tableau, distinct = radau(RELAXATION_STAGES), 1 if system.autonomous else count
    times = t + h * (np.arange(distinct, 0, -1)[:, None] - tableau.c).ravel()
    jacobians = system.jacobians(times, np.repeat(u[None], len(times), axis=0))
    adjoints = (
        jacobians.swapaxes(1, 2) if isinstance(jacobians, np.ndarray) else list(map(transposed, jacobians))
    )
    found = normals
    for k in range(count):
        if k < distinct:
            step = system.stages(
                tableau, h, adjoints[k * tableau.s : (k + 1) * tableau.s], RELAXATION_ACCURACY
            )
        found = positive_qr(step.across(found))[0]
    return found if np.isfinite(found).all() else normals

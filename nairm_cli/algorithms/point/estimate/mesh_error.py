"""The discretisation's error at τ, and the mesh that would bring it within the tolerance.

The formulas are in numerics/window. Here they are applied with the window's own factors, and joined by the
errors of a stable window's base solution, and of a frame that the chart depends on.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nairm_cli.algorithms.point.bvp.collocation import BoundaryProblem
from nairm_cli.algorithms.point.bvp.frame_derivative import effect_on_chart
from nairm_cli.algorithms.point.bvp.stable import StableProblem
from nairm_cli.numerics.arrays import ROUNDING, Array, lengths
from nairm_cli.numerics.curve import Mesh, split
from nairm_cli.numerics.scales import times_frames
from nairm_cli.numerics.stages import Stages
from nairm_cli.numerics.window.defect import defect, local_errors, unseen_defect
from nairm_cli.numerics.window.mesh_error import (
    MAX_PIECES,
    TOLERATED_REFINEMENT,
    effects_at_tau,
    fast_lengths,
    interval_share,
    mesh_error,
    pieces_needed,
)

UNRESOLVED = 0.03  # a local error that no window may have, however rough
PASSING = 1e-4  # times the far end's influence: the error allowed in a window that is not the last
ROUGHNESS = 0.03  # the most that the highest Chebyshev coefficient of directions 1 to p + 1 may be
ERROR_CONSTANT = 10.0  # the local error of e^(λt) over its squared highest coefficient, for s = 5 or 6
FORGOTTEN = -45.0  # the logarithm of an influence too small to matter
TRANSIENT_CUTS = np.array([0.15, 0.45])  # of the first interval: a grading by three, which saves a solve


@dataclass(frozen=True)
class MeshError:
    refinement: Array  # (n,): how many intervals each one deserves
    defects: Array  # (n,): the largest scaled defect in each
    _carry_to_tau: Callable[[], Array]

    @cached_property
    def errors(self) -> Array:
        """At τ, (d,), with what is left of the errors of Newton's method and the boundary conditions."""
        return self._carry_to_tau()


def refined(window: BoundaryProblem, refinement: Array) -> Array:
    """The window's edges, with each interval cut as its refinement factor asks."""
    if refinement.max() <= 1:
        return window.mesh.edges
    edges = split(window.mesh.edges, np.maximum(np.ceil(refinement), 1).astype(int))
    if refinement[0] > 1 and window.plane.linearised_at is None and not window.plane.anchor.any():
        # The paper's far end is off the manifold, so a stiff transient follows it.
        edges = np.insert(edges, 1, edges[0] + (edges[1] - edges[0]) * TRANSIENT_CUTS)
    return edges


def estimate_mesh_error(window: BoundaryProblem, strictness: float = 1.0) -> MeshError:
    """The mesh error of a solved window. strictness divides the error that each interval is allowed."""
    system, mesh, sweep, u = window.system, window.mesh, window.sweep, window.u
    s, p = mesh.tableau.s, system.p
    defects = _defect(window, u, window.rhs(u))
    sources, local = _local_errors(mesh, sweep.steps, defects)
    norms = lengths(local)
    sizes = window.sizes(u[s::s]) / system.scale
    worst = np.abs(local / sizes).max(axis=1)
    shift: Array | float = 0.0

    if not isinstance(window, StableProblem):
        norms = fast_lengths(sources, local, sweep.frames[1:, :, :p])
    elif window.base.steps:
        rhs = system.rhs(mesh.times[1:], window.base.u[1:])
        _, own = _local_errors(mesh, window.base.steps, _defect(window, window.base.u, rhs))
        drift = np.zeros(len(system.scale))
        for step, error in zip(window.base.steps, own, strict=True):
            drift = step.across(drift) + error
        shift, norms = (drift * system.scale) @ window.normals, lengths(local - own)
    if (unseen := _unseen(window, u)).any():  # its signs are not known, so all of it may reach τ
        norms = norms + lengths(_local_errors(mesh, sweep.steps, unseen)[1])
    effect = effects_at_tau(norms, sizes.max(axis=1), window.log_influence())

    frame_sources = None
    if arm := window.frame_sensitivity(u):
        frame_sources, turned = _frame_errors(window)
        effect += arm * effects_at_tau(turned, sizes.max(axis=1), window.log_frame_influence())

    def carry_to_tau() -> Array:
        missing = shift
        if frame_sources is not None:
            missing = (
                shift - effect_on_chart(system, window.frame_sweep, window.chart, u[-1], frame_sources)[0]
            )
        carried = window.response(u, window.residual(u) + sources, missing)[window.tau_index]
        return mesh_error(carried, effect, window.projector_row_norms() * system.scale)

    excess = effect * strictness / _allowed(window)
    refinement = _refinement(window, excess, worst, _frame_roughness(window))
    crossed = unseen.any(axis=(1, 2))  # there the error may be of the first order
    refinement[crossed] = np.fmax(refinement, np.fmin(excess, MAX_PIECES))[crossed]
    return MeshError(refinement, _largest(defects, unseen), carry_to_tau)


def predict_refinement(window: BoundaryProblem, *, last: bool) -> Array:
    """The refinement factors (n,) of a rough window's intervals in the next window, which may be the last."""
    local, relative = _likely_errors(window)
    effect, roughness = local * np.exp(window.log_influence()[1:]), _frame_roughness(window)
    if arm := window.frame_sensitivity(window.u):
        effect += ERROR_CONSTANT * roughness**2 * arm * np.exp(window.log_frame_influence()[1:])
    allowed = max(
        _allowed(window), 0.0 if last else PASSING * np.exp(window.log_influence()[window.far_index])
    )
    refinement = _refinement(window, effect / allowed, relative, roughness)
    if not window.is_stable:  # the far end's own transient will be gone
        refinement[0] = min(refinement[0], refinement[1:2].max(initial=0.0))
    return refinement / TOLERATED_REFINEMENT


def resolving_refinement(window: BoundaryProblem) -> Array:
    """Refinement factors (n,) that resolve the solution and directions 1 to p + 1, whatever the tolerance."""
    nothing = np.zeros(window.mesh.n)
    return (
        _refinement(window, nothing, _likely_errors(window)[1], _frame_roughness(window))
        / TOLERATED_REFINEMENT
    )


def unresolved(window: BoundaryProblem) -> Array:
    """Refinement factors (n,) that cut up only the intervals whose polynomial is no solution at all."""
    wrong = _likely_errors(window)[1] > UNRESOLVED
    wrong[0] &= window.is_stable  # a stiff transient from the far end does no harm
    return np.where(wrong, float(MAX_PIECES), 1.0)


def _likely_errors(window: BoundaryProblem) -> tuple[Array, Array]:
    """Each interval's scaled local error (n,), and that relative to its state, without any solve.

    A polynomial's highest coefficient is of half the method's order, so its square, over the size of
    what varies, stands in for the error.
    """
    pieces = window.mesh.pieces(window.u / window.system.scale)
    variation = pieces.max(axis=1) - pieces.min(axis=1) + ROUNDING
    local = (ERROR_CONSTANT * (window.mesh.tableau.roughness @ pieces) ** 2 / variation).max(axis=1)
    return local, local / np.abs(pieces).max(axis=(1, 2), initial=1.0)


def _allowed(window: BoundaryProblem) -> float:
    """The scaled error at τ that one interval may cause."""
    return interval_share(window.mesh.n) * window.relative_tolerance()


def _refinement(window: BoundaryProblem, error_ratio: Array, local: Array, roughness: Array) -> Array:
    """The intervals needed for the effect at τ, for the window's own accuracy, and to resolve the gap."""
    s = window.mesh.tableau.s
    unresolved = (roughness / ROUGHNESS) ** (1 / s) * (window.log_influence()[1:] > FORGOTTEN)
    return np.maximum(pieces_needed(s, error_ratio, local), np.fmin(unresolved, MAX_PIECES))


def _defect(window: BoundaryProblem, u: Array, rhs: Array) -> Array:
    mesh, system, d = window.mesh, window.system, u.shape[1]

    def rates(fractions: Array, states: Array) -> Array:
        return system.rhs(mesh.times_within(fractions), states.reshape(-1, d)).reshape(states.shape)

    slopes = rhs.reshape(mesh.n, -1, d)
    return defect(mesh.tableau, mesh.h, mesh.pieces(u), slopes, rates, mesh.at_break) / system.scale


def _unseen(window: BoundaryProblem, u: Array) -> Array:
    mesh, system = window.mesh, window.system
    if not system.problem.crossings:
        return np.zeros((mesh.n, 1, 1))
    times = mesh.times_within(mesh.tableau.nodes).reshape(mesh.n, -1)
    return unseen_defect(mesh.tableau, mesh.h, times, mesh.pieces(u), system.problem.unseen) / system.scale


def _largest(defects: Array, unseen: Array) -> Array:
    return (np.abs(defects) + unseen).max(axis=(1, 2))


def largest_defects(window: BoundaryProblem, u: Array) -> Array:
    """MeshError.defects, for other states on the window's mesh."""
    return _largest(_defect(window, u, window.rhs(u)), _unseen(window, u))


def _local_errors(
    mesh: Mesh, steps: tuple[Stages, ...] | list[Stages], defects: Array
) -> tuple[Array, Array]:
    """local_errors, for defects (n, s, d) or (p, n, s, d)."""
    d = defects.shape[-1]

    def respond(residuals: Array) -> Array:
        ends = [step.respond(r)[-d:] for step, r in zip(steps, residuals.T.swapaxes(0, 1), strict=True)]
        return np.array(ends).swapaxes(0, 1).T

    return local_errors(respond, defects, mesh.n - 1 in mesh.jumps)


def _frame_errors(window: BoundaryProblem) -> tuple[Array, Array]:
    """The same for the frame's equation V' = J V: residuals (n, s d, 1, p), and their angles (n,)."""
    system, mesh, sweep, u = window.system, window.mesh, window.frame_sweep, window.u
    tableau, n, d, p = mesh.tableau, mesh.n, sweep.d, system.p
    V = mesh.after_jumps(_frame_pieces(sweep.frames, sweep.carried, p))
    s, places = tableau.s, np.concatenate([tableau.to_gauss, np.eye(tableau.s + 1)[1:]])  # then the stages
    times = mesh.times_within(np.append(tableau.gauss, tableau.c))
    jacobians = system.jacobians(times, (places @ mesh.pieces(u)).reshape(-1, d))
    sampled = times_frames(jacobians, (places @ V).reshape(-1, d, p)).reshape(n, -1, d * p)
    defects = mesh.h[:, None, None] * (tableau.from_gauss @ sampled[:, :-s] - sampled[:, -s:])
    sources, local = _local_errors(mesh, sweep.steps, np.moveaxis(defects.reshape(n, -1, d, p), -1, 0))
    sources, local = sources.transpose(1, 2, 0), local.transpose(1, 2, 0)
    return sources[:, :, None, :], np.linalg.norm(sweep.relative_to_slow(local), axis=1).max(axis=1)


def _frame_pieces(frames: Array, carried: Array, columns: int) -> Array:
    """The leading columns at the s + 1 nodes of each interval, (n, s + 1, d · columns)."""
    n, d = len(carried), frames.shape[1]
    return np.concatenate([frames[:-1, :, :columns], carried[:, :, :columns]], axis=1).reshape(
        n, -1, d * columns
    )


def _frame_roughness(window: BoundaryProblem) -> Array:
    """The highest coefficient (n,) of directions 1 to p + 1. Radau damps what it does not resolve."""
    sweep, columns = window.sweep, window.system.p + 1
    V = window.mesh.after_jumps(_frame_pieces(sweep.frames, sweep.carried, columns))
    highest = (window.mesh.tableau.roughness @ V).reshape(len(V), -1, columns)
    # Only the part within their own span counts: the rest is a stiff transient from the first frame.
    within = lengths(highest.swapaxes(1, 2) @ sweep.frames[1:, :, :columns])
    roughness = (within / np.maximum(1.0, lengths(sweep.R[:, :, :columns].swapaxes(1, 2)))).max(axis=1)
    roughness[0] = 0.0
    return roughness

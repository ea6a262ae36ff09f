"""Each point's error, by the formulas of numerics/window; and what the mesh lacks.

A member has its own defect and its own far end, but its leader's Green's function G. The far end's plane is
that of the first guess, and stays as given, so m_k is the distance of node k from it.

G(τ, τ − T) is exponentially sensitive to the rates, so each member corrects its leader's to first order.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from nairm_cli.algorithms.points.groups import Mask
from nairm_cli.algorithms.points.history import left_beyond
from nairm_cli.algorithms.points.linear import Linearisation
from nairm_cli.algorithms.points.newton import Iteration, sensitivity_at_tau
from nairm_cli.algorithms.points.systems import Instants
from nairm_cli.algorithms.points.windows import Discretisation, Stacked, Windows, largest
from nairm_cli.numerics.arrays import ROUNDING, Array, lengths
from nairm_cli.numerics.window.criteria import GAP_OVER_WINDOW, gap_growth
from nairm_cli.numerics.window.defect import defect, local_errors, unseen_defect
from nairm_cli.numerics.window.mesh_error import (
    TOLERATED_REFINEMENT,
    effects_at_tau,
    fast_lengths,
    interval_share,
    mesh_error,
    pieces_needed,
)
from nairm_cli.numerics.window.truncation import SAFETY, far_end, promised_log_decay

DIFFERENCE_STEP = 1e-7  # of a state's size, for J z: about the root of the rounding error
# The correction holds if |δ log G| ≤ max(MOST_APART, MOST_SHARE_APART × the window's e-folds of decay).
MOST_APART, MOST_SHARE_APART = 2.0, 0.2
RESOLVED = 6.0  # the largest |λ| h; there Radau damps an undamped wave by 1%, too little to fake a gap
RESOLVING_MARGIN = 0.7  # of RESOLVED, on a new mesh
AIM = 0.15  # of the tolerance, for the truncation on the next mesh


@dataclass(eq=False)
class Estimate(Stacked):
    """Of g groups of k points."""

    errors: Array  # (g, k, d)
    trusted: Mask  # (g, k): the iteration converged, and the leader's G serves
    error_ratio: Array  # (g, k): the largest error in its tolerance; at least 2 where no gap is proved
    refinement: Array  # (g, k, n): how many intervals each one should become
    extension: Array  # (g, k): how much longer the window should be
    e_fold: Array  # (g, k): the mean time in which the fast directions decay by a factor e


def estimate(shared: Discretisation, linear: Linearisation, windows: Windows, found: Iteration) -> Estimate:
    """The errors of windows that the chord method has solved."""
    mesh, scale, tolerance = shared.mesh, shared.scale, shared.tolerance(windows.point)
    pieces, rhs = windows.pieces(), shared.rates(windows)
    pieces[:, :, list(shared.doses), 0] = pieces[:, :, list(shared.doses), 1]
    sizes = np.maximum(largest(np.abs(windows.edges() / scale)), 1.0)  # (g, n + 1, k)
    inner_sizes = sizes[:, 1:].swapaxes(1, 2)
    rows = sensitivity_at_tau(shared, linear)[:, None]  # (g, 1, d)
    log_influence = np.log(linear.influence[:, None] / largest(rows / scale)[..., None])  # (g, 1, n + 1)
    fall = np.maximum(log_influence[..., -1] - log_influence[..., 0], 1.0)
    e_fold = np.broadcast_to(mesh.length / fall, windows.points.shape)
    apart, gain = _sensitivity_gain(shared, linear, windows, rhs, sizes)
    # A decay of more than RESOLVED within one interval is a zero of Radau's R(λh), which members will miss.
    spurious_decay = np.maximum(np.diff(log_influence) - RESOLVED, 0).sum(axis=-1)
    gain *= np.exp(spurious_decay)

    carried, local, fast = _local_errors(shared, linear, windows, pieces, rhs)
    effects = effects_at_tau(fast, inner_sizes, log_influence)
    distance, theta = _far_end(shared, linear, pieces, log_influence)
    distance += SAFETY * left_beyond(shared, windows, e_fold, log_influence[:, 0])
    of_T = (distance * gain)[..., None] * lengths((linear.to_tau[:, :1] * scale[:, None]).swapaxes(2, 3))
    errors = mesh_error(carried, effects, rows) + of_T + 2 * found.remainder[..., None] * rows

    relative = local / inner_sizes
    relative[..., 0] = 0.0  # a stiff transient from the far end does no harm
    excess = effects * (largest(rows / tolerance) / interval_share(mesh.n))[..., None]
    refinement = pieces_needed(mesh.tableau.s, excess, relative)
    extension = np.log(largest(of_T / tolerance) / AIM) * e_fold / theta
    has_gap, resolving, lacking = _gap(shared, linear, np.log(np.maximum(gain, 1.0)))
    refinement = np.where(has_gap[..., None], refinement, np.maximum(refinement, resolving[:, None]))
    sound = has_gap & (pieces_needed(mesh.tableau.s, 0.0, largest(relative)) <= TOLERATED_REFINEMENT)
    error_ratio = np.maximum(largest(errors / tolerance), np.where(sound, 0.0, 2.0))
    trusted = found.converged & np.isfinite(error_ratio)
    trusted &= apart <= np.maximum(MOST_APART, MOST_SHARE_APART * fall)
    return Estimate(errors, trusted, error_ratio, refinement, np.fmax(extension, lacking), e_fold)


def _local_errors(
    shared: Discretisation, linear: Linearisation, windows: Windows, pieces: Array, rhs: Array
) -> tuple[Array, Array, Array]:
    """Σ G(τ, t_j) l_j, (g, k, d); and the scaled lengths (g, k, n) of the l_j, and of their fast parts."""
    mesh, scale, (g, k, n, _, d) = shared.mesh, shared.scale, pieces.shape
    tableau, to_end = mesh.tableau, np.ascontiguousarray(linear.particular[..., -d:])

    def at(fractions: Array) -> Instants:
        t, which = shared.at(windows, fractions)
        return Instants(t.swapaxes(1, 2), which.swapaxes(1, 2))

    def rates(fractions: Array, states: Array) -> Array:
        return shared.systems.rates(at(fractions), states)

    def respond(residuals: Array) -> Array:
        return (residuals.swapaxes(1, 2) @ to_end).swapaxes(1, 2)

    errors_of = partial(local_errors, respond, ends_in_jump=n - 1 in shared.doses)
    slopes = rhs.reshape(g, n, k, -1, d).swapaxes(1, 2)
    sources, local = errors_of(defect(tableau, mesh.h, pieces, slopes, rates, shared.at_break))
    slow = linear.frames[:, None, 1:, :, : len(shared.given)]
    fast = fast_lengths(sources[..., :d] / scale, local / scale, slow)
    if shared.systems.has_crossings:
        ranges = partial(shared.systems.unseen, shared.which(windows))
        unseen = unseen_defect(tableau, mesh.h, at(tableau.nodes).t, pieces, ranges)
        fast += lengths(errors_of(unseen)[1] / scale)
    return (local.swapaxes(1, 2) @ linear.to_tau[:, 1:]).sum(axis=1), lengths(local / scale), fast


def _far_end(
    shared: Discretisation, linear: Linearisation, pieces: Array, log_influence: Array
) -> tuple[Array, Array]:
    """Its scaled distance from the manifold, with the safety factor; and θ. Both are (g, k)."""
    mesh, scale, g, T = shared.mesh, shared.scale, len(pieces), shared.mesh.length
    far, s = pieces[:, :, :1, 0], mesh.tableau.s

    def missed(nodes: NDArray[np.intp]) -> Array:
        intervals, stages = np.divmod(nodes[:, 0] - 1, s)
        moves = (pieces[np.arange(g)[:, None], :, intervals, stages + 1].swapaxes(1, 2) - far) / scale
        return lengths(moves @ linear.frames[:, None, 0, :, len(shared.given) :])

    promised = mesh.at_nodes(promised_log_decay(log_influence, linear.log_separation[:, None]))
    noise = ROUNDING * largest(np.abs(far[:, :, 0] / scale))
    distance, theta, _ = far_end(1 + mesh.offsets / T, promised, mesh.at_nodes(log_influence), missed, noise)
    return SAFETY * distance + noise, theta


def _sensitivity_gain(
    shared: Discretisation, linear: Linearisation, windows: Windows, rhs: Array, sizes: Array
) -> tuple[Array, Array]:
    """How many e-folds each member's G(τ, τ − T) is from its leader's, and how many times as large: (g, k).

    z is the leader's response to the far end's worst error. Its residual in a member's variational equation,
    with J z from a difference of f, gives the change δz(τ), and δz(τ) / z(τ) is that of log G.
    A fall of log G counts only up to 1, since an interval near a zero of R(λh) exaggerates it.
    """
    scale, d, tableau = shared.scale, shared.d, shared.mesh.tableau
    worst = lengths(linear.to_tau[:, 0] * (scale[:, None] / scale)).argmax(axis=1)
    z = linear.green[np.arange(len(worst)), 0, worst][:, :, None]  # (g, n + 1, 1, d)
    stages = linear.at_stages(z)
    norms = largest(np.abs(stages / np.tile(scale, tableau.s)))
    step = (DIFFERENCE_STEP * np.minimum(sizes[:, :-1], sizes[:, 1:]) / norms)[..., None]
    moved = shared.systems.rates(shared.at(windows), windows.stages + step * stages)
    residual = (moved - rhs) * (shared.h / step) - shared.slopes(stages, z[:, :-1])
    change = (residual @ (linear.particular[..., -d:] @ linear.to_tau[:, 1:])).sum(axis=1) / scale
    own = z[:, -1] / scale
    length = lengths(own)
    change, own = change / length[..., None], own / length[..., None]
    along = (change * own).sum(axis=2)
    return lengths(change), np.exp(np.maximum(along, -1.0)) * (1 + lengths(change - along[..., None] * own))


def _gap(shared: Discretisation, linear: Linearisation, log_gain: Array) -> tuple[Mask, Array, Array]:
    """Whether a gap is proved (g, k), and the refinement (g, n) and extension (g, k) that might prove it.

    Only the intervals next to τ that resolve directions 1 to p + 1 count, since Radau's method damps what it
    does not resolve.
    """
    mesh, p = shared.mesh, len(shared.given)
    eigenvalues = np.linalg.eigvals(np.nan_to_num(linear.jacobians, posinf=0, neginf=0))
    leading = np.take_along_axis(eigenvalues, np.argsort(-eigenvalues.real, axis=2)[..., : p + 1], axis=2)
    reach = np.abs(leading).max(axis=2) * mesh.h
    unresolved = np.logical_or.accumulate((reach > RESOLVED)[:, ::-1], axis=1)[:, ::-1]
    last = unresolved.sum(axis=1)  # the outermost edge that counts
    whole, half = -np.transpose(
        [
            np.interp([mesh.edges[j], mesh.edges[j] / 2], mesh.edges, own)
            for j, own in zip(last, linear.log_separation, strict=True)
        ]
    )[..., None]
    has_gap = gap_growth(whole - log_gain, half - log_gain / 2) <= 1
    lacking = np.where(has_gap | (last > 0)[:, None], 0.0, mesh.length / 2)
    # Resolve as far back from τ as the eigenvalues promise twice the separation that is needed.
    promised = (leading[..., p - 1].real - leading[..., p].real) * mesh.h
    before = np.cumsum(promised[:, ::-1], axis=1)[:, ::-1] - promised
    needed = (before < 2 * GAP_OVER_WINDOW) | (np.arange(mesh.n) == last[:, None] - 1)
    return has_gap, needed * reach / (RESOLVING_MARGIN * RESOLVED), lacking

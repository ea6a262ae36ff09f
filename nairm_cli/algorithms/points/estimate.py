"""Each point's error, by the formulas of numerics/window; and what the mesh lacks.

A member has its own defect and its own far end, but its leader's Green's function G. The far end's plane is
that of the first guess, and stays as given, so m_k is the distance of node k from it.

G(τ, τ − T) is exponentially sensitive to the rates, so each member corrects its leader's to first order.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nairm_cli.algorithms.points.groups import Mask
from nairm_cli.algorithms.points.history import left_beyond
from nairm_cli.algorithms.points.linear import Linearisation
from nairm_cli.algorithms.points.measures import measure
from nairm_cli.algorithms.points.newton import Iteration, sensitivity_at_tau
from nairm_cli.algorithms.points.windows import Discretisation, Stacked, Windows, largest
from nairm_cli.numerics.arrays import ROUNDING, Array, lengths
from nairm_cli.numerics.window.criteria import GAP_OVER_WINDOW, gap_growth
from nairm_cli.numerics.window.mesh_error import (
    TOLERATED_REFINEMENT,
    effects_at_tau,
    interval_share,
    mesh_error,
    pieces_needed,
)
from nairm_cli.numerics.window.truncation import SAFETY, far_end, promised_log_decay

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
    extension: Array  # (g, k): how much longer the window should be; negative where it has some to spare
    e_fold: Array  # (g, k): the mean time in which the fast directions decay by a factor e


def estimate(shared: Discretisation, linear: Linearisation, windows: Windows, found: Iteration) -> Estimate:
    """The errors of windows that the chord method has solved."""
    mesh, scale, tolerance = shared.mesh, shared.scale, shared.tolerance(windows.point)
    sizes = shared.sizes(windows)
    inner_sizes = sizes[:, 1:].swapaxes(1, 2)
    rows = sensitivity_at_tau(shared, linear)[:, None]  # (g, 1, d)
    log_influence = np.log(linear.influence[:, None] / largest(rows / scale)[..., None])  # (g, 1, n + 1)
    fall = np.maximum(log_influence[..., -1] - log_influence[..., 0], 1.0)
    e_fold = np.broadcast_to(mesh.length / fall, windows.points.shape)
    worst = lengths(linear.to_tau[:, 0] * (scale[:, None] / scale)).argmax(axis=1)
    z = linear.green[np.arange(len(worst)), 0, worst][:, :, None]  # the response to the far end's worst error
    carried, local, fast, change = measure(shared, linear, windows, z, sizes)
    apart, gain = _sensitivity_gain(z[:, -1] / scale, change / scale)
    # A decay of more than RESOLVED within one interval is a zero of Radau's R(λh), which members will miss.
    spurious_decay = np.maximum(np.diff(log_influence) - RESOLVED, 0).sum(axis=-1)
    gain *= np.exp(spurious_decay)

    effects = effects_at_tau(fast, inner_sizes, log_influence)
    distance, theta = _far_end(shared, linear, windows, log_influence)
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


def _far_end(
    shared: Discretisation, linear: Linearisation, windows: Windows, log_influence: Array
) -> tuple[Array, Array]:
    """Its scaled distance from the manifold, with the safety factor; and θ. Both are (g, k)."""
    mesh, scale, g, T = shared.mesh, shared.scale, len(windows), shared.mesh.length
    far, s = windows.far[:, :, None], mesh.tableau.s
    by_stage = windows.stages.reshape(*windows.stages.shape[:3], s, -1)

    def missed(nodes: NDArray[np.intp]) -> Array:
        intervals, stages = np.divmod(nodes[:, 0] - 1, s)
        moves = (by_stage[np.arange(g)[:, None], intervals, :, stages].swapaxes(1, 2) - far) / scale
        return lengths(moves @ linear.frames[:, None, 0, :, len(shared.given) :])

    promised = mesh.at_nodes(promised_log_decay(log_influence, linear.log_separation[:, None]))
    noise = ROUNDING * largest(np.abs(far[:, :, 0] / scale))
    distance, theta, _ = far_end(1 + mesh.offsets / T, promised, mesh.at_nodes(log_influence), missed, noise)
    return SAFETY * distance + noise, theta


def _sensitivity_gain(own: Array, change: Array) -> tuple[Array, Array]:
    """How many e-folds each member's G(τ, τ − T) is from its leader's, and how many times as large: (g, k).

    own (g, 1, d) is z(τ) and change (g, k, d) is δz(τ), so δz(τ) / z(τ) is the change of log G.
    A fall of log G counts only up to 1, since an interval near a zero of R(λh) exaggerates it.
    """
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
    middle, rows = mesh.edges[last] / 2, np.arange(len(last))
    j = np.minimum(mesh.edges.searchsorted(middle, "right"), mesh.n) - 1
    before, after = linear.log_separation[rows, j], linear.log_separation[rows, j + 1]
    half = -(before + (after - before) * (middle - mesh.edges[j]) / mesh.h[j])[:, None]
    whole = -linear.log_separation[rows, last, None]
    has_gap = gap_growth(whole - log_gain, half - log_gain / 2) <= 1
    lacking = np.where(has_gap, -np.inf, (last == 0)[:, None] * mesh.length / 2)
    # Resolve as far back from τ as the eigenvalues promise twice the separation that is needed.
    promised = (leading[..., p - 1].real - leading[..., p].real) * mesh.h
    before = np.cumsum(promised[:, ::-1], axis=1)[:, ::-1] - promised
    needed = (before < 2 * GAP_OVER_WINDOW) | (np.arange(mesh.n) == last[:, None] - 1)
    return has_gap, needed * reach / (RESOLVING_MARGIN * RESOLVED), lacking

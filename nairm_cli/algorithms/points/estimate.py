"""Each point's error, from its own window and its leader's Green's function G; and what the mesh lacks.

The mesh.  As for a single point: the defect gives a local error l_j on each interval, and

    e_mesh = 2 |Σ G(τ, t_j) l_j| + ½ Σ |G(τ, t_j) l_j|.

The finite T.  The far end's fast coordinates are those of the first guess, at some distance m from the
manifold. Over the first few e-folds the solution moves across the slow directions by m, plus the manifold's
own drift; the guess knew nothing of that drift, so m is taken to be the largest such move:

    e_T = SAFETY · max_j |G(τ, τ − T)(u_j − u_0)| / θ,

where the past grows 1 − θ times as fast as the fast directions decay.

G(τ, τ − T) is exponentially sensitive to the rates, so each member corrects its leader's to first order.
"""

from dataclasses import dataclass

import numpy as np

from nairm_cli.algorithms.point.estimate.gap import GAP_OVER_HALF, GAP_OVER_WINDOW
from nairm_cli.algorithms.point.estimate.history import crossings_beyond
from nairm_cli.algorithms.points.groups import Mask
from nairm_cli.algorithms.points.linear import Linearisation
from nairm_cli.algorithms.points.newton import ROUNDING, Iteration, sensitivity_at_tau
from nairm_cli.algorithms.points.windows import Collocation, Stacked, Windows, largest, lengths, times_matrix
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.curve import SUDDEN, unseen_defect

SAFETY = 5.0
TRANSIENT = 2.0  # the e-folds within which the far end's distance from the manifold shows
LEAST_THETA = 0.1
NEIGHBOURS = 0.5  # of its group's mean: the least that an estimate may be, since any one may vanish by chance
STIFF_END = 4.0  # the last interval's local error is a quarter of the true one in stiff components
LEAK = 0.03  # of a slow error, which only the leader's G tells from a fast one
DIFFERENCE_STEP = 1e-7
# The e-folds between a member's G and its leader's for which a first-order correction holds: so many, or
# this share of the decay over the window.
MOST_APART, MOST_SHARE_APART = 2.0, 0.2
LOCAL_ACCURACY = 0.01  # the largest local error anywhere, relative to the state
RESOLVED = 6.0  # the largest |λ| h; there Radau damps an undamped wave by 1%, too little to fake a gap
AIM = 0.15  # of the tolerance, for each of the two errors on the next mesh


@dataclass(eq=False)
class Estimate(Stacked):
    """Of g groups of k points."""

    errors: Array  # (g, k, d)
    trusted: Mask  # (g, k): the iteration converged, and the leader's G serves
    error_ratio: Array  # (g, k): the largest error in its tolerance; at least 2 where no gap is proved
    refinement: Array  # (g, k, n): how many intervals each one should become
    extension: Array  # (g, k): how much longer the window should be
    e_fold: Array  # (g, k): the mean time in which the fast directions decay by a factor e


def estimate(collocation: Collocation, linear: Linearisation, windows: Windows, found: Iteration) -> Estimate:
    """The errors of windows that the chord method has solved."""
    mesh, scale = collocation.mesh, collocation.scale
    edges, tolerance = windows.edges(), collocation.tolerance(windows.point)
    times = collocation.times(windows.t, mesh.tableau.c)
    rhs = collocation.rhs(times, windows.stages)
    sizes = np.maximum(largest(np.abs(edges / scale)), 1.0)
    rows = lengths((linear.to_tau * scale[:, None]).swapaxes(2, 3))  # (g, n + 1, d)

    fall = np.maximum(-np.log(linear.influence[:, :1] / linear.influence[:, -1:]), 1.0)
    apart, gain = _sensitivity_gain(collocation, linear, windows, edges, times, rhs, sizes)
    # More decay than that within one interval is a zero of Radau's R(λh), which other members will miss.
    lucky = np.maximum(np.diff(np.log(linear.influence), axis=1) - RESOLVED, 0).sum(axis=1, keepdims=True)
    gain *= np.exp(lucky)
    local = _local_errors(collocation, linear, windows, edges, rhs)
    signed, size = local @ linear.to_tau[:, 1:], lengths(local / scale)
    size = np.maximum(size - ROUNDING * sizes[:, 1:], 0)
    effects = np.abs(signed) + LEAK * size[..., None] * rows[:, 1:, None]
    trusted = found.converged & (apart <= np.maximum(MOST_APART, MOST_SHARE_APART * fall))
    within, beyond = _crossings(collocation, linear, windows, edges, mesh.length / fall)
    effects = effects + within[..., None] * rows[:, 1:, None]
    of_mesh = _floored(2 * np.abs(signed.sum(axis=1)) + 0.5 * effects.sum(axis=1), trusted)
    of_T, theta = _truncation(collocation, linear, windows, edges, rows[:, 0])
    of_T = _floored(of_T * gain[..., None], trusted) + SAFETY * (beyond * gain)[..., None] * rows[:, :1]
    rest = (2 * found.remainder + ROUNDING * sizes[:, -1])[..., None]
    errors = of_mesh + of_T + rest * sensitivity_at_tau(collocation, linear)[:, None]

    order = 2 * mesh.tableau.s - 2  # one below the method's, since stiffness reduces it
    roughness = size / sizes[:, 1:] / LOCAL_ACCURACY
    roughness[:, 0] = 0.0  # a stiff transient from the far end does no harm
    share = largest(effects / tolerance[:, None]) * min(mesh.n, 4) / AIM
    refinement = (np.maximum(share, 2 * roughness) ** (1 / order)).swapaxes(1, 2)
    e_fold = np.broadcast_to(mesh.length / fall, theta.shape)
    extension = np.log(largest(of_T / tolerance) / AIM) * e_fold / theta

    has_gap, resolving, lacking = _gap(collocation, linear, np.log(gain))
    refinement = np.where(has_gap[..., None], refinement, np.maximum(refinement, resolving[:, None]))
    sound = has_gap & (roughness.max(axis=1) <= 1)
    error_ratio = np.maximum(largest(errors / tolerance), np.where(sound, 0.0, 2.0))
    trusted &= np.isfinite(error_ratio)
    return Estimate(errors, trusted, error_ratio, refinement, np.fmax(extension, lacking), e_fold)


def _floored(errors: Array, trusted: Mask) -> Array:
    logs = np.where(trusted[..., None], np.log(errors + 1e-300), 0.0)
    mean = np.exp(logs.sum(axis=1) / np.maximum(trusted.sum(axis=1), 1)[:, None])
    return np.maximum(errors, NEIGHBOURS * mean[:, None])


def _local_errors(
    collocation: Collocation, linear: Linearisation, windows: Windows, edges: Array, rhs: Array
) -> Array:
    """(g, n, k, d), by the steps of numerics.curve.defect and point.estimate.mesh_error._local_errors."""
    tableau, d, on_stages = collocation.mesh.tableau, collocation.d, collocation.on_stages
    pieces = np.concatenate([edges[:, :-1], windows.stages], axis=3)
    between = times_matrix(pieces, on_stages(tableau.to_gauss))
    sampled = collocation.rhs(collocation.times(windows.t, tableau.gauss), between)
    missed = times_matrix(sampled, on_stages(tableau.from_gauss)) - rhs
    # Neither rule has a point at the left end, so a kink in f just after it would escape both.
    left, *highest = (times_matrix(sampled, on_stages(row[None]))[:, 1:] for row in tableau.gauss_checks)
    jump = rhs[:, :-1, :, -d:] - left
    sudden = np.abs(jump) > SUDDEN * np.maximum(*np.abs(highest))
    sudden[:, collocation.at_break[1:-1]] = False
    missed[:, 1:, :, :d] += sudden * jump * (tableau.gauss[0] / tableau.b[0])
    return _errors_of(collocation, linear, missed * collocation.h)


def _errors_of(collocation: Collocation, linear: Linearisation, defects: Array) -> Array:
    """The local errors (g, n, k, d) that defects (g, n, k, s·d) cause."""
    to_end = linear.particular[..., -collocation.d :]
    factor = np.full_like(collocation.h, collocation.mesh.tableau.s)
    factor[-1] *= STIFF_END
    return defects @ (factor * to_end @ (collocation.repeat @ to_end))


def _crossings(
    collocation: Collocation, linear: Linearisation, windows: Windows, edges: Array, e_fold: Array
) -> tuple[Array, Array]:
    """The scaled errors of switches that the state sets off: in each interval (g, n, k), and beyond."""
    problem, mesh, scale = collocation.problem, collocation.mesh, collocation.scale
    g, k, d = windows.far.shape
    if problem.crossings is None:
        return np.zeros((g, mesh.n, k)), np.zeros((g, k))
    nodes = mesh.tableau.nodes
    pieces = np.concatenate([edges[:, :-1], windows.stages], axis=3).reshape(-1, len(nodes), d)
    times, h = collocation.times(windows.t, nodes).reshape(-1, len(nodes)), np.tile(mesh.h.repeat(k), g)
    unseen = unseen_defect(mesh.tableau, h, times, pieces, problem.unseen).reshape(windows.stages.shape)
    within = lengths(_errors_of(collocation, linear, unseen) / scale)
    weights = mesh.interpolate(np.eye(len(mesh.offsets)), np.array([-mesh.length / 2]))[0, 1:]
    stages = windows.stages.reshape(g, mesh.n, k, -1, d)
    halfway = (
        np.einsum("ns,gnksd->gkd", weights.reshape(mesh.n, -1), stages) + (1 - weights.sum()) * windows.far
    )
    states = np.array([edges[:, 0], halfway, edges[:, -1]]).reshape(3, -1, d)
    beyond = crossings_beyond(problem, windows.t.ravel() - mesh.length, states, mesh.length, e_fold.repeat(k))
    return within, largest(beyond / scale).reshape(g, k)


def _truncation(
    collocation: Collocation, linear: Linearisation, windows: Windows, edges: Array, rows: Array
) -> tuple[Array, Array]:
    """e_T (g, k, d), and θ (g, k). rows (g, d) is the most that a scaled unit at the far end does at τ."""
    mesh, scale, (g, k, d) = collocation.mesh, collocation.scale, windows.far.shape
    fall = np.log(linear.influence / linear.influence[:, :1])
    within = ~(np.maximum.accumulate(fall, axis=1)[:, :-1] >= TRANSIENT)
    first = windows.stages[:, 0].reshape(g, k, -1, d).swapaxes(1, 2)
    count = within.sum(axis=1).max()
    moves = np.concatenate([first[:, 1:-1:2], edges[:, 1 : count + 1]], axis=1) - edges[:, :1]
    effects = lengths(moves @ (linear.to_tau[:, :1] / scale))
    effects[:, -count:] *= within[:, :count, None]

    outer, inner = mesh.n // 4, (3 * mesh.n - 1) // 4
    speeds = [lengths((edges[:, j + 1] - edges[:, j]) / scale) / mesh.h[j] for j in (outer, inner)]
    growth = np.log(speeds[0] / speeds[1]) / np.maximum(fall[:, inner] - fall[:, outer], 1.0)[:, None]
    theta = np.clip(1 - np.nan_to_num(growth), LEAST_THETA, 1.0)
    shares = rows / np.maximum(linear.influence[:, :1], 1e-300)
    return (SAFETY * effects.max(axis=1) / theta)[..., None] * shares[:, None], theta


def _sensitivity_gain(
    collocation: Collocation,
    linear: Linearisation,
    windows: Windows,
    edges: Array,
    times: Array,
    rhs: Array,
    sizes: Array,
) -> tuple[Array, Array]:
    """How many e-folds each member's G(τ, τ − T) is from its leader's, and how many times as large: (g, k).

    z is the leader's response to the far end's worst error. Its residual in a member's variational equation,
    with J z from a difference of f, gives the change δz(τ), and δz(τ) / z(τ) is that of the logarithm.
    No more than one e-fold less is believed, since intervals near a zero of R(λh) make it up.
    """
    scale, d = collocation.scale, collocation.d
    worst = lengths(linear.to_tau[:, 0] * (scale[:, None] / scale)).argmax(axis=1)
    z = linear.green[np.arange(len(worst)), 0, worst][:, :, None]  # (g, n + 1, 1, d)
    stages = linear.at_stages(z)
    norms = largest(np.abs(stages / np.tile(scale, collocation.mesh.tableau.s)))
    step = (DIFFERENCE_STEP * np.minimum(sizes[:, :-1], sizes[:, 1:]) / norms)[..., None]
    residual = (collocation.rhs(times, windows.stages + step * stages) - rhs) * (collocation.h / step)
    residual -= collocation.slopes(stages, z[:, :-1])
    change = (residual @ (linear.particular[..., -d:] @ linear.to_tau[:, 1:])).sum(axis=1) / scale
    own = z[:, -1] / scale
    length = lengths(own)
    change, own = change / length[..., None], own / length[..., None]
    along = (change * own).sum(axis=2)
    return lengths(change), np.exp(np.maximum(along, -1.0)) * (1 + lengths(change - along[..., None] * own))


def _gap(collocation: Collocation, linear: Linearisation, log_gain: Array) -> tuple[Mask, Array, Array]:
    """Whether a gap is proved (g, k), and the refinement (g, n) and extension (g, k) that might prove it.

    The tests are those of a single point. Only intervals that resolve directions 1 to p + 1 count, since
    Radau damps what it does not resolve.
    """
    mesh, p = collocation.mesh, len(collocation.given)
    eigenvalues = np.linalg.eigvals(np.nan_to_num(linear.jacobians, posinf=0, neginf=0))
    leading = np.take_along_axis(eigenvalues, np.argsort(-eigenvalues.real, axis=2)[..., : p + 1], axis=2)
    reach = np.abs(leading).max(axis=2) * mesh.h
    unresolved = np.logical_or.accumulate((reach > RESOLVED)[:, ::-1], axis=1)[:, ::-1]
    last = unresolved.sum(axis=1)  # the outermost edge that counts
    whole = -linear.log_separation[np.arange(len(last)), last][:, None] - np.maximum(log_gain, 0)
    halves = [
        np.interp(mesh.edges[j] / 2, mesh.edges, own)
        for j, own in zip(last, linear.log_separation, strict=True)
    ]
    half = -np.array(halves)[:, None] - np.maximum(log_gain, 0) / 2
    overall = -linear.log_separation[:, :1] - np.maximum(log_gain, 0)
    has_gap = (whole >= GAP_OVER_WINDOW) & (half >= GAP_OVER_HALF) & (overall >= GAP_OVER_WINDOW)
    lacking = np.where(has_gap | (last > 0)[:, None], 0.0, mesh.length / 2)
    # Only the stretch next to τ need be resolved, as far as the eigenvalues promise the separation.
    promised = (leading[..., p - 1].real - leading[..., p].real) * mesh.h
    before = np.cumsum(promised[:, ::-1], axis=1)[:, ::-1] - promised
    needed = (before < 2 * GAP_OVER_WINDOW) | (np.arange(mesh.n) == last[:, None] - 1)
    return has_gap, needed * reach / (0.7 * RESOLVED), lacking

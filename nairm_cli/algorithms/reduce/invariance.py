"""The invariance equation f(t, U) = U_t + DU g, which the manifold v = U(t, y) and its rate g satisfy.

At one site it gives g and U's defect (`correct`). Over many sites it gives U itself (`gauss_newton`).

g is not taken from the slow rows of f(t, U): where the system is stiff, they magnify U's error by the fast
rate. The fast variables are first moved by the δ that solves f(t, U + δ) = U_t + DU g, together with g. With
A = J_ff − DU J_sf, the linearised dynamics across the manifold, that is

    δ = −A⁻¹ (f_f − U_t − DU f_s),    g = f_s + J_sf δ.

With a strong gap δ is U's true error, to leading order.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from nairm_cli.algorithms.reduce.budget import Budget
from nairm_cli.algorithms.reduce.domain import Domain, Piece
from nairm_cli.algorithms.reduce.sampling import States
from nairm_cli.algorithms.reduce.sites import Sites
from nairm_cli.algorithms.reduce.spaces import Space
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.series import Indices, Series, basis, orthonormalised

MOST_DIRECT = 200  # unknowns up to which a step is solved by the SVD, which keeps what is only weakly fixed
DAMPING = 1e-5  # of a step, against singular values near 1: what the equation leaves open stays as it is
LSQR_TOL, LSQR_ITERATIONS = 1e-4, 300  # a step need not be exact, since the next one corrects it
STEPS, HALVINGS = 10, 6  # of Gauss–Newton, and of one step that raises the residual
STALLED = 0.7  # a step that leaves more than this share of the residual is the last
CROSSINGS = 1e4  # a neutral direction has no time scale, so it gets that of this many crossings of the domain


@dataclass(frozen=True)
class Patch:
    """The kept variables as a series, on one piece of the time axis."""

    domain: Domain
    piece: Piece
    series: Series
    slow: Indices  # the coordinates' places

    def __call__(self, sites: Sites) -> Array:
        v = self.series(self.domain.x(sites, self.piece))
        v[:, self.slow] = sites.y
        return v

    def derivatives(self, sites: Sites) -> Array:
        """By t and then by each coordinate, (m, q, 1 + p)."""
        x = self.domain.x(sites, self.piece)
        return np.stack(
            [self.series(x, along) for along in self.domain.directions(sites, self.piece)], axis=2
        )


@dataclass(frozen=True)
class Anchors(States):
    """States that a solution of the invariance equation is also drawn to."""

    weights: Array  # (m,)


@dataclass(frozen=True)
class Correction:
    """What the invariance equation says at m sites. Rows are NaN where f is not finite."""

    v: Array  # (m, k): U
    delta: Array  # (m, k), zero in the coordinates
    rate: Array  # (m, p): g
    jacobian: Array  # (m, k, k)
    across: Array  # (m, k − p, k − p): A
    along: Array  # (m, p, p): J_ss + J_sf DU, which is Dg on an invariant manifold

    def defect(self, allowed: Array) -> Array:
        """Each site's largest δ, as a share of the error allowed (k,)."""
        return np.nan_to_num((abs(self.delta) / allowed).max(axis=1), nan=np.inf, posinf=np.inf)

    def slowest(self, widths: Array) -> Array:
        """The least rate along the manifold, at the sites where it is finite. widths (p,) are the ranges'."""
        p = len(widths)  # only the first so many coordinates count
        finite = np.isfinite(self.along).all(axis=(1, 2)) & np.isfinite(self.rate).all(axis=1)
        speeds = (abs(self.rate[finite, :p]) / widths).max(axis=1)
        return np.maximum(abs(np.linalg.eigvals(self.along[finite, :p, :p])).min(axis=1), speeds / CROSSINGS)


def correct(space: Space, patch: Patch, sites: Sites, scale: Array, iterations: int = 1) -> Correction:
    """δ and g by Newton's method. scale (k,) is proportional to the variables' sizes."""
    slow, fast = space.slow, space.fast
    v, derivatives = patch(sites), patch.derivatives(sites)[:, fast]
    U_t, DU = derivatives[..., 0], derivatives[..., 1:]
    delta, s = np.zeros_like(v), scale[fast]
    with np.errstate(all="ignore"):
        for _ in range(iterations):
            f, J = space.linearise(sites, v + np.nan_to_num(delta))
            J_sf = J[:, slow[:, None], fast]
            A = J[:, fast[:, None], fast] - DU @ J_sf
            residual = f[:, fast] - U_t - apply_each(DU, f[:, slow])
            step = -s * solve_each(A * s / s[:, None], (residual / s)[..., None])[..., 0]
            delta[:, fast] += step
        rate = f[:, slow] + apply_each(J_sf, step)
        return Correction(v, delta, rate, J, A, J[:, slow[:, None], slow] + J_sf @ DU)


def apply_each(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def solve_each(matrices: Array, right: Array) -> Array:
    """A stack of linear systems, with NaN for those that are singular or not finite."""
    regular = np.asarray(np.isfinite(matrices).all(axis=(1, 2)))
    try:
        solved = np.linalg.solve(matrices[regular], right[regular])
    except np.linalg.LinAlgError:
        regular[regular] = np.linalg.slogdet(matrices[regular])[0] != 0
        solved = np.linalg.solve(matrices[regular], right[regular])
    result = np.full(right.shape, np.nan)
    result[regular] = solved
    return result


def gauss_newton(
    space: Space, patch: Patch, sites: Sites, allowed: Array, anchors: Anchors, aim: float, budget: Budget
) -> tuple[Patch, Correction]:
    """The patch's coefficients that minimise Σ |δ/allowed|² over the sites, or bring each below aim.

    A change ΔU changes δ by −ΔU + A⁻¹ (ΔU_t + DΔU g), which is near −ΔU whatever the stiffness.
    """
    domain, series, fast, s = patch.domain, patch.series, space.fast, allowed[space.fast]
    x, weights = domain.x(sites, patch.piece), anchors.weights[:, None]
    values = basis(series.periodic, series.terms, np.vstack([x, domain.x(anchors, patch.piece)]))
    values[len(x) :] *= weights
    Q, R = orthonormalised(values)

    def residuals(patch: Patch) -> tuple[Correction, Array, float]:
        found = correct(space, patch, sites, allowed)
        rows = np.vstack([found.delta, weights * (anchors.v - patch(anchors))])[:, fast] / s
        return found, rows, float(np.nan_to_num(np.linalg.norm(rows), nan=np.inf, posinf=np.inf))

    found, residual, norm = residuals(patch)
    for _ in range(STEPS):
        if abs(residual).max() <= aim or not np.isfinite(residual).any() or budget.out_of_time():
            break
        # Sites where f is not finite are left out, and may come back once U has moved.
        usable = np.isfinite(residual[: len(x)]).all(axis=1)
        rates = np.insert(np.nan_to_num(found.rate), 0, usable, axis=1)
        flow = np.einsum("mj,jma->ma", rates, domain.directions(sites, patch.piece))
        carried = solve_triangular(R, basis(series.periodic, series.terms, x, flow).T, trans="T").T
        inverse = solve_each(
            found.across * s / s[:, None], np.broadcast_to(np.eye(len(s)), found.across.shape)
        )
        step = np.zeros_like(patch.series.coefficients)
        step[:, fast] = s * solve_triangular(
            R, _step(Q, carried, np.nan_to_num(inverse), np.nan_to_num(residual))
        )
        for halving in range(HALVINGS):
            moved = replace(series, coefficients=patch.series.coefficients + step / 2**halving)
            trial = residuals(replace(patch, series=moved))
            if trial[2] < norm:
                break
        else:
            break
        patch, before, (found, residual, norm) = replace(patch, series=moved), norm, trial
        if norm > STALLED * before:  # what is left is beyond these terms
            break
    return patch, found


def _step(Q: Array, carried: Array, inverse: Array, residual: Array) -> Array:
    """The C (n, q) that minimises |Q C − inverse (carried C) − residual|, slightly damped.

    Q is (m + a, n) and residual (m + a, q); carried (m, n) and inverse (m, q, q) act on the first m rows.
    """
    (m, n), q = carried.shape, residual.shape[1]

    def forward(c: Array) -> Array:
        C = c.reshape(n, q)
        rows = Q @ C
        rows[:m] -= apply_each(inverse, carried @ C)
        return rows.ravel()

    def adjoint(r: Array) -> Array:
        rows = r.reshape(-1, q)
        return (Q.T @ rows - carried.T @ apply_each(inverse.swapaxes(1, 2), rows[:m])).ravel()

    if n * q <= MOST_DIRECT:
        matrix = Q[:, None, :, None] * np.eye(q)[:, None, :]
        matrix[:m] -= carried[:, None, :, None] * inverse[:, :, None, :]
        matrix = np.nan_to_num(matrix.reshape(-1, n * q), posinf=0, neginf=0)
        return np.linalg.lstsq(matrix, residual.ravel(), rcond=DAMPING**2)[0].reshape(n, q)
    from scipy.sparse.linalg import LinearOperator, lsqr

    operator = LinearOperator((residual.size, n * q), forward, adjoint, dtype=float)
    step = lsqr(operator, residual.ravel(), DAMPING, LSQR_TOL, LSQR_TOL, iter_lim=LSQR_ITERATIONS)[0]
    return step.reshape(n, q)

"""How far a collocation polynomial is from solving u' = f(t, u), and the local errors that follow."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.radau import Tableau

SUDDEN = 10.0  # f has a kink if it strays from its interpolant by this many times the highest coefficients
STIFF_END = 2.5  # on the last interval's error: with e_mesh's factor 2 it covers the 1/4 of local_errors

Sampler = Callable[[Array, Array], Array]  # f at fractions (c,) of each interval, and states (…, n, c, d)


def defect(
    tableau: Tableau, h: Array, pieces: Array, slopes: Array, rates: Sampler, at_break: NDArray[np.bool_]
) -> Array:
    """What the collocation equations miss of f between the stages, (…, n, s, d).

    The intervals have the lengths h (n,), the states pieces (…, n, s + 1, d) at their nodes, and f = slopes
    (…, n, s, d) at their stages. f may jump at the edges where at_break (n + 1,) holds.

    Collocation is a Galerkin method with its integrals taken by Radau's quadrature. This is the change
    when Gauss's, of higher order, is used instead.
    """
    sampled = rates(tableau.gauss, tableau.to_gauss @ pieces)
    missed = tableau.from_gauss @ sampled - slopes
    # Neither rule has a point at the left end, so a kink in f just after it would escape both.
    at_left = slopes[..., :-1, -1, :]
    if at_break.any():  # there the last stage saw the other side
        at_left = rates(np.zeros(1), pieces[..., :1, :])[..., 1:, 0, :]
    checks = tableau.gauss_checks @ sampled[..., 1:, :, :]
    jump, highest = at_left - checks[..., 0, :], np.abs(checks)
    sudden = np.abs(jump) > SUDDEN * np.maximum(highest[..., 1, :], highest[..., 2, :])
    missed[..., 1:, 0, :] += sudden * jump * (tableau.gauss[0] / tableau.b[0])
    return h[:, None, None] * missed


def unseen_defect(
    tableau: Tableau, h: Array, times: Array, pieces: Array, unseen: Callable[[Array, Array], Array]
) -> Array:
    """A bound (…, n, s, d) on the defect that no sample shows, by Problem.unseen between neighbouring nodes.

    times (…, n, s + 1) are those of the nodes.
    """
    *shape, nodes, d = pieces.shape
    t = np.array([times[..., :-1], times[..., :-1], times[..., 1:]]).reshape(3, -1)
    u = (tableau.to_hulls[:, None] @ pieces.reshape(-1, nodes, d)).reshape(3, -1, d)
    return h[:, None, None] * unseen(t, u).reshape(*shape, -1, d)


def local_errors(
    respond: Callable[[Array], Array], defects: Array, ends_in_jump: bool = False
) -> tuple[Array, Array]:
    """From defects (…, n, s, d): residuals (…, n, s d) that cause the local errors, and those (…, n, d).

    respond(residuals) is the change of each interval's right end, with its left end held.

    One such solve overstates the error of a stiff component by |hλ| / 4s, so its result is fed through the
    stage equations once more, times s. That leaves a factor s of safety in the components that are not
    stiff, and a quarter of the error in those that are, which only the last interval does not damp.
    That of a jump does not count as the last.
    """
    *shape, s, d = defects.shape
    sources = np.concatenate([s * respond(defects.reshape(*shape, s * d))] * s, axis=-1)
    sources[..., -1 - ends_in_jump :, :] *= STIFF_END
    return sources, respond(sources)

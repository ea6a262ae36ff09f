"""What the estimate needs f for: each window's local errors, and how its G differs from its leader's."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from nairm_cli.algorithms.points.groups import Mask
from nairm_cli.algorithms.points.linear import Linearisation
from nairm_cli.algorithms.points.systems import Instants
from nairm_cli.algorithms.points.windows import Discretisation, Windows, largest
from nairm_cli.numerics.arrays import Array, lengths
from nairm_cli.numerics.window.defect import STIFF_END, SUDDEN, defect, local_errors, unseen_defect
from nairm_cli.numerics.window.mesh_error import fast_lengths

DIFFERENCE_STEP = 1e-7  # of a state's size, for J z: about the root of the rounding error


class Probe(NamedTuple):
    """The leaders' z, along which f is differenced."""

    stages: Array  # (g, n, 1, s·d)
    slopes: Array  # the same, of h z′
    step: Array  # (g, n, k)


class Measures(NamedTuple):
    carried: Array  # (g, k, d): Σ G(τ, t_j) l_j, and the chord method's next correction
    local: Array  # (g, k, n): the scaled lengths of the l_j
    fast: Array  # (g, k, n): and of their fast parts
    change: Array  # (g, k, d): δz(τ)


def measure(
    shared: Discretisation, linear: Linearisation, windows: Windows, z: Array, sizes: Array
) -> Measures:
    """z (g, n + 1, 1, d) solves each leader's variational equation, and sizes (g, n + 1, k) are the edges'.

    Its residual in a member's equation, with J z from a difference of f, gives the change δz(τ).
    """
    stages = linear.at_stages(z)
    norms = largest(np.abs(stages / np.tile(shared.scale, shared.mesh.tableau.s)))
    step = DIFFERENCE_STEP * np.minimum(sizes[:, :-1], sizes[:, 1:]) / norms
    to_end = np.ascontiguousarray(linear.particular[..., -shared.d :])
    twin = _by_kernel if shared.tape else _by_numpy
    found = twin(shared, linear, windows, to_end, Probe(stages, shared.slopes(stages, z[:, :-1]), step))
    if shared.systems.has_crossings and (groups := _may_cross(shared, windows)).any():
        some, tableau = windows[groups], shared.mesh.tableau
        ranges, t = partial(shared.systems.unseen, shared.which(some)), shared.at(some, tableau.nodes).t
        unseen = unseen_defect(tableau, shared.mesh.h, t.swapaxes(1, 2), shared.pieces(some), ranges)
        found.fast[groups] += lengths(_errors_of(shared, to_end[groups])(unseen)[1] / shared.scale)
    return found


def _errors_of(shared: Discretisation, to_end: Array) -> Callable[[Array], tuple[Array, Array]]:
    def respond(residuals: Array) -> Array:
        return (residuals.swapaxes(1, 2) @ to_end).swapaxes(1, 2)

    return partial(local_errors, respond, ends_in_jump=shared.ends_in_jump)


def _by_numpy(
    shared: Discretisation, linear: Linearisation, windows: Windows, to_end: Array, probe: Probe
) -> Measures:
    z, z_slopes, step = probe
    mesh, scale, (g, n, k, _), d = shared.mesh, shared.scale, windows.stages.shape, shared.d

    def rates(fractions: Array, states: Array) -> Array:
        t, which = shared.at(windows, fractions)
        return shared.systems.rates(Instants(t.swapaxes(1, 2), which.swapaxes(1, 2)), states)

    at, to_tau = shared.at(windows), linear.to_tau[:, 1:]
    rhs = shared.systems.rates(at, windows.stages)
    slopes = rhs.reshape(g, n, k, -1, d).swapaxes(1, 2)
    defects = defect(mesh.tableau, mesh.h, shared.pieces(windows), slopes, rates, shared.at_break)
    sources, local = _errors_of(shared, to_end)(defects)
    slow = linear.frames[:, None, 1:, :, : len(shared.given)]
    moved = shared.systems.rates(at, windows.stages + step[..., None] * z)
    residual = (moved - rhs) * (shared.h / step[..., None]) - z_slopes
    left = shared.h * rhs - shared.slopes(windows.stages, shared.dosed(windows.edges()[:, :-1]))
    return Measures(
        ((local.swapaxes(1, 2) + left @ to_end) @ to_tau).sum(axis=1),
        lengths(local / scale),
        fast_lengths(sources[..., :d] / scale, local / scale, slow),
        (residual @ (to_end @ to_tau)).sum(axis=1),
    )


def _by_kernel(
    shared: Discretisation, linear: Linearisation, windows: Windows, to_end: Array, probe: Probe
) -> Measures:
    from nairm_cli.numerics.compiled import members

    z, z_slopes, step = probe
    rule, safety, whole = shared.mesh.tableau, np.ones(shared.mesh.n), np.ascontiguousarray
    safety[-1 - shared.ends_in_jump :] = STIFF_END
    at_left = shared.times(windows, np.zeros(1)) if shared.at_break.any() else np.empty((0, 0, 0, 0))
    found = members.measure(
        *shared.for_kernels(windows),
        (shared.times(windows), shared.times(windows, rule.gauss), at_left),
        whole(windows.far.swapaxes(1, 2)),
        whole(windows.stages.swapaxes(2, 3)),
        (to_end, whole(linear.to_tau), whole(linear.frames), len(shared.given)),
        (
            whole(rule.to_gauss),
            whole(rule.from_gauss),
            whole(rule.gauss_checks),
            rule.gauss[0] / rule.b[0],
            SUDDEN,
        ),
        safety,
        (whole(z[:, :, 0]), whole(z_slopes[:, :, 0]), whole(step)),
    )
    return Measures(*(each.swapaxes(1, 2) for each in found))


def _may_cross(shared: Discretisation, windows: Windows) -> Mask:
    """By one box for each group, round all the points whose hulls unseen_defect would take."""
    g, d, t = len(windows), shared.d, shared.t(windows)
    ends = [
        (end.reduce(windows.far, axis=1)[:, None], end.reduce(windows.stages, axis=2))
        for end in (np.fmin, np.fmax)
    ]
    low, high = (np.dstack([np.hstack([far, stages[:, :-1, -d:]]), stages]) for far, stages in ends)
    weights = shared.on_stages(shared.mesh.tableau.to_hulls[1])
    centre, radius = (high + low) / 2 @ weights, (high - low) / 2 @ np.abs(weights)
    hull = np.concatenate([low, high, centre - radius, centre + radius], axis=2).reshape(g, -1, d)
    return shared.systems.may_cross(shared.which(windows), np.array([t - shared.mesh.length, t]), hull)

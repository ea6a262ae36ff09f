"""Checking a user's Jacobian against differences of their f."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from nairm_cli.errors import InputError, ModelError
from nairm_cli.numerics.arrays import Array
from nairm_cli.problems.differences import Rates, directional_derivatives

MAX_DIRECTIONS = 32  # beyond this many variables, columns are checked in groups
SEED = 0
MISMATCH = 1e-4  # of an entry; a Jacobian that the user differenced is closer than this
ROW_FLOOR = 1e-6  # of the entry's row, for the same reason
NEGLIGIBLE = 1e-12  # of the row: terms that cancel inside f can hide an entry this small
SUM_MISMATCH = 0.02  # of a row's sum
SUM_FLOOR = 1e-8  # of the magnitudes that cancel in it
ERROR_MARGIN = 30  # on the differences' own estimate of their error
SECOND_OPINIONS = 2.0 ** -np.arange(200.0)  # steps for a suspect entry, relative to the state: any units fit
AGREEMENT = 0.1  # of the disputed amount
MAX_SUSPECTS = 20  # entries followed up at each state


def check_jacobian(
    rates: Rates, jac: Callable[..., Any], t: float, u: Array, names: Sequence[str], place: str
) -> bool:
    """Raise InputError for a wrong entry. Returns whether any state could be checked.

    The cost is a fixed number of evaluations of f, and of products with the Jacobian.
    """
    checked = False
    for time, state in _states(t, u):
        f = rates(np.array([time]), state[None])
        if not np.isfinite(f).all():
            continue
        try:
            J = jac(time, state)
        except ModelError:
            continue
        checked = True
        if wrong := _wrong_entry(rates, J, time, state, f):
            i, j, expected = wrong
            variables = ", ".join(f"{names[k]} = {state[k]:.6g}" for k in dict.fromkeys((i, j)))
            raise InputError(
                f"The Jacobian{f' ({place})' if place else ''} does not match f. Entry [{i}, {j}], the "
                f"derivative of {names[i]}' by {names[j]}, is {J[i, j]:.10g}, but differences of f give "
                f"{expected:.10g} (at t = {time:.6g}, {variables}). Correct it, or leave jac out.",
                ("problem", "python"),
            )
    return checked


def _states(t: float, u: Array) -> Iterator[tuple[float, Array]]:
    """The given state, one near it and one further off, since mistakes hide where variables vanish.

    Signs are kept, and zero counts as positive, so as to stay where the model is defined.
    """
    random = np.random.default_rng(SEED)
    size = max(float(np.abs(u).max()), 1.0)
    outward = np.where(u < 0, -size, size) * random.uniform(0.5, 1.0, len(u))
    yield t, u
    yield t + 0.0137, np.where(u == 0, 0.01 * outward, u * random.uniform(0.9, 1.0, len(u)))
    yield t + 0.377, 0.7 * u + 0.3 * outward


def _wrong_entry(rates: Rates, J: Any, t: float, u: Array, f: Array) -> tuple[int, int, float] | None:
    """The row, column and true value of a wrong entry. Groups of columns are split until one is left."""
    d, magnitudes = len(u), abs(J)
    terms = np.abs(f[0]) + magnitudes @ np.abs(u)
    row_sums = magnitudes @ np.ones(d)

    def compare(groups: list[np.ndarray]) -> tuple[Array, Array, Array, Array]:
        """The claimed and the found sums of each group's columns, the doubt, and the tolerance: (g, d)."""
        directions = np.zeros((len(groups), d))
        for direction, group in zip(directions, groups, strict=True):
            direction[group] = 1.0
        sizes = np.array([np.abs(u[group]).min() for group in groups])
        found, errors = directional_derivatives(rates, np.array([t]), u[None], f, directions, sizes[None])
        tolerance = MISMATCH * np.maximum(np.abs(found[0]), (magnitudes @ directions.T).T)
        tolerance += ROW_FLOOR * np.fmin(row_sums, terms / sizes[:, None]) + NEGLIGIBLE * row_sums
        return (J @ directions.T).T, found[0], ERROR_MARGIN * errors[0], tolerance

    def search(columns: np.ndarray, rows: np.ndarray, at_most: float) -> tuple[int, int, float] | None:
        groups = [columns[k::MAX_DIRECTIONS] for k in range(min(MAX_DIRECTIONS, len(columns)))]
        claimed, found, doubt, tolerance = compare(groups)
        for k, row in _suspects(((claimed - found) / (doubt + np.minimum(tolerance, at_most)))[:, rows]):
            i, j = int(rows[row]), int(groups[k][0])
            if len(groups[k]) > 1:
                if wrong := search(groups[k], np.array([i]), at_most):
                    return wrong
            elif _confirmed(rates, t, u, (i, j), claimed[k, i], found[k, i], terms[i]):
                return i, j, float(found[k, i])
        return None

    # Shuffled, so that mistakes at a regular distance do not cancel within a group.
    columns = np.random.default_rng(SEED).permutation(d)
    wrong = search(columns, np.arange(d), np.inf)
    if wrong or d <= MAX_DIRECTIONS:
        return wrong
    # On a fine grid a wrong reaction term is lost beside the diffusion, but not in a row's sum.
    claimed, found, doubt, _ = compare([columns])
    gaps = np.abs(claimed - found)
    for _, i in _suspects(gaps / (doubt + SUM_MISMATCH * np.abs(found) + SUM_FLOOR * row_sums))[:1]:
        wrong = search(columns, np.array([i]), gaps[0, i] / 4)
    return wrong


def _suspects(ratios: Array) -> list[tuple[int, int]]:
    """The places where the ratio's size is above 1, worst first."""
    ratios = np.abs(ratios)
    places = np.argwhere(ratios > 1)
    return [(k, i) for k, i in places[np.argsort(-ratios[ratios > 1], kind="stable")[:MAX_SUSPECTS]].tolist()]


def _confirmed(
    rates: Rates, t: float, u: Array, entry: tuple[int, int], claimed: float, found: float, terms: float
) -> bool:
    """Whether a range of plain differences sides with found, and none with claimed.

    The claim may be right at a finer scale, or on one side of a kink.
    """
    i, j = entry
    steps = SECOND_OPINIONS * max(float(np.abs(u).max()), 1.0)
    # Only a step that shows the disagreement clear of rounding is a witness.
    steps = steps[abs(claimed - found) * steps > ERROR_MARGIN * np.spacing(terms)]
    probes = np.tile(u, (2 * len(steps) + 1, 1))
    probes[1:, j] += np.concatenate([steps, -steps])
    values = rates(np.full(len(probes), t), probes)[:, i]
    sides = ((values[1:] - values[0]) / (probes[1:, j] - u[j])).reshape(2, -1)
    slopes = np.vstack([sides, sides.mean(axis=0)])

    def supported(value: float) -> bool:
        agrees = np.abs(slopes - value) < AGREEMENT * abs(claimed - found)
        return bool((agrees[:, 2:] & agrees[:, 1:-1] & agrees[:, :-2]).any())

    return supported(found) and not supported(claimed)

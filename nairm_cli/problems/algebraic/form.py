"""M u' = f(t, u) in the form

    u = offset + P y + Z w,        mass y' = L f(t, u),        0 = N f(t, u),

where M Z = 0, and G = N f_u Z is invertible, so that the last equation gives w.

At index 1, N M = 0, and y is the part of u that M sees. At index 2 some of those equations lack w. If they
are B u = c, with constant B and c, they leave fewer y free, and their derivatives take their places in N.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NoReturn

import numpy as np

from nairm_cli.errors import InputError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.shifted import solver_of
from nairm_cli.numerics.stages import DIRECT_LIMIT
from nairm_cli.problems.guard import as_csc
from nairm_cli.problems.mass import MOST_DENSE, SINGULAR, SingularMass, Split, independent_columns, split_of
from nairm_cli.problems.problem import Problem

SAMPLES = 6  # states near the start, since G may be singular at one by chance
DIFFERENCED = 1e7  # a condition number that the errors of a differenced G cannot tell from a singular one's
CONSTANT = 1e-9  # of its terms, by which a constraint may miss being affine
ROUNDING = 4e-15  # of g's terms: a residual that no step can lessen
PREFERRED = 1e-6  # the weight, in the choice of pivots, of a variable that should stay free


@dataclass(frozen=True, eq=False)
class Form:
    """The matrices are sparse, or dense where that is quicker."""

    offset: Array  # (d,)
    P: Any  # (d, k)
    Z: Any  # (d, n)
    L: Any  # (k, d)
    N: Any  # (n, d)
    mass: Any  # (k, k), or None
    C: Any  # (k, d): y = C (u − offset), which is what a rough state keeps as it is made consistent
    free: Any  # (k,): the variable that stands for each y
    algebraic: Any  # (n,): and for each w


def form_of(sides: Problem, mass: SingularMass, t: float, guess: Array, keep: tuple[int, ...]) -> Form:
    """sides has f as its rates. The variables in keep stay among y if they can."""
    (form, quicker), (times, states) = _first_form(mass), _samples(sides, t, guess)
    if quicker is not form and _is_plainly_regular(quicker, sides.jac(times[0], states[0])):
        return quicker
    if (found := _defect(sides, form, times, states)) is None:
        return quicker
    form = _differentiated(sides, form, *found, times, states, keep)
    if (found := _defect(sides, form, times, states)) is not None:
        _refuse(sides, form, found[0], "even once they are differentiated: their index is 3 or more")
    return _dense_if_small(form)


@lru_cache(maxsize=1)  # the members of a family share it
def _first_form(mass: SingularMass) -> tuple[Form, Form]:
    """That of index 1, sparse; and as it is quickest."""
    from scipy.sparse import identity

    (rows, columns, N, Z), d = mass.split, mass.matrix.shape[0]
    eye, algebraic = as_csc(identity(d)), np.setdiff1d(np.arange(d), columns)
    P, inner = eye[:, columns], as_csc(mass.matrix[rows][:, columns])
    C = as_csc(P.T - Z[columns] @ eye[algebraic])
    is_identity = not (inner - identity(len(rows))).count_nonzero()
    form = Form(np.zeros(d), P, Z, eye[rows], N, None if is_identity else inner, C, columns, algebraic)
    return form, _dense_if_small(form)


def _dense_if_small(form: Form) -> Form:
    if len(form.offset) > DIRECT_LIMIT:
        return form
    return replace(form, **{name: as_csc(getattr(form, name)).toarray() for name in "PZLNC"})


def _is_plainly_regular(form: Form, K: Any) -> bool:
    """By the condition number of G in the best units, ρ(|G⁻¹| |N| |K| |Z|), which is quick to find."""
    try:
        magnified = abs(np.linalg.inv(form.N @ K @ form.Z)) @ abs(form.N) @ abs(K) @ abs(form.Z)
        return bool(abs(np.linalg.eigvals(magnified)).max() < DIFFERENCED**0.5)
    except np.linalg.LinAlgError:
        return False


def _samples(sides: Problem, t: float, guess: Array) -> tuple[Array, Array]:
    """Times (m,) and states (m, d) at which f is defined, and which have no special values."""
    random = np.random.default_rng(0)
    spread = np.logspace(-2, -2 * SAMPLES, SAMPLES)[:, None] * random.uniform(0.5, 1, (SAMPLES, sides.d))
    states = np.vstack(
        [guess + np.where(guess == 0, 1.0, guess) * spread, np.where(guess == 0, 1.0, guess), guess]
    )
    defined = np.isfinite(sides.probe(times := np.full(len(states), t), states)).all(axis=1)
    if not defined.any():
        raise InputError(
            f"{sides.explain_nonfinite(t, guess)} Give a rough problem.start.", ("problem", "start")
        )
    return times[defined], states[defined]


def _defect(sides: Problem, form: Form, times: Array, states: Array) -> tuple[Split, Any] | None:
    """None if G is invertible at a sample. Else its split where its rank is highest, and f_u there."""
    found = []
    for t, u in zip(times.tolist(), states, strict=True):
        if np.isfinite((K := as_csc(sides.jac(t, u))).data).all():
            condition = SINGULAR if sides.has_jacobian else DIFFERENCED
            G, terms = as_csc(form.N @ K @ form.Z), as_csc(abs(form.N) @ abs(K) @ abs(form.Z))
            G = as_csc(
                G.multiply(abs(G) > terms / condition)
            )  # balancing must not magnify what has cancelled
            G.eliminate_zeros()
            found.append((split_of(G, condition), K))
            if not found[-1][0].left.shape[0]:
                return None
    return max(found, key=lambda pair: len(pair[0].rows), default=None)


def _differentiated(
    sides: Problem, form: Form, split: Split, K: Any, times: Array, states: Array, keep: tuple[int, ...]
) -> Form:
    """The form of a system of index 2, whose G has this split."""
    if sides.d > MOST_DENSE:
        _refuse(
            sides, form, split, f"so their index is 2 or more, which is for {MOST_DENSE:,} variables at most"
        )
    lacking = as_csc(split.left @ form.N)  # the equations without w
    B, c = _affine(sides, lacking, K, times, states) or _refuse(
        sides, form, split, "so their index is 2 or more, and the constraint is not linear and constant"
    )
    B, k = B @ form.P, len(form.free)
    sizes = np.abs(B).max(axis=0)
    weights = np.where(np.isin(form.free, keep), PREFERRED, 1.0) / np.where(sizes > 0, sizes, 1.0)
    balanced = B * weights / np.abs(B * weights).max(axis=1, keepdims=True).clip(np.finfo(float).tiny)
    tied = independent_columns(balanced, SINGULAR)
    if len(tied) < len(B):
        _refuse(
            sides, form, split, "as one of them follows from the others: they are singular", "Fix its value"
        )
    if len(tied) == k:
        _refuse(sides, form, split, "so their index is 2 or more, and they leave no variable free")
    free = np.setdiff1d(np.arange(k), tied)
    basis, shift = np.eye(k)[:, free], np.zeros(k)
    basis[tied], shift[tied] = -np.linalg.solve(B[:, tied], B[:, free]), np.linalg.solve(B[:, tied], c)
    L = form.L.toarray() if form.mass is None else solver_of(form.mass)(form.L.toarray())
    # An impulse of the w that G leaves open brings a rough state onto the constraint.
    pushes = L @ (K @ form.Z @ split.right).toarray()
    onto = np.eye(k) - pushes @ np.linalg.lstsq(B @ pushes, B, rcond=None)[0]
    return replace(
        form,
        offset=form.P @ shift,
        P=form.P @ basis,
        L=L[free],
        N=np.vstack([as_csc(form.N)[split.rows].toarray(), B @ L]),
        mass=None,
        C=onto[free] @ form.C,
        free=form.free[free],
    )


def _affine(sides: Problem, rows: Any, K: Any, times: Array, states: Array) -> tuple[Array, Array] | None:
    """B and c with rows @ f = B u − c at every state and time; None if there are none."""
    t, u, B = times[0], states[0], (rows @ K).toarray()
    if not sides.has_jacobian:  # long steps give an affine function's slopes to rounding
        steps = np.abs(u) + np.abs(u).max()
        moved = sides.probe(np.full(sides.d + 1, t), np.vstack([u, u + np.diag(steps)]))
        B = np.where(np.isfinite(exact := rows @ (moved[1:] - moved[0]).T / steps), exact, B)
    random = np.random.default_rng(0)
    later = np.clip(t + np.append(0, np.logspace(-12, 12, 4 * SAMPLES)), *sides.defined)
    states = u * np.vstack([np.ones(sides.d), random.uniform(0.5, 1.5, (len(later) - 1, sides.d))])
    rates = sides.probe(later, states).T
    c = B @ states.T - rows @ rates
    varies = np.abs(c - c[:, :1]) > CONSTANT * (np.abs(B) @ np.abs(states.T) + abs(rows) @ np.abs(rates))
    return None if varies.any() else (B, c[:, 0])


def _refuse(sides: Problem, form: Form, split: Split, why: str, advice: str = "") -> NoReturn:
    name = sides.variables[form.algebraic[int(np.argmax(np.abs(split.right.toarray()[:, 0])))]]
    advice = advice or "Differentiate the constraint until it contains that variable"
    raise InputError(f"The algebraic equations do not determine {name}, {why}. {advice}.", ("problem",))

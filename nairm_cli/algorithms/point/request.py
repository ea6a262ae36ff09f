"""The settings of one point, checked against the problem and turned into arrays."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np

from nairm_cli.algorithms.point.options import (
    WAYS_TO_GIVE_A_POINT,
    HouseholderEnd,
    ManifoldOptions,
    PointOptions,
    SolverOptions,
)
from nairm_cli.algorithms.point.totals import free_dimension
from nairm_cli.algorithms.progress import Progress, silent
from nairm_cli.errors import InputError, Mistake
from nairm_cli.numerics.arrays import Array
from nairm_cli.problems import Problem, require_problem
from nairm_cli.quoting import suggestion

if TYPE_CHECKING:
    from nairm_cli.algorithms.spectrum.options import SpectrumOptions

# A spectrum costs many solves, so the points of one problem share it.
_CHOSEN: WeakKeyDictionary[Problem, dict[str, int]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Request:
    """Which point is wanted. Exactly one of values, y, x and near is set."""

    t: float
    p: int
    stable: bool
    given: list[int] | None = None  # the components that values fixes
    values: Array | None = None
    y: Array | None = None
    x: Array | None = None
    near: Array | None = None
    frame: Array | None = None  # (d, p): project near with this frame, not with Q(τ)
    about: Array | None = None
    reflectors: Array | None = None  # (d, p): the w_i of a given first frame
    guess: Array | None = None  # a rough full state that picks the sheet
    metric: Array | None = None  # (d, d): the inner product for projecting near, if it is not the usual one


def check_point(
    problem: Problem, manifold: ManifoldOptions, point: PointOptions, solver: SolverOptions
) -> None:
    """Raise an InputError if these settings do not fit each other or the problem. Nothing is computed."""
    _check(problem, manifold, point, solver)


def make_request(
    problem: Problem, manifold: ManifoldOptions, point: PointOptions, solver: SolverOptions
) -> Request:
    """Check the settings, and find p from the spectrum if they ask for that."""
    manifold = with_chosen_p(problem, manifold, point, solver)
    p = _check(problem, manifold, point, solver)
    assert p is not None
    given, values = None, point.values
    if isinstance(values, dict):
        given, values = [problem.variables.index(name) for name in values], list(values.values())
    elif values is not None:
        given = list(range(len(values)))
    stable = manifold.kind == "stable"
    return Request(
        t=point.t,
        p=p,
        stable=stable,
        given=given,
        values=_array(values),
        y=_array(point.y),
        x=_array(point.x),
        guess=_array(point.guess),
        near=None if point.state is None else problem.consistent(point.t, np.array(point.state, dtype=float)),
        about=np.zeros(problem.d) if stable and manifold.about is None else _array(manifold.about),
        reflectors=given_reflectors(solver, problem.d, p),
    )


def with_chosen_p(
    problem: Problem,
    manifold: ManifoldOptions,
    point: PointOptions,
    solver: SolverOptions,
    spectrum: "SpectrumOptions | None" = None,
    progress: Progress = silent,
) -> ManifoldOptions:
    """The manifold's settings, with p: auto replaced by the p that the spectrum suggests."""
    if manifold.p != "auto":
        return manifold
    from nairm_cli.algorithms.spectrum.compute import choose_p

    _check(problem, manifold, point, solver)
    stable = manifold.kind == "stable"
    start = manifold.about if stable else point.state if problem.start is None else None
    known, question = _CHOSEN.setdefault(problem, {}), repr((spectrum, start, point.t, stable))
    if question not in known:
        known[question] = choose_p(problem, spectrum, progress, start=start, t=point.t, stable=stable)
    manifold = manifold.model_copy(update={"p": known[question]})
    try:
        _check(problem, manifold, point, solver)
    except InputError as error:
        choice = f"manifold.p: auto chose p = {manifold.p} from the spectrum."
        raise InputError.of(Mistake(f"{choice} {text}", key) for text, key in error.mistakes) from None
    return manifold


def given_reflectors(solver: SolverOptions, d: int, p: int) -> Array | None:
    """The vectors w_i = (0, …, 0, 1, ŵ_i) of far_end: householder, as columns (d, p)."""
    if not isinstance(solver.far_end, HouseholderEnd):
        return None
    w, w_hat = np.eye(d, p), solver.far_end.householder
    for i in range(p):
        w[i + 1 :, i] = w_hat[i] if isinstance(w_hat, list) else w_hat
    return w


def _array(numbers: Any) -> Array | None:
    return None if numbers is None else np.array(numbers, dtype=float)


def _check(
    problem: Problem, manifold: ManifoldOptions, point: PointOptions, solver: SolverOptions
) -> int | None:
    """Returns p, or None where the spectrum is to give it."""
    require_problem(problem)
    problem.require_covered(point.t, "point", "t")
    if problem.jumps and not problem.jumps.additive and (solver.frame != "qr" or solver.far_end != "auto"):
        message = "The paper's Householder frames do not pass an event that assigns a variable."
        raise InputError(f"{message} Use solver.frame: qr and solver.far_end: auto.", ("solver",))
    d, stable = problem.d, manifold.kind == "stable"
    if d < 2:
        raise InputError("A manifold needs a problem of at least two variables.", ("problem",))
    way = next((way for way in WAYS_TO_GIVE_A_POINT if getattr(point, way) is not None), None)
    if way is None:
        choices = "values, x and near" if stable else "values, y, near and tracks"
        raise InputError(f"No point is given. Give one of {choices} in the section point.", ("point",))

    mistakes: list[Mistake] = []
    if right := ({"y": "x", "tracks": "near"} if stable else {"x": "y"}).get(way):
        message = (
            f"point.{way} is not for the {manifold.kind} manifold. Use {right}, or change manifold.kind."
        )
        raise InputError(message, ("point", way))
    states = {
        ("manifold", "about"): manifold.about,
        ("point", way): point.state,
        ("point", "guess"): point.guess,
    }
    for key, state in states.items():
        if state is not None and len(state) != d:
            message = f"{'.'.join(key)} has {len(state)} numbers. Give a full state of {d}."
            mistakes.append(Mistake(message, key))
    if point.guess is not None and way in ("near", "tracks"):
        message = f"point.{way} is a full state, and picks its own sheet. Remove point.guess."
        mistakes.append(Mistake(message, ("point", "guess")))
    if isinstance(point.values, dict):
        mistakes += [_unknown_name(name, problem) for name in point.values if name not in problem.variables]

    if mistakes and problem.conserved == "auto":
        raise InputError.of(mistakes)  # the totals need sound states and names
    free = free_dimension(problem, manifold, point, solver)
    tied = d - problem.algebra.k if problem.algebra else 0  # these directions are infinitely fast
    p = _dimension(
        manifold, way, len(getattr(point, way)), free - tied * stable, free - tied * stable < d, mistakes
    )
    if p is not None and tied and p > free - tied:
        message = f"p is {p}, but the algebraic equations leave {free - tied} variables free."
        mistakes.append(Mistake(message, ("point", way)))
    w_hat = solver.far_end.householder if isinstance(solver.far_end, HouseholderEnd) else None
    if (
        p is not None
        and isinstance(w_hat, list)
        and [len(row) for row in w_hat] != [d - 1 - i for i in range(p)]
    ):
        lists = f"p = {p} lists of lengths {d - 1} down to {d - p}"
        message = f"solver.far_end.householder must be one number, or {lists}."
        mistakes.append(Mistake(message, ("solver", "far_end", "householder")))
    if mistakes:
        raise InputError.of(mistakes)
    return p


def _dimension(
    manifold: ManifoldOptions, way: str, count: int, d: int, conserved: bool, mistakes: list[Mistake]
) -> int | None:
    """p as stated or as implied by the count of numbers given. d variables are free."""
    has = f"the conserved totals leave {d} variables free" if conserved else f"the problem has {d} variables"
    stated = manifold.p if isinstance(manifold.p, int) else None
    if stated is not None and not 1 <= stated < d:
        message = f"manifold.p is {stated}, but {has}. Take p from 1 to {d - 1}."
        mistakes.append(Mistake(message, ("manifold", "p")))
        return None
    if way in ("near", "tracks"):
        if manifold.p is None:
            message = (
                f"point.{way} needs manifold.p, the number of slow directions. Give it, or set it to auto."
            )
            mistakes.append(Mistake(message, ("point", way)))
        return stated
    stable = manifold.kind == "stable"
    implied = d - count if stable else count
    if stated is not None and stated != implied:
        message = (
            f"point.{way} has {count} numbers, but manifold.p = {stated} needs "
            f"{d - stated if stable else stated}. Change one of them, or leave p out."
        )
    elif not 1 <= implied < d:
        message = (
            f"point.{way} has {count} numbers, but {has}. Give from 1 to {d - 1}, "
            "or give a full state as point.near."
        )
    else:
        return implied
    mistakes.append(Mistake(message, ("point", way)))
    return None


def _unknown_name(name: str, problem: Problem) -> Mistake:
    hint = suggestion(name, problem.variables, "The variables are")
    return Mistake(f"point.values.{name} is not a variable of the problem.{hint}", ("point", "values", name))

"""Checking the section spectrum against a problem."""

import numpy as np

from nairm_cli.algorithms.spectrum.options import SpectrumOptions
from nairm_cli.algorithms.spectrum.tangent import LARGE, is_large
from nairm_cli.errors import InputError, Mistake
from nairm_cli.numerics.arrays import Array
from nairm_cli.problems import Problem
from nairm_cli.problems.conservation import kept_laws, restrict

SPARSE_COUNT = 8  # the default for a large sparse problem
MOST_DENSE = 3000  # variables, where the frame needs d × d matrices
MOST_FRAME_ENTRIES = 20_000_000
SHORTEST = 1e-9  # duration or window, relative to the time


def check_spectrum(problem: Problem, options: SpectrumOptions) -> None:
    """Raise an InputError for every mistake that shows without any work."""
    d, count, bound, mistakes = problem.d, options.count, options.bound, []

    def mistake(key: str, text: str) -> None:
        mistakes.append(Mistake(f"spectrum.{key} {text}", ("spectrum", *key.split("."))))

    if options.start is None and problem.start is None:
        mistake("start", f"is missing. Give the {d} values of a state that leads to the attractor.")
    if options.start is not None and len(options.start) != d:
        mistake(
            "start", f"has {len(options.start)} entries, but the problem has {d} variables. Give one each."
        )
    if count is not None and count > d:
        mistake("count", f"is {count}, but {d} variables have only {d} exponents. Leave it out for all.")
    elif count is not None and d > MOST_DENSE and (not is_large(d, count) or d * count > MOST_FRAME_ENTRIES):
        most = min(d // 4, MOST_FRAME_ENTRIES // d)
        mistake("count", f"is {count}, too many for {d} variables. Ask for at most {most}.")
    if not mistakes and kept_laws(problem, options.t, start := first_state(problem, options)):
        d = restrict(problem, start, options.t).problem.d
        if count is not None and count > d:
            mistake(
                "count", f"is {count}, but the conserved totals leave {d} exponents. Leave it out for all."
            )
    if bound.p is not None and bound.p >= (count or d):
        mistake("bound.p", f"is {bound.p}, but must be below the number of exponents, {count or d}.")
    if bound.alpha is not None and bound.beta is not None and bound.alpha >= bound.beta:
        mistake("bound.alpha", f"is {bound.alpha:g}, but the fast rate must be below beta, {bound.beta:g}.")
    if options.along and options.duration == "auto":
        mistake("duration", "is missing. With along: start, give the length of the experiment.")
    elif (
        options.along and options.transient != "auto" and not 0 < options.transient < float(options.duration)
    ):
        mistake("transient", "must lie between 0 and the duration: it is how soon a fast direction dies out.")
    if options.duration != "auto":
        end = abs(options.t) + options.duration + (0 if options.transient == "auto" else options.transient)
        if not SHORTEST * end < options.duration:
            mistake("duration", f"is {options.duration:g}, which rounding loses at t = {end:g}. Lengthen it.")
        if options.window is not None and options.window > options.duration:
            mistake(
                "window", f"is {options.window:g}, longer than the duration. Shorten it, or leave it out."
            )
    if mistakes:
        raise InputError.of(mistakes)
    problem.require_covered(options.t, "spectrum", "t")
    if options.duration != "auto":
        transient = options.duration / 3 if options.transient == "auto" else options.transient
        problem.require_covered(
            options.t + transient * (not options.along) + options.duration, "spectrum", "duration"
        )


def first_state(problem: Problem, options: SpectrumOptions) -> Array:
    """The state at options.t, (d,)."""
    return np.array(problem.start if options.start is None else options.start, dtype=float)


def column_count(problem: Problem, options: SpectrumOptions) -> int:
    """How many exponents: as asked, or all, but only a few for a large sparse problem."""
    if options.count is not None:
        return options.count
    if problem.d <= LARGE or isinstance(problem.jac(options.t, first_state(problem, options)), np.ndarray):
        return problem.d
    return max(SPARSE_COUNT, (options.bound.p or 0) + 1)

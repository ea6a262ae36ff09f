"""From settings to a Threshold."""

import math

from nairm_cli.algorithms.progress import Progress
from nairm_cli.algorithms.spelling import listed
from nairm_cli.algorithms.threshold import search
from nairm_cli.algorithms.threshold.edge import approach, common_part
from nairm_cli.algorithms.threshold.fates import Fates
from nairm_cli.algorithms.threshold.locator import Locator
from nairm_cli.algorithms.threshold.options import ThresholdOptions
from nairm_cli.algorithms.threshold.result import Threshold
from nairm_cli.algorithms.threshold.runs import Judge, Run, first_state
from nairm_cli.errors import InputError, Mistake, SolveError
from nairm_cli.numerics.clock import now
from nairm_cli.numerics.stages import DIRECT_LIMIT
from nairm_cli.problems.family import Family
from nairm_cli.problems.problem import Build

EXAMPLES = {"parameter": "r", "between": "[1, 2]", "t": "[-20, 20]"}
TOGETHER = 0.01  # of the sizes: while two solutions are this near, their mean is the critical one


def check_threshold(build: Build, options: ThresholdOptions) -> Family:
    """The problem as a function of the parameter. Raises InputError."""
    if missing := [name for name in EXAMPLES if getattr(options, name) is None]:
        raise InputError.of(
            Mistake(f"threshold.{name} is missing. Give it, as in {name}: {EXAMPLES[name]}.", ("threshold",))
            for name in missing
        )
    assert options.parameter and options.between and options.t
    try:
        family = Family(build, [options.parameter])
        problems = [family([value]) for value in options.between]
    except InputError as error:
        raise InputError(f"threshold.parameter: {error}", ("threshold", "parameter")) from None
    for problem in problems:
        if problem.start is None:
            raise InputError(
                "A threshold needs problem.start, the state at the first of threshold.t.", ("problem",)
            )
        for t in options.t:
            problem.require_covered(t, "threshold", "t")
    if options.tips is not None:
        from nairm_cli.algorithms.threshold.tipping import KEY, Margins

        Margins(options.tips, KEY).of(problems[0])
    return family


def compute_threshold(
    build: Build, options: ThresholdOptions, rtol: float, max_seconds: float | None, progress: Progress
) -> Threshold:
    """Raises SolveError if there is none."""
    began, family = now(), check_threshold(build, options)
    assert options.parameter and options.between and options.t
    name, (low, high), span = options.parameter, sorted(options.between), (options.t[0], options.t[1])
    problem, deadline = family([low]), began + (max_seconds or math.inf)
    problem.verify(span[0], first_state(problem, span[0]))
    if options.tips is None:
        judge: Judge = Fates(family, span, deadline)
    else:
        from nairm_cli.algorithms.threshold.tipping import Tipping

        judge = Tipping(family, span, deadline, options.tips)

    progress(f"Following {options.samples} solutions, for {name} from {low:.6g} to {high:.6g}", None)
    runs = search.scan(judge, low, high, options.samples)
    # The collocation of a large system marches forward, which a saddle does not allow.
    locator = Locator(
        judge, rtol, progress, connects=options.tips is None and judge.problem(low).d <= DIRECT_LIMIT
    )
    for bracket in search.changes(judge, runs):
        locator.search(bracket, (low, high))
    if not (found := locator.found):
        raise SolveError(_why_none(judge, runs, locator))
    first, remarks = found[0], _remarks(judge, runs, locator, options.samples)
    critical = first.critical or common_part(first.sides, span[1], TOGETHER)[0]
    tracked = None if first.critical else approach(judge, first.sides, rtol)
    edge = tracked.saddle if tracked else first.saddle
    below, above, critical = (
        path._replace(u=judge.in_full(*path))
        for path in (first.sides.low.path, first.sides.high.path, critical)
    )
    return Threshold(
        status="limited" if remarks else "converged",
        message=" ".join(remarks),
        parameter=name,
        value=first.value,
        error_estimate=first.error,
        values=[each.value for each in found],
        edge=edge and judge.in_full(first.value, edge.t, edge.u),
        edge_rate=edge and float(edge.growth[0]),
        fates=(judge.describe(first.sides.low), judge.describe(first.sides.high)),
        below=below,
        above=above,
        critical=critical,
        variables=problem.variables,
        method="bisection" if first.critical is None else "connection",
        solutions=judge.count,
        solve_seconds=now() - began,
    )


def _why_none(judge: Judge, runs: list[Run], locator: Locator) -> str:
    name, low, high = judge.family.names[0], runs[0], runs[-1]
    if locator.unconfirmed is not None:
        return (
            f"Rough solutions change their fate near {name} = {locator.unconfirmed:.6g}, but accurate ones "
            "do not. Narrow threshold.between, or say what tipping is in threshold.tips."
        )
    first, last = judge.describe(low), judge.describe(high)
    fates = first if first == last else f"{first} at one end and {last} at the other, with no jump between"
    return (
        f"The solution has the same fate at both ends, {name} = {low.path.value:.6g} and "
        f"{high.path.value:.6g}, and at every value tried: it {fates}. "
        "Widen threshold.between, or raise threshold.samples."
    )


def _remarks(judge: Judge, runs: list[Run], locator: Locator, samples: int) -> list[str]:
    """Why the result is limited, if it is."""
    first, remarks = locator.found[0], []
    if len(locator.found) > 1:
        same = "Both ends have the same fate, but there" if judge.same(runs[0], runs[-1]) else "There"
        values = listed([f"{each.value:.7g}" for each in locator.found] + ["more"] * locator.overflowed)
        remarks.append(
            f"{same} are several thresholds between the ends, at {judge.family.names[0]} = {values}. "
            "The value given is the lowest. Narrow threshold.between to the one that you mean."
        )
    if first.error > first.allowed:
        cause, remedy = locator.obstacle or ("Rounding or a jump in f sets a limit", "Loosen solver.rtol")
        errors = f"about {first.error:.1e}, not {first.allowed:.1e}"
        remarks.append(f"{cause}. So the error is {errors}. {remedy}.")
    elif locator.obstacle or len(runs) < samples:
        remarks.append("The fates for some values could not be told, so there may be further thresholds.")
    return remarks

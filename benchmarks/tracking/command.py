"""Solve each case at the default tolerances, and hold the answer against its truth."""

import argparse
import time
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.published.report import table
from benchmarks.tracking.families import FAMILIES
from nairm_cli import AccuracyWarning, SolveError, solve_point

COMMAND = "python -m benchmarks.tracking"
RTOL, ATOL = 1e-6, 1e-9  # nairm's defaults
ACCURACY = 1e-9  # of the least accurate truths, as a share of the largest variable


class Outcome(NamedTuple):
    """What the solver said, and how far off it was."""

    status: str
    message: str
    seconds: float
    tolerances_off: float = np.nan
    ratio: float = np.nan  # the estimate over the error, where that is above the truth's accuracy

    @property
    def wrong(self) -> bool:
        return self.status == "converged" and not self.tolerances_off <= 1


def examine(family: Any, seed: int, index: int) -> Outcome:
    case = family.draw(np.random.default_rng([seed, index, *family.name.encode()]))
    problem, began = family.problem, time.process_time()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)
            point = solve_point(problem, t=case.t, p=family.p, tracks=case.state)
    except SolveError as error:
        return Outcome("failed", str(error), time.process_time() - began)
    seconds, errors = time.process_time() - began, np.abs(point.u - case.truth)
    ratio = point.error_estimate / errors.max() if errors.max() > ACCURACY * abs(case.truth).max() else np.nan
    return Outcome(
        point.status, point.message, seconds, np.max(errors / (ATOL + RTOL * abs(case.truth))), ratio
    )


def row(name: str, outcomes: Sequence[Outcome]) -> list[object]:
    off = [each.tolerances_off for each in outcomes if each.status == "converged"]
    ratios = [each.ratio for each in outcomes if not np.isnan(each.ratio)]
    return [
        name,
        f"{len(off)}/{len(outcomes)}",
        sum(each.wrong for each in outcomes),
        f"{max(off):.2g}" if off else "",
        f"{min(ratios):.2g}, {np.median(ratios):.2g}" if ratios else "",
        f"{np.median([each.seconds for each in outcomes]):.2f}",
    ]


def main(arguments: Sequence[str] = ()) -> None:
    """Print a row for each system, and one for all."""
    parser = argparse.ArgumentParser(COMMAND, description="Hold point.tracks against known answers.")
    add, names = parser.add_argument, [family.name for family in FAMILIES]
    add("--only", nargs="+", default=names, choices=names, metavar="SYSTEM", help="%(choices)s")
    add("--seed", type=int, default=0, help="another seed gives fresh states")
    add("--states", type=int, default=3, metavar="N", help="of each system; default: %(default)s")
    add("--case", type=int, metavar="N", help="only this state of each system")
    add("--verbose", action="store_true", help="list each solve that is wrong or not converged")
    options = parser.parse_args(arguments)

    found: dict[str, list[Outcome]] = {}
    with threadpool_limits(1):
        for family in (family for family in FAMILIES if family.name in options.only):
            for index in range(options.states) if options.case is None else [options.case]:
                found.setdefault(family.name, []).append(outcome := examine(family, options.seed, index))
                if options.verbose and (outcome.wrong or outcome.status != "converged"):
                    rerun = f"{COMMAND} --seed {options.seed} --only {family.name} --case {index}"
                    verdict = "WRONG" if outcome.wrong else outcome.status
                    print(f"{rerun}  # {verdict}, {outcome.tolerances_off:.2g} tolerances: {outcome.message}")
    found["all"] = [outcome for outcomes in found.values() for outcome in outcomes]
    header = (
        "system",
        "converged",
        "wrong",
        "error / tolerance, worst",
        "estimate / error: least, median",
        "s",
    )
    print(table(header, [row(name, outcomes) for name, outcomes in found.items()]))

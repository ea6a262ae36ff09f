"""The command line of the study."""

import argparse
from collections.abc import Sequence

from threadpoolctl import threadpool_limits

from benchmarks.calibration.cases import SYSTEMS, WITH_ALGEBRA, WITH_DOSES, draw_cases, quick_cases
from benchmarks.calibration.outcome import Outcome, examine
from benchmarks.calibration.report import describe, figures, offences, system_table, verdict_table

COMMAND = "python -m benchmarks.calibration"


def main(arguments: Sequence[str] = ()) -> None:
    """Run the study, and print a row for each system and the verdict."""
    parser = argparse.ArgumentParser(COMMAND, description="Hold nairm's estimates against known answers.")
    parser.add_argument("--seed", type=int, default=0, help="another seed gives fresh cases")
    parser.add_argument(
        "--only",
        nargs="+",
        default=[],
        choices=[*SYSTEMS, *WITH_DOSES, *WITH_ALGEBRA],
        metavar="SYSTEM",
        help="%(choices)s",
    )
    parser.add_argument("--case", type=int, metavar="N", help="only this case of each system, in full")
    parser.add_argument("--quick", action="store_true", help="only the part that the tests run")
    parser.add_argument("--verbose", action="store_true", help="list each offending solve as it is found")
    parser.add_argument("--max-seconds", type=float, help="stop each solve after this long; default: never")
    parser.add_argument("--algebraic", action="store_true", help="the systems with algebraic equations")
    parser.add_argument("--doses", action="store_true", help="the systems with doses, instead of the others")
    options = parser.parse_args(arguments)
    options.only = options.only or list(WITH_DOSES) * options.doses + list(WITH_ALGEBRA) * options.algebraic

    outcomes = []
    with threadpool_limits(1):
        for case in quick_cases(options.seed) if options.quick else draw_cases(options.seed, options.only):
            if options.case not in (None, case.index) or case.system.name not in (options.only or SYSTEMS):
                continue
            outcomes.append(outcome := examine(case, options.max_seconds))
            if options.case is not None:
                print(_in_full(outcome), flush=True)
            elif options.verbose and offences(outcome):
                rerun = f"{COMMAND} --seed {options.seed} --only {case.system.name} --case {case.index}"
                print(f"{rerun}\n    {describe(outcome)}", flush=True)
    if not outcomes:
        parser.error(f"there is no case {options.case}; the cases of a system are numbered from 0")
    if options.case is None:
        systems = {outcome.case.system.name for outcome in outcomes if outcome.case.truth is not None}
        print(f"\n{system_table(outcomes)}\n")
        solves = figures(outcomes).solves
        print(f"Seed {options.seed}: {solves} solves with known answers, on {len(systems)} systems.")
        print(f"\n{verdict_table(outcomes)}")


def _in_full(outcome: Outcome) -> str:
    case = outcome.case
    keywords = ", ".join(f"{key}={value!r}" for key, value in case.settings.items())
    lines = [f"solve_point(SYSTEMS[{case.system.name!r}].problem, {keywords})", describe(outcome)]
    if case.truth is not None:
        lines.append(f"truth {case.truth.u.tolist()}, good to {case.truth.accuracy.max():.0e}")
        lines.append(f"gap time {case.system.gap_time:.3g}, within reach: {case.within_reach}")
    return "\n    ".join(lines)

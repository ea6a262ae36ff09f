"""The command line of the study."""

import argparse
from collections.abc import Sequence

from threadpoolctl import threadpool_limits

from benchmarks.published.held_out import HELD_OUT
from benchmarks.published.outcome import WAYS, Outcome, examine, settings
from benchmarks.published.report import LEGEND, describe, exponent_table, model_table, total_table
from benchmarks.published.truths import truth
from benchmarks.published.tuning import TUNING

COMMAND = "python -m benchmarks.published"


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(COMMAND, description="Ask nairm for settled states of published models.")
    add = parser.add_argument
    add("--held-out", action="store_true", help="the models that are kept aside while the solver is tuned")
    add("--only", nargs="+", default=[], metavar="NAME", help="models, subjects, or one, pulsed, several")
    add("--way", choices=WAYS, help="ask only in this way")
    add("--seed", type=int, default=0, help="another seed gives fresh states")
    add("--states", type=int, default=8, metavar="N", help="of each model; default: %(default)s")
    add("--case", type=int, metavar="N", help="only this state of each model, in full")
    add("--verbose", action="store_true", help="list each solve that is wrong or not converged")
    add("--max-seconds", type=float, default=20.0, help="stop a solve after this long; default: %(default)s")
    add("--exponents", action="store_true", help="list each model's exponents, and solve nothing")
    return parser


def main(arguments: Sequence[str] = ()) -> None:
    """Run the study, and print a row for each model and the totals."""
    parser = _parser()
    options = parser.parse_args(arguments)
    labels = {
        each: {each.name, each.subject, each.sheets} for each in (HELD_OUT if options.held_out else TUNING)
    }
    known = set().union(*labels.values())
    if unknown := set(options.only) - known:
        parser.error(f"there is no model {unknown.pop()}; choose from {', '.join(sorted(known))}")
    if options.states < 1 or min(options.seed, options.case or 0) < 0:
        parser.error("--states must be positive, and --seed and --case not negative")
    models = [model for model in labels if not options.only or labels[model] & set(options.only)]
    if options.exponents:
        print(exponent_table(models))
        return

    rerun = f"{COMMAND}{' --held-out' * options.held_out} --seed {options.seed}"
    indices = range(options.states) if options.case is None else [options.case]
    outcomes = []
    with threadpool_limits(1):
        for model in models:
            truths = {index: truth(model, options.seed, index) for index in indices}
            for way in [options.way] if options.way else WAYS:
                for index in indices:
                    # A Problem may keep its solution from start, so a new one makes each solve cold.
                    problem = model.problem(with_start=way == "values")
                    outcome = examine(model, problem, way, index, truths[index], options.max_seconds)
                    outcomes.append(outcome)
                    if options.case is not None:
                        print(_in_full(outcome), flush=True)
                    elif options.verbose and (outcome.wrong or outcome.status != "converged"):
                        case = f"--only {model.name} --way {way} --case {index}"
                        print(f"{rerun} {case}  # {describe(outcome)}", flush=True)
    if options.case is None:
        print(f"\n{model_table(outcomes)}\n\n{total_table(outcomes)}\n\n{LEGEND}")
        crashed, seconds = (
            sum(each.status == "crashed" for each in outcomes),
            sum(each.seconds for each in outcomes),
        )
        which = "held-out" if options.held_out else "tuning"
        print(
            f"\nSeed {options.seed}, {len(models)} {which} models: {seconds:.0f} s of CPU, {crashed} crashed."
        )


def _in_full(outcome: Outcome) -> str:
    model = outcome.model
    keywords = ", ".join(
        f"{key}={value!r}" for key, value in settings(model, outcome.way, outcome.truth).items()
    )
    problem = f"model.problem(with_start={outcome.way == 'values'})"
    lines = [f"{model.name}: solve_point({problem}, {keywords})", describe(outcome)]
    return "\n    ".join([*lines, f"truth  {outcome.truth.u.tolist()}", f"answer {outcome.u.tolist()}"])

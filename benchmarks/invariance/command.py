"""The command line of the study."""

import argparse
import warnings
from collections.abc import Sequence
from importlib import import_module

from threadpoolctl import threadpool_limits

from benchmarks.invariance.outcome import table
from benchmarks.published.held_out import HELD_OUT
from benchmarks.published.tuning import TUNING
from nairm_cli import AccuracyWarning

PARTS = (
    "points",
    "spectra",
    "laws",
    "models",
)  # modules here, each with outcomes(models, changes, seed); changes=None means all its own


def main(arguments: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.invariance", description=__package__)
    add = parser.add_argument
    add("--parts", nargs="+", choices=PARTS, default=PARTS)
    add("--changes", nargs="+", metavar="KIND", help="only these kinds of change")
    add("--only", nargs="+", default=[], metavar="NAME", help="models, subjects, or one, pulsed, several")
    add("--held-out", action="store_true", help="the models that are kept aside while the solver is tuned")
    add("--seed", type=int, default=0, help="another seed gives fresh states and changes")
    add("--verbose", action="store_true", help="list each run that falls short")
    options = parser.parse_args(arguments)
    models = [
        each
        for each in (HELD_OUT if options.held_out else TUNING)
        if not options.only or {each.name, each.subject, each.sheets} & set(options.only)
    ]
    warnings.simplefilter("ignore", AccuracyWarning)
    outcomes = []
    with threadpool_limits(1):
        for part in options.parts:
            for each in import_module(f"{__package__}.{part}").outcomes(
                models, options.changes, options.seed
            ):
                outcomes.append(each)
                if options.verbose and not each.fine:
                    verdict = "wrong" if each.wrong else each.after if each.agrees else "apart"
                    print(f"{part}, {each.case}, {each.change}: {verdict}. {each.detail}", flush=True)
    print(f"\n{table(outcomes)}")

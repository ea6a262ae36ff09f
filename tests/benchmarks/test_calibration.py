"""The quick part of the calibration study, and the scoring that it rests on."""

from dataclasses import replace

import pytest

from benchmarks.calibration.cases import SYSTEMS, draw_cases, quick_cases
from benchmarks.calibration.outcome import Outcome, examine
from benchmarks.calibration.report import criteria, describe, figures, offences, verdict_table


def test_quick_study_meets_every_criterion():
    outcomes = [examine(case) for case in quick_cases(0)]
    assert {outcome.case.system.name for outcome in outcomes} == set(SYSTEMS)
    offenders = [f"{o.case.system.name} {o.case.index}: {describe(o)}" for o in outcomes if offences(o)]
    assert all(row.met for row in criteria(figures(outcomes))), "\n".join(
        [verdict_table(outcomes), *offenders]
    )


def test_a_part_of_the_study_of_doses_meets_every_criterion():
    cases = draw_cases(0, [f"dose-{place}-davis-skodje-mild" for place in ("in", "before", "at")])
    outcomes = [examine(case) for case in cases if case.index < 5]
    assert all(row.met for row in criteria(figures(outcomes))), verdict_table(outcomes)


@pytest.mark.parametrize(
    ("fault", "missed"),
    [
        ({}, []),
        ({"estimate": 0.5e-6}, ["estimate ≥ true error"]),
        ({"estimate": 0.3e-6}, ["estimate ≥ true error", "estimate / true error, least"]),
        ({"estimate": 31e-6}, ["estimate / true error, median"]),
        ({"tolerances_off": 11.0}, ["true error / tolerance"]),
        ({"status": "limited"}, ["converged, of the 2 automatic"]),
        ({"case": next(draw_cases(0, ["resonance"]))}, ["converged, of the 1 solves with no manifold"]),
    ],
)
def test_each_fault_misses_its_criterion(fault, missed):
    good = Outcome(next(draw_cases(0, ["coupled"])), "converged", "", 0.0, 1.0, 2e-6, 1e-6, 0.5)
    outcomes = [replace(good, error=0.0) if "estimate" in fault else good, replace(good, **fault)]
    found = [row.name for row in criteria(figures(outcomes)) if not row.met]
    assert len(found) == len(missed)
    assert all(name.startswith(start) for name, start in zip(found, missed, strict=True))

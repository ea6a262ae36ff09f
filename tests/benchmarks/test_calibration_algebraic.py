"""A seeded piece of the calibration with algebraic equations."""

from benchmarks.calibration.cases import draw_cases
from benchmarks.calibration.outcome import examine


def test_the_estimate_covers_the_error_of_every_variable():
    cases = [
        case for case in draw_cases(0, ["algebraic-mixed-coupled"]) if case.automatic and case.way == "values"
    ]
    for outcome in map(examine, cases[:3]):
        assert outcome.status == "converged"
        assert outcome.tolerances_off <= 1
        assert outcome.error <= outcome.estimate

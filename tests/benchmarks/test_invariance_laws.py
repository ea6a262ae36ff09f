"""A seeded piece of the study of invariances: conservation laws."""

from benchmarks.invariance.laws import outcomes
from benchmarks.published.tuning import TUNING


def test_laws_do_not_depend_on_how_a_system_is_written():
    found = list(outcomes(TUNING[::4], ["all"], seed=0))
    assert len(found) > 20
    assert [each.case for each in found if not (each.fine and each.after == "converged")] == []

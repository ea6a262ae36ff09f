"""A seeded piece of the study of invariances: points."""

import pytest

from benchmarks.invariance.points import outcomes
from benchmarks.published.tuning import TUNING


@pytest.mark.parametrize(
    ("name", "seed"),
    [("fitzhugh-nagumo", 1), ("hodgkin-huxley", 1), ("glucose-infusion", 1), ("rosenzweig-macarthur", 2)],
)
def test_points_do_not_depend_on_how_a_system_is_written_or_on_the_guess(name, seed):
    found = list(outcomes([each for each in TUNING if each.name == name], ["all", "guess"], seed))
    assert len(found) == 3
    assert [each for each in found if not (each.fine and each.after == "converged")] == []

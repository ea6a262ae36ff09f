"""Each safeguard of a batch, on a system of the calibration study that goes wrong without it."""

import pytest

from benchmarks.batch_calibration import SYSTEMS, examine
from benchmarks.calibration.report import figures

pytestmark = pytest.mark.filterwarnings("ignore::nairm_cli.AccuracyWarning")


def examined(name, seed, batches=2):
    return examine(next(each for each in SYSTEMS if each.name == name), seed, batches)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param("stiff", id="a member corrects its leader's Green's function"),
        pytest.param("coupled", id="a member too unlike its leader gets another"),
        pytest.param("varying-rate", id="a zero of Radau's stability function is not decay"),
        pytest.param("pulse-long-ago", id="the estimate counts what came before the window"),
    ],
)
def test_every_estimate_covers_its_error(name):
    found = examined(name, 3)
    assert found.batched > 0.9 * found.points
    assert figures(found.outcomes).least_ratio >= 1


@pytest.mark.parametrize("name", ["rate-and-time", "saturation", "pulse-heights"])
def test_a_batch_spans_times_and_parameters(name):
    found = examined(name, 3)
    assert found.batched > 0.9 * found.points
    assert figures(found.outcomes).least_ratio >= 1


@pytest.mark.parametrize("name", ["pulse-long-ago", "dose-long-ago", "spells-of-growth"])
def test_without_witnesses_each_point_looks_before_its_own_window(name):
    found = examine(next(each for each in SYSTEMS if each.name == name), 3, as_reduce=True)
    assert found.batched > 0.9 * found.points
    assert figures(found.outcomes).least_ratio >= 1


def test_the_estimate_holds_what_the_chord_method_has_left():
    """A first step to another time is long, so the ratio of the second to it says too little."""
    assert figures(examined("time-1e-7", 0).outcomes).least_ratio >= 1


def test_no_step_crosses_a_fold_and_no_grid_is_batched_over_two_sheets():
    assert examined("cusp", 4, batches=1).astray == 0

"""A part of the batch's calibration study."""

import pytest

from benchmarks.batch_calibration import SYSTEMS, examine
from benchmarks.calibration.report import criteria, figures

QUICK = ("stiff", "ten-orders", "fitful-gap", "turning", "non-normal", "small-gap", "varying-rate", "kink")


@pytest.mark.filterwarnings("ignore::nairm_cli.AccuracyWarning")
def test_a_leader_whose_decay_is_lucky_does_not_lower_its_groups_estimates():
    # Here a leader's first interval lies at a zero of Radau's stability function.
    (system,) = (system for system in SYSTEMS if system.name == "varying-rate")
    assert figures(examine(system, 1, batches=1).outcomes).least_ratio > 1


@pytest.mark.filterwarnings("ignore::nairm_cli.AccuracyWarning")
def test_the_batchs_estimates_meet_every_criterion():
    findings = [examine(system, 0, batches=1) for system in SYSTEMS if system.name in QUICK]
    assert [each.name for each in findings if each.batched < 0.7 * each.points] == []
    found = criteria(figures([outcome for each in findings for outcome in each.outcomes]))
    assert [row for row in found if not row.met] == []

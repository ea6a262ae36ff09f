"""A part of the batch's calibration study."""

import pytest

from benchmarks.batch_calibration import SYSTEMS, examine
from benchmarks.calibration.report import criteria, figures

QUICK = ("stiff", "ten-orders", "fitful-gap", "turning", "non-normal", "small-gap", "varying-rate", "kink")


@pytest.mark.filterwarnings("ignore::nairm_cli.AccuracyWarning")
def test_the_batchs_estimates_meet_every_criterion():
    findings = [examine(system, 0, batches=1) for system in SYSTEMS if system.name in QUICK]
    assert [each.name for each in findings if each.batched < 0.7 * each.points] == []
    found = criteria(figures([outcome for each in findings for outcome in each.outcomes]))
    assert [row for row in found if not row.met] == []

"""Which directions are fast over an experiment, and which coordinates are left.

`experiment` follows the solutions, `verdict` judges the eigenvalues of their Jacobians, and `totals` finds
sums of variables that the fast directions leave alone.
"""

from nairm_cli.algorithms.time_scales.experiment import SETTLE_SHARE, time_scales
from nairm_cli.algorithms.time_scales.totals import Coordinates
from nairm_cli.algorithms.time_scales.verdict import TimeScales

__all__ = ["SETTLE_SHARE", "Coordinates", "TimeScales", "time_scales"]

"""What the studies with doses and with algebraic equations share."""

from dataclasses import dataclass

from benchmarks.calibration.catalogue import INERTIAL
from benchmarks.calibration.exact import ExactSystem
from benchmarks.states import Array

NAMES = (
    *("davis-skodje-mild", "coupled", "van-der-pol", "stiff-and-mild", "time-1e-7", "ten-orders"),
    *("turning", "non-normal", "oscillatory", "mixed"),
)
BASES = [base for base in INERTIAL if base.name in NAMES]


@dataclass
class Variant:
    """A planted system with something added. It has the base's manifold, and so its p and its gap."""

    base: ExactSystem
    kind = "inertial"

    @property
    def p(self) -> int:
        return self.base.p

    @property
    def gap_time(self) -> float:
        return self.base.gap_time

    @property
    def scales(self) -> Array:
        return self.base.scales

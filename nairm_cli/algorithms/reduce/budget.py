"""What a reduction may spend, and how its phases share that."""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from nairm_cli.numerics.clock import wall

SOLVES_FOR_FIT = 0.75  # the share of max_solves that is not kept for the validation


class Phase(Enum):
    """Each with the share of max_seconds by which it must end."""

    MANIFOLD = 0.6
    RATE = 0.75
    VALIDATION = 1.0


@dataclass
class Budget:
    max_solves: float
    max_seconds: float
    began: float  # by wall(), the clock that all processes share
    solves: int = 0
    stopped_by: str | None = None  # the setting that has cut the work short

    def deadline(self, phase: Phase = Phase.MANIFOLD) -> float:
        return self.began + phase.value * self.max_seconds

    def solves_left(self, phase: Phase) -> float:
        return np.ceil((1 if phase is Phase.VALIDATION else SOLVES_FOR_FIT) * self.max_solves) - self.solves

    def out_of_time(self, phase: Phase = Phase.MANIFOLD) -> bool:
        if wall() < self.deadline(phase):
            return False
        self.stopped_by = "max_seconds"
        return True

    def spent(self, phase: Phase = Phase.MANIFOLD) -> bool:
        """Whether no further point may be solved."""
        if self.solves_left(phase) > 0:
            return self.out_of_time(phase)
        self.stopped_by = "max_solves"
        return True

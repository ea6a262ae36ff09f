"""What a solve found out, as data. Callers decide from these, and report.py words them last of all."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum, auto
from typing import Any, NamedTuple

import numpy as np

from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array


class Stop(StrEnum):
    """Why the window grew no further."""

    DONE = auto()  # it meets the tolerance
    BLOW_UP = auto()  # no longer window has a solution
    NO_GAP = auto()  # directions p and p + 1 do not separate
    ROUNDING = auto()  # the error no longer falls
    TOO_LONG = auto()  # it would take too many intervals
    TIME = auto()  # solver.max_seconds ran out
    TABLE = auto()  # an input's table does not reach far enough


class Cause(StrEnum):
    """What the evidence says is behind that. docs/points.md has the remedies."""

    NO_GAP = auto()
    NO_DECAY = auto()  # direction p + 1 is neutral, or grows
    REPELS = auto()
    SADDLE = auto()
    POOR_CHART = auto()  # the manifold is nearly vertical over the given variables
    SMALL_GAP = auto()
    BLOW_UP = auto()
    LEAVES_ATTRACTOR = auto()
    GROWING_FORCING = auto()
    UNDEFINED = auto()  # f is not finite somewhere on the window
    TABLE = auto()
    RESET = auto()  # an event overwrites a variable, so the state after it does not tell the one before
    ROUNDING = auto()
    CANCELLATION = auto()  # a variable is a small difference of a conserved total and its other members
    TIME = auto()
    UNKNOWN = auto()


# A point with such a cause is better not returned if it has no correct digit.
MEANINGLESS = frozenset({Cause.REPELS, Cause.SADDLE, Cause.POOR_CHART, Cause.RESET})
# With these, no attracting manifold lies over the given variables, whatever the tolerance.
NO_MANIFOLD = MEANINGLESS | {Cause.NO_GAP, Cause.NO_DECAY}


class Diagnosis(NamedTuple):
    """A cause, with the particulars that a user needs."""

    cause: Cause
    why: str  # a clause
    remedies: Sequence[str]  # each continues "Try …"

    def __str__(self) -> str:
        return f"{self.why}. {advice(self.remedies)}"


def advice(remedies: Sequence[str]) -> str:
    *first, last = remedies
    return f"Try {', '.join(first)}, or {last}." if first else f"Try {last}."


@dataclass(frozen=True, eq=False)
class Findings:
    """Of one point. stop is None where no search for T took place, or none is on record."""

    stop: Stop | None = None
    has_gap: bool = False  # whether the window proved one; without, the estimate is only a rough guide
    diagnosis: Diagnosis | None = None
    other_sheet: Array | None = None  # (d,): a point of another sheet that fits the request as well
    lost_at: float | None = None  # where the solution from the start broke off, before it showed a sheet
    displaced: tuple[str, float] | None = None  # a variable that is far from that of `near`, and how far
    departure: tuple[str, float] | None = None  # the same for the solution through `about`, in the window
    compared_for: float | None = None  # of a tracked point: how long the two solutions were compared
    sizes: Array = field(default_factory=lambda: np.ones(1), repr=False)  # (d,): those of the variables
    allowed: Any = field(default=None, repr=False)  # (d,): the tolerance, once the point has been judged

    @property
    def cause(self) -> Cause | None:
        return self.diagnosis.cause if self.diagnosis else None

    @property
    def on_manifold(self) -> bool:
        """Whether the estimate is the distance from an attracting manifold, and not just from some curve."""
        return self.has_gap and self.cause not in NO_MANIFOLD


UNRECORDED = Findings()  # those of a result that was pickled without any
SETTLED = Findings(Stop.DONE, has_gap=True)


class NoPoint(SolveError):
    """A solve gave no point, for a known reason."""

    diagnosis: Diagnosis

    @classmethod
    def of(cls, diagnosis: Diagnosis) -> "NoPoint":
        error = cls(str(diagnosis))
        error.diagnosis = diagnosis
        return error


def findings_of_failure(error: SolveError) -> Findings:
    return Findings(diagnosis=error.diagnosis if isinstance(error, NoPoint) else None)

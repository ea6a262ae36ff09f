"""The settings of Algorithm 1: the sections manifold, point and solver."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from nairm_cli.algorithms.settings import (
    AnyCase,
    AsList,
    AsNumber,
    Auto,
    Count,
    Number,
    OneOrMore,
    Positive,
    Section,
    Vector,
)
from nairm_cli.algorithms.spelling import listed
from nairm_cli.errors import InputError
from nairm_cli.numerics.tolerance import Accuracy
from nairm_cli.problems import Problem

OWN_SHARE, OF_RTOL = 1e-9, 0.1  # atol: auto is min(OWN_SHARE, OF_RTOL · rtol) times a variable's own size
WAYS_TO_GIVE_A_POINT = ("values", "y", "x", "near", "tracks")

Fraction = Annotated[float, Field(gt=0, lt=1), AsNumber]
Coordinates = Annotated[Vector, OneOrMore]


class ManifoldOptions(Section):
    """Which manifold."""

    section = "manifold"

    kind: Annotated[Literal["inertial", "stable"], AnyCase] = Field(
        "inertial", description="The inertial manifold, or the stable manifold of one solution."
    )
    p: Count | Auto | None = Field(
        None,
        description="The number of slow directions, for both kinds. Implied by values, y or x; "
        "auto takes it from the spectrum.",
    )
    about: Vector | None = Field(
        None, description="Stable only: the state, at point.t, whose stable manifold is meant. Default: 0."
    )

    @model_validator(mode="after")
    def _about_needs_stable(self) -> Self:
        if self.about is not None and self.kind != "stable":
            message = "manifold.about is for a stable manifold only. Remove it, or set kind to stable."
            raise InputError(message, ("manifold", "about"))
        return self


class PointOptions(Section):
    """Which point of it: a time, and exactly one of values, y, x, near and tracks."""

    section = "point"

    t: Number = Field(0.0, description="The time τ of the point.")
    values: dict[str, Number] | Coordinates | None = Field(
        None, description="p variables by name (d − p for stable), or a list for the first ones."
    )
    y: Coordinates | None = Field(None, description="Inertial only: the p slow frame coordinates.")
    x: Coordinates | None = Field(None, description="Stable only: the d − p fast frame coordinates.")
    near: Vector | None = Field(None, description="A full state, to be projected on the manifold.")
    tracks: Vector | None = Field(
        None,
        description="Inertial only: a full state. The point is the one whose solution its own approaches.",
    )
    guess: Vector | None = Field(
        None, description="A rough full state. Where several sheets fit the values, the nearest is taken."
    )

    @property
    def state(self) -> list[float] | None:
        """The full state, if the point is given by one."""
        return self.near or self.tracks

    @field_validator(*WAYS_TO_GIVE_A_POINT)
    @classmethod
    def _not_empty(cls, numbers: Any) -> Any:
        if numbers is not None and not numbers:
            raise ValueError("is empty. Give at least one number")
        return numbers

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        """None at all is check_point's to refuse: a config for the spectrum needs no point."""
        given = [name for name in WAYS_TO_GIVE_A_POINT if getattr(self, name) is not None]
        if len(given) > 1:
            raise InputError(f"point has {listed(given)}. Keep only one of them.", ("point", given[-1]))
        return self


class HouseholderEnd(Section):
    """The paper's far end: a given first frame, and no fast coordinates."""

    section = "solver.far_end"

    householder: Number | Annotated[list[Vector], AsList] = Field(
        description="The first frame's ŵ: one number for every entry, or p lists of lengths d − 1, …, d − p."
    )


class SolverOptions(Section):
    """How the boundary value problem is posed and solved."""

    section = "solver"
    anchors: ClassVar[bool] = True  # on forward solutions; a caller that knows the sheet may do without

    T: Positive | Auto = Field(
        "auto", description="The length of the window; auto lengthens it until the tolerance is met."
    )
    rtol: Fraction = Field(
        1e-6, description="Relative tolerance: component i may be off by atol + rtol·|u_i|."
    )
    atol: Positive | Auto = Field(
        "auto",
        description="Absolute tolerance; auto is 1e-9 of each variable's own size, or rtol/10 if less.",
    )
    far_end: Auto | HouseholderEnd = Field(
        "auto", description="The condition at the far end of the window: auto, or {householder: ŵ}."
    )
    frame: Annotated[Literal["qr", "householder"], AnyCase] = Field(
        "qr", description="Carry the frame by QR steps, or integrate the paper's equations for ŵ."
    )
    start: Annotated[Literal["continuation", "ivp"], AnyCase] = Field(
        "continuation", description="The first guess: continuation in T, or Algorithm 1's forward solution."
    )
    max_seconds: Positive | None = Field(
        None, description="Stop a solve after this long, and return the best point so far."
    )

    @property
    def accuracy(self) -> Accuracy:
        """Within nairm, atol may also be an array (d,)."""
        if isinstance(self.atol, str):
            return Accuracy(self.rtol, own=min(OWN_SHARE, OF_RTOL * self.rtol))
        return Accuracy(self.rtol, self.atol)

    def suited_to(self, problem: Problem) -> Self:
        """With the problem's own atol in place of auto, if it has one."""
        atol = problem.structure.atol if isinstance(problem, Problem) else None
        return self.model_copy(update={"atol": atol}) if atol and isinstance(self.atol, str) else self

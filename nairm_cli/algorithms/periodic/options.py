"""The settings of the section response."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from nairm_cli.algorithms.settings import AsConstant, AsList, Count, Number, OneOrMore, Section
from nairm_cli.algorithms.spelling import is_number
from nairm_cli.errors import InputError

NARROWEST = 1e-8  # range, as a share of its ends: the differences by the parameter need a millionth of it


Constant = Annotated[Number, AsConstant]


def _formula(value: Any) -> Any:
    return repr(float(value)) if is_number(value) and not isinstance(value, str) else value


class ResponseOptions(Section):
    """Which periodic orbits: exactly one of parameter and mode."""

    section = "response"

    parameter: str | None = Field(
        None, description="The problem's parameter in which the orbits are followed."
    )
    mode: Count | None = Field(
        None, description="Or this mode of an undamped system, from the slowest: its backbone, in amplitude."
    )
    range: Annotated[list[Constant], AsList] | None = Field(
        None, description="Its first and last value, in either order. With mode, amplitudes."
    )
    period: Annotated[str, BeforeValidator(_formula)] | None = Field(
        None,
        description="Of the forcing: a number, or a formula in the parameters such as 2*pi/Om. "
        "Without it, the orbits are limit cycles.",
    )
    output: str | None = Field(
        None, description="The variable whose largest value is the amplitude. Default: the first."
    )
    at: Annotated[list[Constant], AsList, OneOrMore] = Field(
        default_factory=list, description="Values in the range at which every orbit of the curve is reported."
    )
    max_orbits: Count = Field(2000, description="Stop after this many orbits, and return the curve so far.")

    @field_validator("range")
    @classmethod
    def _two_ends(cls, ends: list[float] | None) -> list[float] | None:
        if ends is not None and len(ends) != 2:
            raise ValueError(f"must be [first, last], not {len(ends)} numbers")
        if ends is not None and not NARROWEST * max(map(abs, ends)) < abs(ends[1] - ends[0]) < 1e150:
            raise ValueError(f"is too narrow or too large a range to compute with: {ends}")
        return ends

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        """What is missing is the request's to refuse: other commands need no such section."""
        for other in ("parameter", "period"):
            if self.mode is not None and getattr(self, other) is not None:
                message = (
                    f"response has mode and {other}, but a backbone is unforced and followed in amplitude."
                )
                raise InputError(f"{message} Keep only one of them.", ("response", other))
        for value in self.at:
            if self.range is not None and not min(self.range) <= value <= max(self.range):
                message = f"response.at has {value:g}, which is outside response.range. Widen the range."
                raise InputError(message, ("response", "at"))
        return self

"""The section threshold."""

from typing import Annotated

from pydantic import Field, field_validator

from nairm_cli.algorithms.settings import AsNumber, Section, Vector


class ThresholdOptions(Section):
    """Where the solution from problem.start changes its fate."""

    section = "threshold"

    parameter: str | None = Field(None, description="The parameter whose critical value is sought.")
    between: Vector | None = Field(None, description="Two of its values, at which the fates differ.")
    t: Vector | None = Field(
        None, description="The time of the start, and one by which the forcing has stopped changing."
    )
    tips: str | None = Field(
        None, description="Instead of comparing fates: it tips if this inequality holds at any time in `t`."
    )
    samples: Annotated[int, Field(ge=2, le=10_000), AsNumber] = Field(
        9, description="How many values are tried first, to see whether there are several thresholds."
    )

    @field_validator("between")
    @classmethod
    def _two_values(cls, ends: list[float] | None) -> list[float] | None:
        if ends is not None and (len(ends) != 2 or ends[0] == ends[1]):
            raise ValueError("must be two different numbers, as in [1, 2]")
        return ends

    @field_validator("t")
    @classmethod
    def _a_span(cls, ends: list[float] | None) -> list[float] | None:
        if ends is not None and (len(ends) != 2 or ends[0] >= ends[1]):
            raise ValueError("must be a time and a later one, as in [-20, 20]")
        return ends

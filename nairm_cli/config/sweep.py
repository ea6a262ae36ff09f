"""The settings of a sweep: the windows of `sweep-T`, and the grid of `sweep`."""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    field_validator,
    model_serializer,
    model_validator,
)

from nairm_cli.algorithms.settings import AnyCase, Count, Number, Positive, Section, Vector
from nairm_cli.commands import COMMANDS

MAX_ROWS = 250_000  # all rows are held in memory, at some kilobytes each
MAX_AXES = 24  # an HDF5 array has at most 32 axes, and a row's results add their own
DIGITS = 15  # a range is rounded to this, so that it holds 0.06 and not 0.06000000000000001
RANGE_KEYS = ("from", "to", "count", "scale")


class Range(Section):
    """Evenly spaced numbers, both ends included."""

    section = "sweep"

    start: Number = Field(alias="from", description="The first value.")
    to: Number = Field(description="The last value.")
    count: Count = Field(description=f"How many values, at most {MAX_ROWS:,}.")
    scale: Annotated[Literal["linear", "log"], AnyCase] = Field(
        "linear", description="Equal differences, or equal ratios."
    )

    @model_validator(mode="after")
    def _spans_something(self) -> Self:
        if self.count > MAX_ROWS:
            raise ValueError(f"has a count of {self.count:,}, and a sweep holds at most {MAX_ROWS:,} rows")
        if self.scale == "log" and not (min(self.start, self.to) > 0 or max(self.start, self.to) < 0):
            raise ValueError("cannot reach or cross 0 with scale: log. Give both ends the same sign")
        if (self.count == 1) != (self.start == self.to):
            raise ValueError("includes both ends, so count must be 1 if they are equal, and more if not")
        return self

    @model_serializer
    def _as_written(self) -> dict[str, Any]:
        if not isinstance(self, Range):  # pydantic 2.7 brings the lists of a union here too
            return self
        return dict(zip(RANGE_KEYS, (self.start, self.to, self.count, self.scale), strict=True))

    def values(self) -> list[float]:
        """The numbers; integers if all are whole, as a number of modes must be."""
        last = self.count - 1
        if self.scale == "log":
            # Powers of ten come out exactly this way.
            low, high = math.log10(abs(self.start)), math.log10(abs(self.to))
            inner = [math.copysign(10 ** (low + (high - low) * i / last), self.to) for i in range(1, last)]
            inner = [float(f"{value:.{DIGITS - 1}g}") for value in inner]
        else:
            # Rounding to the ends' last digit, not the value's own, makes an exact 0 where one is due.
            places = DIGITS - 1 - math.floor(math.log10(max(abs(self.start), abs(self.to)) or 1))
            inner = [
                round(self.start * (1 - i / last) + self.to * (i / last), places) for i in range(1, last)
            ]
        numbers = [self.start, *(value + 0.0 for value in inner), self.to][: self.count]
        whole = all(value.is_integer() and abs(value) < 10**DIGITS for value in numbers)
        return [int(value) for value in numbers] if whole else numbers


def _form(axis: Any) -> str:
    return "range" if isinstance(axis, Mapping | Range) else "list"


def _listed(axis: Any) -> Any:
    if not isinstance(axis, list | tuple) or not axis:
        raise ValueError("must be a list of values, such as [1, 2], or a range, {from: 1, to: 2, count: 5}")
    return axis


ROW_COMMANDS = {name.lower(): name for name, command in COMMANDS.items() if command.varies}


def _command(name: Any) -> Any:
    return ROW_COMMANDS.get(name.strip().lower(), name.strip().lower()) if isinstance(name, str) else name


if TYPE_CHECKING:
    Command = str
else:
    Command = Annotated[Literal[*ROW_COMMANDS.values()], BeforeValidator(_command)]
Axis = Annotated[
    Annotated[Range, Tag("range")] | Annotated[list[Any], BeforeValidator(_listed), Tag("list")],
    Discriminator(_form),
]
Windows = Annotated[
    Annotated[Range, Tag("range")] | Annotated[list[Positive], BeforeValidator(_listed), Tag("list")],
    Discriminator(_form),
]


def axis_values(axis: Range | list[Any]) -> list[Any]:
    """Every value that an axis takes, in order."""
    return axis.values() if isinstance(axis, Range) else list(axis)


def _leaves(tree: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        if (
            isinstance(value, Mapping)
            and value
            and not any(_is_range_entry(*entry) for entry in value.items())
        ):
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _is_range_entry(key: Any, value: Any) -> bool:
    # A parameter may itself be called count or scale, but then it has a list or a range as its value.
    return key in RANGE_KEYS and not isinstance(value, Mapping | list)


class SweepOptions(Section):
    """What a sweep varies."""

    section = "sweep"

    T: Windows | None = Field(
        None, description="For sweep-T: the windows, as a list or as {from, to, count, scale}."
    )
    reference: Vector | None = Field(
        None, description="For sweep-T: the exact state, if you know it, to measure each T's error against."
    )
    command: Command = Field("solve-point", description="For sweep: the command that each row runs.")
    over: dict[str, Axis] | None = Field(
        None,
        description="For sweep: each setting to vary, named as for --set, with a list or a range. "
        f"The grid is every combination, the last setting changing fastest; at most {MAX_ROWS:,} rows.",
    )
    batch: bool | None = Field(
        None,
        description="For sweep: true solves the rows of a grid over point.values, point.t and "
        "problem.parameters together, far faster. They then agree with the single runs to the tolerance,"
        " not to the last bit.",
    )

    @field_validator("T")
    @classmethod
    def _positive(cls, windows: Range | list[float] | None) -> Range | list[float] | None:
        if isinstance(windows, Range) and min(windows.start, windows.to) <= 0:
            raise ValueError("must run between positive windows")
        if isinstance(windows, list) and len(windows) > MAX_ROWS:
            raise ValueError(f"has {len(windows):,} windows, and a sweep holds at most {MAX_ROWS:,} rows")
        return windows

    @field_validator("over", mode="before")
    @classmethod
    def _dotted(cls, over: Any) -> Any:
        """Nested names, as --set sweep.over.solver.T=… makes them, mean the same as dotted ones."""
        if not isinstance(over, Mapping):
            return over
        axes: dict[str, Any] = {}
        for key, axis in _leaves(over):
            amends = isinstance(axis, Mapping) and isinstance(axes.get(key), Mapping)
            axes[key] = {**axes[key], **axis} if amends else axis
        return axes

    @field_validator("over")
    @classmethod
    def _within_limits(cls, over: dict[str, Range | list[Any]] | None) -> dict[str, Any] | None:
        if over is None:
            return None
        if len(over) > MAX_AXES:
            raise ValueError(f"varies {len(over)} settings, and a sweep varies at most {MAX_AXES}")
        rows = math.prod(axis.count if isinstance(axis, Range) else len(axis) for axis in over.values())
        if rows > MAX_ROWS:
            raise ValueError(
                f"makes {rows:,} rows, and a sweep holds at most {MAX_ROWS:,}. Take fewer values"
            )
        return over

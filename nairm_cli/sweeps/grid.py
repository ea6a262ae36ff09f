"""Which rows a sweep has, in which order, and which of them belong to a shard."""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from nairm_cli.config import Config
from nairm_cli.config.sweep import axis_values
from nairm_cli.errors import InputError

WINDOW = "solver.T"  # the one axis of sweep-T
LONGEST_VALUE = 40  # characters of a setting's value in a message


@dataclass(frozen=True)
class Grid:
    """Every combination of the axes' values, numbered from 0 with the last axis changing fastest."""

    axes: Mapping[str, list[Any]]

    @classmethod
    def of(cls, command: str, config: Config) -> Self:
        """The grid of sweep or of sweep-T."""
        if command == "sweep-T":
            if config.sweep.T is None:
                example = "sweep: {T: {from: 0.02, to: 0.2, count: 10}}"
                raise InputError(f"sweep.T is missing. Give the windows, as in {example}.", ("sweep", "T"))
            return cls({WINDOW: axis_values(config.sweep.T)})
        if not config.sweep.over:
            example = "sweep: {over: {solver.rtol: [1e-4, 1e-8]}}"
            raise InputError(f"sweep.over is missing. Say what to vary, as in {example}.", ("sweep", "over"))
        return cls({name: axis_values(axis) for name, axis in config.sweep.over.items()})

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    def __len__(self) -> int:
        return math.prod(self.shape)

    def settings(self, index: int) -> dict[str, Any]:
        """The value of each axis in this row."""
        values = []
        for axis in reversed(list(self.axes.values())):
            index, place = divmod(index, len(axis))
            values.append(axis[place])
        return dict(zip(self.axes, reversed(values), strict=True))

    def describe(self, index: int) -> str:
        """The row as users count it: row 3 (solver.T = 0.1)."""
        settings = ", ".join(f"{name} = {brief(value)}" for name, value in self.settings(index).items())
        return f"row {index + 1} ({settings})"


def as_text(value: Any) -> str:
    """A setting's value as --set would take it."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def brief(value: Any) -> str:
    """The same, short enough for a message or a terminal's table."""
    text = f"{value:.10g}" if isinstance(value, float) else as_text(value)
    return text if len(text) <= LONGEST_VALUE else f"{text[: LONGEST_VALUE - 3]}..."


class Shard(NamedTuple):
    """Part number of parts. Rows are dealt out in turn, so that a costly corner of the grid is shared."""

    number: int
    parts: int

    @classmethod
    def read(cls, text: str) -> Self:
        """From I/N."""
        match = re.fullmatch(r"\s*([0-9]{1,9})\s*/\s*([0-9]{1,9})\s*", text)
        if not match or not 1 <= int(match[1]) <= int(match[2]):
            raise InputError(
                f"--shard {text} names no shard. Write I/N with I from 1 to N, such as 3/8; "
                "a job array must count from 1."
            )
        return cls(int(match[1]), int(match[2]))

    def rows(self, grid: Grid) -> range:
        return range(self.number - 1, len(grid), self.parts)

    def __str__(self) -> str:
        return f"{self.number}/{self.parts}"

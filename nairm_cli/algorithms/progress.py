"""How a computation tells its caller what it is doing."""

from collections.abc import Callable
from typing import Literal

Status = Literal["converged", "limited", "failed"]

# progress(text, fraction): one line for the log, and the share of the work done where that is known.
Progress = Callable[[str, float | None], None]


class Notice(str):
    """Text for progress() that the user must see. Other lines may be skipped, or soon written over."""


def silent(text: str, fraction: float | None) -> None:
    """Report nothing."""

"""All that nairm prints. Text is never markup, control characters are shown, and no word is split."""

import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from itertools import zip_longest
from textwrap import TextWrapper
from typing import Any, TextIO

from nairm_cli.storage.atomic import json_pieces, strict_json

# A command's readable result: lines made from its summary alone, so that `show` can print them again.
# The status, message and folder are added around them. Any value may be None, also for a failed run.
Screen = Callable[[Mapping[str, Any]], Iterable[str]]

COLOURS = {"converged": 32, "limited": 33, "failed": 31}  # ANSI green, yellow and red
ROWS_SHOWN = 40
NOTE_INDENT = 2  # of the further lines of a wrapped note
NARROWEST = 30  # columns; with less room, prose is not wrapped
UNKNOWN = "-"
# Control characters but for tab and newline, and those that reorder text.
CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")

_reserved: list[TextIO] = []


class OutputError(Exception):
    """Standard output could not take the result."""


def harmless(text: str) -> str:
    """The text with whatever a terminal would obey spelt out, such as \\x1b."""
    return CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text)


@contextmanager
def reserved_output() -> Iterator[None]:
    """Within the block only echo() reaches standard output; a model's print() goes to standard error."""
    _reserved.append(sys.stdout)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        _reserved.pop()


def _output() -> TextIO:
    return _reserved[0] if _reserved else sys.stdout


def discard(stream: TextIO) -> None:
    """Send a broken stream to the null device, or Python would fail on it again as it exits."""
    with suppress(OSError, ValueError), open(os.devnull, "w") as null:
        os.dup2(null.fileno(), stream.fileno())


def _print(text: str, end: str = "\n") -> None:
    try:
        print(text, end=end, file=_output(), flush=bool(end))
    except OSError as error:
        discard(_output())
        if not isinstance(error, BrokenPipeError):  # a reader that has left, as `head` does, is no fault
            raise OutputError(f"Cannot write to standard output: {error.strerror}.") from None


def echo(*lines: str) -> None:
    """Print to standard output."""
    _print(harmless("\n".join(lines)))


def _fitted(text: str, indent: int, stream: TextIO) -> str:
    """On a terminal, the lines broken between words; elsewhere as they are, for grep."""
    try:
        columns = os.get_terminal_size(stream.fileno()).columns
    except (OSError, ValueError):
        return text
    if columns < indent + NARROWEST:
        return text
    lines = TextWrapper(columns, "", " " * indent, break_long_words=False, break_on_hyphens=False)
    first, *rest = text.split("\n")
    # A further line that is indented quotes the user's text, or points at a place in it.
    return "\n".join([lines.fill(first), *(line if line[:1] == " " else lines.fill(line) for line in rest)])


def wrapped(lead: str, prose: str) -> str:
    """Prose that stands beside lead, for echo()."""
    return _fitted(lead + prose, len(lead), _output())


def echo_json(value: Any, indent: int | None = None) -> None:
    """Print one strict JSON object to standard output."""
    if indent is None and isinstance(value, Mapping):
        for piece in json_pieces(value):
            _print(piece.removesuffix("\n"), end="")
        _print("")
    else:
        _print(strict_json(value, indent))


def note(text: str) -> None:
    """Print to standard error. The work goes on if nobody is listening."""
    try:
        print(_fitted(harmless(text), NOTE_INDENT, sys.stderr), file=sys.stderr, flush=True)
    except OSError:
        discard(sys.stderr)


def echo_result(summary: Mapping[str, Any], lines: Sequence[str]) -> None:
    """Print a screen's lines, then the status with its message, and the folder."""
    status, message = summary["status"], harmless(summary["message"])
    verdict = wrapped(f"{status}: ", message) if message else status
    if _output().isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM", "dumb") != "dumb":
        verdict = f"\x1b[1;{COLOURS[status]}m{status}\x1b[0m{verdict.removeprefix(status)}"
    if lines:
        echo(*lines, "")
    _print(verdict)
    seconds = summary.get("solve_seconds")
    took = f"  ({seconds:.3g} s)" if isinstance(seconds, float) else ""
    echo(f"run folder: {short_path(summary['run_dir'])}{took}")


def short_path(path: object) -> str:
    """The path from the working directory, if it lies within."""
    with suppress(OSError):
        return str(path).removeprefix(os.path.join(os.getcwd(), ""))
    return str(path)


def number(value: float | None, style: str = ".6g") -> str:
    """A number of a summary, where None stands for unknown."""
    return UNKNOWN if value is None else format(value, style)


def table(
    header: Sequence[str], rows: Iterable[Sequence[object]], limit: int | None = ROWS_SHOWN
) -> list[str]:
    """Lines of left-aligned columns; header may be empty. Rows past the limit are left out of the middle."""
    body = list(rows)
    head, tail = ends(body, limit)
    return table_of_ends(header, head, len(body) - len(head) - len(tail), tail)


def ends(rows: Sequence[Any], limit: int | None) -> tuple[list[Any], list[Any]]:
    """The first rows and the last, no more than limit in all."""
    count = len(rows) if limit is None else min(len(rows), limit)
    return list(rows[: (count + 1) // 2]), list(rows[len(rows) - count // 2 :])


def table_of_ends(
    header: Sequence[str], head: Sequence[Sequence[object]], omitted: int, tail: Sequence[Sequence[object]]
) -> list[str]:
    """The table of which so many rows between head and tail are left out."""
    shown = [*([header] if header else []), *head, *tail]
    cells = [
        [harmless(UNKNOWN if cell is None else str(cell)).replace("\n", " ") for cell in row] for row in shown
    ]
    widths = [max(map(len, column)) for column in zip_longest(*cells, fillvalue="")]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
    if omitted:
        lines.insert(len(head) + bool(header), f"... {omitted} more rows; --json prints them all")
    return lines

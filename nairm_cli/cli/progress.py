"""Progress on standard error: a live line on a terminal, and a plain line now and then elsewhere."""

import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from datetime import timedelta

from nairm_cli.algorithms.progress import Notice, Progress, silent
from nairm_cli.cli.terminal import harmless, note

PLAIN_SECONDS = 10.0  # between lines in a batch job's log
BAR_WIDTH = 24
REFRESHES_PER_SECOND = 5  # drawing takes the interpreter from the computation


def shown_progress(quiet: bool = False) -> AbstractContextManager[Progress]:
    """A progress callback for the length of the block."""
    if quiet:
        return nullcontext(silent)
    return _live() if sys.stderr.isatty() else nullcontext(_plain())


class _Clock:
    """The time left, at the mean pace since the first fraction. A resumed run does not start at 0."""

    def __init__(self) -> None:
        self._since, self._first, self._last = 0.0, 0.0, float("inf")

    def describe(self, fraction: float) -> str:
        now = time.monotonic()
        if fraction < self._last:  # a new stage
            self._since, self._first = now, fraction
        self._last = fraction
        if fraction <= self._first:
            return f"{fraction:.0%}"
        left = (now - self._since) * max(1 - fraction, 0) / (fraction - self._first)
        return f"{fraction:.0%}, {timedelta(seconds=round(min(left, timedelta.max.days)))} left"


def _plain() -> Progress:
    clock, next_line = _Clock(), 0.0

    def report(text: str, fraction: float | None) -> None:
        nonlocal next_line
        share = "" if fraction is None else f"  ({clock.describe(fraction)})"
        if isinstance(text, Notice):
            note(text)
        elif time.monotonic() >= next_line:
            next_line = time.monotonic() + PLAIN_SECONDS
            note(text + share)

    return report


@contextmanager
def _live() -> Iterator[Progress]:
    from rich.console import Console, RenderableType
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.spinner import Spinner
    from rich.table import Table
    from rich.text import Text

    clock, spinner = _Clock(), Spinner("dots")
    latest: tuple[str, float | None, str] = ("", None, "")

    def report(text: str, fraction: float | None) -> None:
        nonlocal latest
        if isinstance(text, Notice):
            console.print(Text(harmless(text)))
            return
        # A remark in the midst of counted work leaves the bar standing.
        latest = (text, *latest[1:]) if fraction is None else (text, fraction, clock.describe(fraction))

    def draw() -> Table:
        text, fraction, share = latest
        bar: list[RenderableType] = (
            [] if fraction is None else [ProgressBar(1, fraction, width=BAR_WIDTH), Text(share)]
        )
        line = Table.grid(padding=(0, 1))
        for _ in range(1 + len(bar)):
            line.add_column(no_wrap=True)
        line.add_row(
            spinner, *bar, Text(harmless(text).replace("\n", " "), no_wrap=True, overflow="ellipsis")
        )
        return line

    console = Console(stderr=True, markup=False, emoji=False, highlight=False)
    live = Live(console=console, get_renderable=draw, transient=True, refresh_per_second=REFRESHES_PER_SECOND)
    live.start()
    try:
        yield report
    finally:
        with suppress(OSError):  # the terminal may have hung up
            live.stop()

"""The rows finished so far: one line of JSON each, appended as they come and never rewritten.

A line counts only if it is whole, so a kill or a full disk at any moment costs at most that line.
Rows stay in the file: memory holds only where each one is.
"""

import json
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from nairm_cli.algorithms.progress import Status
from nairm_cli.jobs import BEST_TO_WORST, Summary
from nairm_cli.storage.atomic import JsonLines

JOURNAL = "rows.jsonl"
SYNC_SECONDS = 5.0  # a kill loses no written line; a power cut loses those since the last sync


class Entry(NamedTuple):
    """One finished row."""

    row: int  # its number in the grid, from 0
    summary: Summary
    lost: bool = False  # its worker died or hung, or its model raised: --resume tries it again


class Saved(NamedTuple):
    """Where in the journal a row is, and how it ended."""

    offset: int
    status: Status
    lost: bool


def read_journal(folder: Path) -> dict[int, Saved]:
    """The last entry of each row, in grid order. A damaged line is a row still to do."""
    saved: dict[int, Saved] = {}
    if not (folder / JOURNAL).exists():
        return saved
    with (folder / JOURNAL).open("rb") as file:
        end = 0
        for line in file:
            start, end = end, end + len(line)
            try:
                entry = Entry(**json.loads(line))
                whole = entry.summary["status"] in BEST_TO_WORST and "settings" in entry.summary
            except (ValueError, TypeError, LookupError):
                continue
            if whole and isinstance(entry.row, int):
                saved[entry.row] = Saved(start, entry.summary["status"], entry.lost)
    return dict(sorted(saved.items()))


def summaries(folder: Path, saved: Mapping[int, Saved]) -> Sequence[Summary]:
    """These rows of the folder's journal, in their order."""
    offsets = [place.offset for place in saved.values()]
    return JsonLines(folder / JOURNAL, offsets, lambda line: json.loads(line)["summary"]).loaded_if_small()


@contextmanager
def appending(folder: Path) -> Iterator[Callable[[Entry], Saved]]:
    """A function that adds an entry to the folder's journal."""
    with (folder / JOURNAL).open("ab+") as file:
        if file.tell():
            file.seek(-1, os.SEEK_END)
            if file.read(1) != b"\n":  # a torn line must not swallow the next one
                file.write(b"\n")
                file.flush()
        next_sync = time.monotonic() + SYNC_SECONDS

        def append(entry: Entry) -> Saved:
            nonlocal next_sync
            offset = file.tell()
            file.write(json.dumps(entry._asdict(), allow_nan=False).encode() + b"\n")
            file.flush()
            if time.monotonic() >= next_sync:
                os.fsync(file.fileno())
                next_sync = time.monotonic() + SYNC_SECONDS
            return Saved(offset, entry.summary["status"], entry.lost)

        yield append
        os.fsync(file.fileno())

"""A long run's rows, saved as they come, and the checkpoint from which it resumes.

HDF5 files do not survive a kill in mid-append. So rows go to a journal of fixed-size records, and now and
then a checkpoint, written atomically, says how many of them count and what state follows them. The
checkpoint is written only once those rows are on disk; rows beyond it are dropped on resuming.
"""

import json
import os
import time
import zipfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nairm_cli.storage.atomic import atomic_path, strict_json
from nairm_cli.storage.reader import damaged, reading

JOURNAL, CHECKPOINT = "steps.bin", "checkpoint.npz"
BLOCK_BYTES = 2**22  # of rows held in memory at one time
SAVE_SECONDS = 1.0  # between saves, at least
SAVE_SHARE = 0.1  # of the run's time, at most, for each kind of save

Shapes = dict[str, list[int]]  # of each entry of a row


class Pace:
    """Repeats a save as often as is cheap."""

    def __init__(self) -> None:
        self._due = 0.0

    def run(self, save: Callable[[], None]) -> bool:
        """Save if it is time to, and say whether it was."""
        if (start := time.monotonic()) < self._due:
            return False
        save()
        now = time.monotonic()
        self._due = now + max(SAVE_SECONDS, (now - start) / SAVE_SHARE)
        return True


@dataclass(frozen=True)
class Checkpoint:
    """The last save."""

    rows: int
    shapes: Shapes
    summary: dict[str, Any]
    state: dict[str, NDArray[Any]]


def read_checkpoint(folder: Path) -> Checkpoint | None:
    """The folder's checkpoint, if it has one. Only numbers and text are read, never pickles."""
    if not (folder / CHECKPOINT).exists():
        return None
    with reading(folder, CHECKPOINT), (folder / CHECKPOINT).open("rb") as raw:
        try:
            state = dict(np.load(raw, allow_pickle=False))
        except (zipfile.BadZipFile, EOFError) as error:
            raise ValueError(error) from None
        return Checkpoint(**json.loads(str(state.pop("header"))), state=state)


class Journal:
    """The rows of one run: new, or those that a checkpoint vouches for."""

    def __init__(self, folder: Path, checkpoint: Checkpoint | None = None) -> None:
        self._folder, self._path = folder, folder / JOURNAL
        self.rows, self.shapes = (checkpoint.rows, checkpoint.shapes) if checkpoint else (0, {})
        self._written, self._pending = self.rows * self._record.itemsize, bytearray()
        if self._written and not (self._path.exists() and self._path.stat().st_size >= self._written):
            raise damaged(folder, f"{JOURNAL} lacks some of the {self.rows} rows that were saved")

    @property
    def _record(self) -> np.dtype[Any]:
        return np.dtype([(name, "<f8", tuple(shape)) for name, shape in self.shapes.items()])

    def append(self, row: Mapping[str, Any]) -> None:
        """Add a row of numbers and arrays, with the same shapes every time. None is left out."""
        values = {name: np.asarray(value, "<f8") for name, value in row.items() if value is not None}
        self.shapes = self.shapes or {name: list(value.shape) for name, value in values.items()}
        self._pending += b"".join(values[name].tobytes() for name in self.shapes)
        self.rows += 1
        if len(self._pending) >= BLOCK_BYTES:
            self._flush()

    def save(self, rows: int, summary: Mapping[str, Any], state: Mapping[str, NDArray[Any]]) -> None:
        """Make the first `rows` rows safe, with the summary and the state that belong to them."""
        self._flush()
        header = strict_json({"rows": rows, "shapes": self.shapes, "summary": summary})
        arrays: dict[str, Any] = {"header": header, **state}
        with atomic_path(self._folder / CHECKPOINT) as partial, partial.open("wb") as file:
            np.savez(file, **arrays)

    def blocks(self, rows: int, most: int) -> Iterator[tuple[slice, NDArray[Any]]]:
        """The first rows, which have been saved, as record arrays of at most `most`, each with its place."""
        size = max(1, min(most, BLOCK_BYTES // self._record.itemsize))
        with self._path.open("rb") as file:
            for first in range(0, rows, size):
                count = min(size, rows - first)
                block = np.frombuffer(file.read(count * self._record.itemsize), self._record)
                yield slice(first, first + count), block

    def remove(self) -> None:
        """Delete the checkpoint and then the journal, once the result holds all of it."""
        (self._folder / CHECKPOINT).unlink(missing_ok=True)
        self._path.unlink(missing_ok=True)

    def _flush(self) -> None:
        # Writing at a known place, not at the end, makes a write that failed half-way safe to repeat.
        self._path.touch()
        with self._path.open("rb+") as file:
            file.seek(self._written)
            file.write(self._pending)
            file.truncate()
            os.fsync(file.fileno())
        self._written, self._pending = self._written + len(self._pending), bytearray()

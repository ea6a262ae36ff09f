"""A run folder that this process holds and writes."""

import os
import re
import time
from collections.abc import Collection, Mapping
from contextlib import AbstractContextManager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from nairm_cli.errors import InputError
from nairm_cli.storage import CONFIG, LOG, RESULT, SUMMARY, UNFINISHED
from nairm_cli.storage.atomic import PARTIAL, atomic_path, json_pieces, write_atomically
from nairm_cli.storage.claim import Busy, Claim, is_running
from nairm_cli.storage.hdf5 import ResultWriter, write_hdf5

RUNS = Path("runs")
OWN_NAMES = (UNFINISHED, SUMMARY, RESULT, CONFIG, LOG)
LABEL_LENGTH = 40  # of the config's name, within a folder's name


class RunFolder:
    """A claimed folder. Jobs use path, result() and log(); the rest is the runner's."""

    def __init__(self, path: Path, command: str, claim: Claim, made: list[Path]) -> None:
        self.path, self.command, self.claim = path, command, claim
        self._made = made  # the folders and files that are ours to take back, oldest first

    def result(self, status: str, message: str = "") -> AbstractContextManager[ResultWriter]:
        """Write result.h5, which appears when the block ends. See storage.hdf5 for the writer."""
        return write_hdf5(self.path / RESULT, {"command": self.command, "status": status, "message": message})

    def log(self, text: str) -> None:
        """Add a line to the log. A log that cannot be written never stops the work."""
        with suppress(OSError), (self.path / LOG).open("a", encoding="utf-8", errors="replace") as file:
            file.write(f"{time.strftime('%Y-%m-%d %H:%M:%S')}  {text}\n")

    def write_inputs(self, files: Mapping[str, bytes]) -> None:
        """Store the config and its files, in this order."""
        self._made.append(self.path / LOG)
        for name, content in files.items():
            write_atomically(self.path / name, content)
            self._made.append(self.path / name)

    def write_summary(self, summary: Mapping[str, Any]) -> None:
        """A line for each key and for each row of a sweep."""
        with atomic_path(self.path / SUMMARY) as partial, partial.open("w", newline="\n") as file:
            file.writelines(json_pieces(summary, lines=True))

    def clear_remains(self) -> None:
        """Remove what an earlier attempt half wrote, and its verdict."""
        for path in [*self.path.glob(f".*{PARTIAL}"), self.path / SUMMARY]:
            path.unlink(missing_ok=True)

    def take_back(self) -> None:
        """Leave everything as it was before the claim."""
        self.claim.release(remove=self.claim.is_new)
        _remove(self._made)


def _remove(paths: list[Path]) -> None:
    for path in reversed(paths):
        with suppress(OSError):
            path.rmdir() if path.is_dir() else path.unlink()


def unwritable(path: Path, error: OSError) -> InputError:
    """The refusal of a folder that cannot take a run."""
    cause = (
        "a file is in the way" if isinstance(error, FileExistsError | NotADirectoryError) else error.strerror
    )
    return InputError(f"Cannot write to {path}: {cause or error}. Choose another folder with --out.")


def new_folder(label: str, command: str) -> RunFolder:
    """Claim a folder of a new name under runs/. The exclusive mkdir settles ties between processes."""
    label = re.sub(r"[^\w.]+", "-", label)[:LABEL_LENGTH].strip("-.")
    stem = "-".join(filter(None, [time.strftime("%Y%m%d-%H%M%S"), label, command]))
    try:
        RUNS.mkdir(exist_ok=True)
        for number in count(1):
            path = RUNS / (stem if number == 1 else f"{stem}-{number}")
            with suppress(FileExistsError):
                path.mkdir()
                break
        return RunFolder(path, command, Claim(path, take_over=False), [path])
    except OSError as error:
        raise unwritable(RUNS, error) from None


def named_folder(path: Path, command: str, names: Collection[str], *, take_over: bool) -> RunFolder:
    """Claim this folder, making it if need be. names are the files that the run adds to the usual ones.

    Other files may be there, such as a scheduler's output. With take_over, so may a run that is not alive.
    """
    made: list[Path] = []
    try:
        made = [folder for folder in [path, *path.parents] if not folder.exists()][::-1]
        path.mkdir(parents=True, exist_ok=True)
        take_over = take_over and holds_run(path)
        if not take_over:
            _refuse_occupied(path, [*OWN_NAMES, *names])
        folder = RunFolder(path, command, Claim(path, take_over=take_over), made)
    except Busy:
        raise _in_use(path) from None
    except OSError as error:
        _remove(made)
        raise unwritable(path, error) from None
    if not take_over and (path / SUMMARY).exists():  # a whole run came and went since we looked
        folder.take_back()
        raise _in_use(path)
    return folder


def holds_run(path: Path) -> bool:
    """Whether a run was ever begun in this folder."""
    return any(os.path.lexists(path / name) for name in (UNFINISHED, SUMMARY, RESULT))


def _in_use(path: Path) -> InputError:
    return InputError(f"{path} is in use by another run. Wait for it, or choose another folder with --out.")


def _refuse_occupied(path: Path, names: list[str]) -> None:
    found = [name for name in names if os.path.lexists(path / name)]
    if not found:
        return
    if is_running(path):
        raise _in_use(path)
    if (path / UNFINISHED).exists():
        raise InputError(
            f"{path} holds an unfinished run. Add --resume, or choose another folder with --out."
        )
    held = "a run" if holds_run(path) else found[0]
    raise InputError(f"{path} already holds {held}, which is never overwritten. Choose another with --out.")

"""Reading a run folder. Nothing here builds the problem, so a stored model never runs.

run = open_run(path)                    # InputError for a damaged folder or a newer format
run.command, run.summary, run.finished
arrays = run.arrays("t", "u")           # or all of them; text comes back as str
with run.result() as file: ...          # the h5py.File, for slices and attributes
run.settings()["solver"]["T"]           # config.yaml as plain data
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

import h5py
import yaml

from nairm_cli import __version__
from nairm_cli.errors import InputError
from nairm_cli.storage import CONFIG, FORMAT_VERSION, RESULT, SUMMARY, UNFINISHED
from nairm_cli.storage.atomic import SMALL_BYTES, JsonLines
from nairm_cli.storage.claim import is_running, read_claim

STATUSES = ("converged", "limited", "failed")
# What h5py, the parsers and code that trusts a file's layout raise on the wrong bytes.
DAMAGE = (OSError, LookupError, ValueError, TypeError, AttributeError, RuntimeError, yaml.YAMLError)


def damaged(path: Path, cause: str) -> InputError:
    """The report of a run folder that cannot be read."""
    return InputError(f"{path} is damaged: {cause}. Restore it from a copy, or run its {CONFIG} again.")


@contextmanager
def reading(folder: Path, name: str) -> Iterator[None]:
    """Report any failure of the block as damage to this file of the folder."""
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError:
        raise damaged(folder, f"{name} is missing") from None
    except PermissionError:
        raise InputError(f"Cannot read {folder / name}: permission denied.") from None
    except DAMAGE as error:
        detail = " ".join(str(error).split())
        raise damaged(folder, f"{name} cannot be read ({detail})") from None


def _check_format(folder: Path, name: str, version: object) -> None:
    if not isinstance(version, Integral) or int(version) < 1:
        raise damaged(folder, f"{name} has no format_version")
    if int(version) > FORMAT_VERSION:
        raise InputError(
            f"{folder} is in format {version}, written by a newer nairm; nairm {__version__} reads "
            f"formats up to {FORMAT_VERSION}. Upgrade nairm to open it."
        )


@dataclass(frozen=True)
class StoredRun:
    """A run folder, finished or not. An unfinished run has the status failed, and a message that says so."""

    path: Path
    command: str
    summary: dict[str, Any]  # all None for a run that was killed, but for its status and message
    finished: bool

    @property
    def has_result(self) -> bool:
        return (self.path / RESULT).exists()

    @contextmanager
    def result(self) -> Iterator[h5py.File]:
        """result.h5, open for reading. A missing dataset or a bad shape in the block counts as damage."""
        if not self.has_result and self.summary["status"] == "failed":
            raise InputError(f"{self.path} holds no result. {self.summary['message']}")
        # A Python file, because HDF5's own would take a lock, which fails on Lustre.
        with reading(self.path, RESULT), (self.path / RESULT).open("rb") as raw, h5py.File(raw, "r") as file:
            _check_format(self.path, RESULT, file.attrs.get("format_version"))
            yield file

    def arrays(self, *names: str) -> dict[str, Any]:
        """The named datasets of result.h5, or all at its root."""
        with self.result() as file:
            names = names or tuple(name for name in file if isinstance(file[name], h5py.Dataset))
            return {name: _values(file[name]) for name in names}

    def settings(self) -> dict[str, Any]:
        """The run's resolved config, as plain data."""
        with reading(self.path, CONFIG):
            return dict(yaml.safe_load((self.path / CONFIG).read_bytes()))


def _values(dataset: h5py.Dataset) -> Any:
    return dataset.asstr()[()] if h5py.check_string_dtype(dataset.dtype) else dataset[()]


def _parsed_summary(path: Path) -> Any:
    """The rows of a large sweep, which have a line each, are checked but left on disk."""
    if path.stat().st_size <= SMALL_BYTES:
        return json.loads(path.read_bytes())
    rest, offsets, offset, in_rows = [], [], 0, False
    with path.open("rb") as file:
        for line in file:
            if in_rows and line.startswith(b'  {"'):
                _row(line)
                offsets.append(offset)
            else:
                in_rows = line.rstrip() == b' "rows": ['
                rest.append(line)
            offset += len(line)
    summary = json.loads(b"".join(rest))
    return {**summary, "rows": JsonLines(path, offsets, _row)} if offsets else summary


def _row(line: bytes) -> Any:
    return json.loads(line.rstrip().removesuffix(b","))


def read_summary(folder: Path) -> dict[str, Any]:
    """summary.json, with the keys that every command writes checked."""
    with reading(folder, SUMMARY):
        summary = dict(_parsed_summary(folder / SUMMARY))
    _check_format(folder, SUMMARY, summary.get("format_version"))
    texts = [summary.get(key) for key in ("command", "message")]
    if summary.get("status") not in STATUSES or not all(isinstance(text, str) for text in texts):
        raise damaged(folder, f"{SUMMARY} lacks its status, command or message")
    return summary


def _missing_summary(folder: Path) -> dict[str, Any]:
    claim = read_claim(folder)
    _check_format(folder, UNFINISHED, claim.get("format_version", FORMAT_VERSION))
    if is_running(folder):
        message = "The run has not finished: it is still running."
    elif claim.get("host", "") is None:  # its owner gave it up in good order, yet left no summary
        message = (
            "The run could not be saved, most likely because the disk was full. "
            "Free some space, and repeat the command with --resume."
        )
    else:
        message = "The run did not finish: its process was killed. Repeat the command with --resume."
    with reading(folder, UNFINISHED):
        unknown = dict.fromkeys(["run_dir", "solve_seconds", "backend", *claim.get("keys", ())])
    return {
        "status": "failed",
        "message": message,
        **unknown,
        "command": str(claim.get("command", "")),
        "format_version": FORMAT_VERSION,
    }


def open_run(path: Path) -> StoredRun:
    """Open a run folder, given it or one of its files."""
    folder = path.parent if path.name in (CONFIG, RESULT, SUMMARY) and path.is_file() else path
    if not folder.is_dir():
        fault = "is a file, not a run folder" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {fault}. Give the folder that a run made, such as one under runs/.")
    if not any((folder / name).exists() for name in (UNFINISHED, SUMMARY, RESULT)):
        raise InputError(f"{folder} is not a run folder, or is damaged: it has no {SUMMARY} and no {RESULT}.")
    claimed = (folder / UNFINISHED).exists()
    summary = (
        _missing_summary(folder) if claimed and not (folder / SUMMARY).exists() else read_summary(folder)
    )
    # An answer's summary is written last of all, so it counts even if the claim was never removed.
    finished = not claimed or summary["status"] != "failed"
    run = StoredRun(folder, summary["command"], {**summary, "run_dir": str(folder.absolute())}, finished)
    if run.has_result or summary["status"] != "failed":
        with run.result() as file:
            file.visit(lambda name: None)  # reads every object's header
    return run

"""The files that the section problem names: a model, a table, a mechanism.

Each is read once, with the config. Its bytes then travel with the Config, to workers on any machine and
into the run folder, so that a later change to the file cannot alter a run.
"""

import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from nairm_cli.algorithms.spelling import dotted
from nairm_cli.config.limits import MAX_TABLE_BYTES
from nairm_cli.config.text import find, read_bytes
from nairm_cli.errors import InputError

# What a run writes into its folder, whose names a copy must not take.
RUN_FILES = frozenset(
    {"config.yaml", "run.log", "result.h5", "summary.json", "unfinished", "rows.csv", "rows.jsonl"}
    | {"reduced.py", "reduced.c", "reduced.m"}
)


class NamedFile(NamedTuple):
    """A setting that names a file."""

    key: tuple[str, ...]  # such as ("problem", "inputs", "F", "file")
    name: str  # as the config writes it
    shipped: Callable[[], list[Path]] = list  # gives a library's own folders, which are searched last
    completed: Callable[[bytes, Path], bytes] | None = None  # takes in the files that it imports


class Attachment(NamedTuple):
    """A file as it was when the config was read."""

    named: NamedFile
    path: str
    content: bytes


Attachments = tuple[Attachment, ...]


def attach(named: NamedFile, folders: Sequence[Path]) -> Attachment:
    """Read the file from the first of folders that has it."""
    folders = [*folders, *named.shipped()]
    try:
        path = find(named.name, folders)
        content = read_bytes(path, MAX_TABLE_BYTES)
    except InputError as error:
        raise InputError(f"{dotted(named.key)}: {error}", named.key) from None
    return Attachment(
        named, str(path.absolute()), named.completed(content, path) if named.completed else content
    )


def attached(files: Iterable[Attachment], *key: str) -> Attachment | None:
    """The file of the setting with this key, as in attached(files, "problem", "python")."""
    return next((file for file in files if file.named.key == key), None)


def copy_names(files: Iterable[Attachment]) -> dict[str, str]:
    """For each file's path, its name in a run folder: its own, unless another file has that."""
    names: dict[str, str] = {}
    for file in files:
        if file.path not in names:
            taken = RUN_FILES | {name.lower() for name in names.values()}
            name = os.path.basename(file.path)
            stem, suffix = os.path.splitext(name)
            candidates = (name, *(f"{stem}-{k}{suffix}" for k in range(2, len(taken) + 3)))
            names[file.path] = next(name for name in candidates if name.lower() not in taken)
    return names

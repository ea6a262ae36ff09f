"""A long state from a file, or from an earlier run."""

import io
import json
import math
import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nairm_cli.config.columns import HOW_TO_SAVE, read_column
from nairm_cli.config.limits import MAX_ENTRIES
from nairm_cli.config.sections import STATE_KEYS as STATE_KEYS
from nairm_cli.config.text import decode, read_bytes
from nairm_cli.errors import InputError
from nairm_cli.quoting import shown

CELLS_PER_NUMBER = 8  # at most, with its name, a summary's other lists, and padding


class State(NamedTuple):
    """The numbers of a file, and what else it says about them."""

    numbers: list[float]
    names: Sequence[str] = ()
    run: dict[str, Any] | None = None  # the summary, if the state is an earlier run's


def read_state(path: Path) -> State:
    """The state in a .npy, text or JSON file, or in a run folder."""
    if path.is_dir():
        if not (path / "summary.json").is_file():
            raise InputError(f"{path} has no summary.json. Name a finished run's folder, or a file.")
        path = path / "summary.json"
    content = read_bytes(path)
    if content.startswith(np.lib.format.MAGIC_PREFIX):
        state = _from_npy(content, path)
    elif content.startswith((b"PK\x03\x04", b"MATLAB", b"\x89HDF", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is in a format that is not read. {HOW_TO_SAVE}")
    elif path.suffix.lower() == ".json":
        state = _from_json(_countable(content, path), path)
    else:
        state = State(*read_column(_countable(content, path), str(path)))
    _check_count(len(state.numbers), path)
    for index, number in enumerate(state.numbers):
        if not math.isfinite(number):
            raise InputError(f"number {index + 1} of {path} is {shown(number)}. A state must be finite.")
    return state


def _check_count(count: int, path: Path) -> None:
    if count == 0:
        raise InputError(f"{path} holds no numbers. {HOW_TO_SAVE}")
    if count > MAX_ENTRIES:
        raise InputError(f"{path} holds more than the limit of {MAX_ENTRIES:,} numbers. {HOW_TO_SAVE}")


def _from_npy(content: bytes, path: Path) -> State:
    # The header comes first and alone: it may promise any size, or a pickle.
    file, npy = io.BytesIO(content), np.lib.format
    try:
        read_header = npy.read_array_header_1_0 if npy.read_magic(file)[0] == 1 else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
    except Exception:  # NumPy passes on whatever parsing the header as Python raises
        raise InputError(f"{path} is a damaged .npy file. Save it again.") from None
    if dtype.kind not in "fiu":
        raise InputError(f"{path} holds values of type {shown(dtype)}, not real numbers. {HOW_TO_SAVE}")
    if sum(length != 1 for length in shape) > 1:
        raise InputError(f"{path} holds an array of shape {shown(str(shape))}. {HOW_TO_SAVE}")
    count = max(math.prod(shape), 0)
    _check_count(count, path)
    if len(content) < file.tell() + count * dtype.itemsize:
        raise InputError(f"{path} is cut short. Save it again.")
    return State(np.frombuffer(content, dtype, count, file.tell()).astype(float).tolist())


def _from_json(text: str, path: Path) -> State:
    try:
        content = json.loads(text, parse_int=float)
    except (ValueError, RecursionError):
        raise InputError(f"{path} is damaged: it is not JSON. Name another run or file.") from None
    run = content if isinstance(content, dict) else None
    numbers = content if run is None else run.get("u")
    if not isinstance(numbers, list) or not all(type(number) is float for number in numbers):
        raise InputError(f"{path} holds no state u. Name a point or trajectory that did not fail.")
    names = run.get("variables") if run else None
    named = isinstance(names, list) and len(names) == len(numbers)
    return State(numbers, [str(name) for name in names or ()] if named else (), run)


def _countable(content: bytes, path: Path) -> str:
    """The text, unless it plainly holds too much to be worth splitting."""
    text = decode(content)
    cells = islice(re.finditer(r"[,;\t\n]| +", text), CELLS_PER_NUMBER * MAX_ENTRIES + 1)
    _check_count(sum(1 for _ in cells) // CELLS_PER_NUMBER + 1, path)
    return text

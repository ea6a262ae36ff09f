"""A long state from a file, or from an earlier run."""

import io
import json
import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nairm_cli.config.limits import MAX_ENTRIES, MAX_STATE, MAX_TABLE_BYTES
from nairm_cli.config.sections import STATE_KEYS as STATE_KEYS
from nairm_cli.config.tables.arrays import from_json, parse_json
from nairm_cli.config.tables.files import read_table
from nairm_cli.config.tables.state import HOW_TO_SAVE, State, state_in
from nairm_cli.config.tables.table import is_numeric
from nairm_cli.config.text import decode, read_bytes
from nairm_cli.errors import InputError


def read_state(path: Path, variables: Callable[[], Sequence[str]]) -> State:
    """The state in a file or a run folder. Bare numbers never ask for the variables."""
    if path.is_dir():
        if not (path / "summary.json").is_file():
            raise InputError(f"{path} has no summary.json. Name a finished run's folder, or a file.")
        path = path / "summary.json"
    if path.suffix.lower() == ".json":
        content = parse_json(decode(read_bytes(path, MAX_TABLE_BYTES)), str(path))
        if _is_summary(content, path):
            return _of_run(content, path)
        table = from_json(content, str(path))
    else:
        table = read_table(path)
    if not table.rows:
        raise InputError(f"{path} holds no numbers. {HOW_TO_SAVE}")
    words = any(row.remark or not all(map(is_numeric, row.cells)) for row in table.rows)
    if words or table.above or table.below or table.gaps:
        state = state_in(table, variables())
    elif table.width == 1 or (len(table.rows) == 1 and not table.two_or_one):  # the usual long state
        state = State(table.numbers([(line, cell) for line, cells, _ in table.rows for cell in cells]))
    else:
        state = state_in(table, ())
    if len(state.numbers) > MAX_STATE:
        raise InputError(f"{path} holds more than the limit of {MAX_STATE:,} numbers. {HOW_TO_SAVE}")
    return state


def too_long(states: Mapping[tuple[str, ...], Any]) -> list[tuple[str, tuple[str, ...], Any]]:
    """Those that would take a config past its limits, and so must lie beside it: (file, key, state)."""
    lengths = {key: len(state) for key, state in states.items() if isinstance(state, list | dict)}
    if max(lengths.values(), default=0) <= MAX_ENTRIES and sum(lengths.values()) <= 3 * MAX_ENTRIES:
        return []
    suffixes = {key: "json" if isinstance(states[key], dict) else "npy" for key in lengths}
    return [
        (".".join([*key, suffixes[key]]), key, states[key])
        for key, n in lengths.items()
        if n > MAX_ENTRIES // 10
    ]


def saved(state: list[float] | dict[str, float]) -> bytes:
    """As a file that read_state gives back to the last bit."""
    if isinstance(state, dict):
        return json.dumps(state).encode()
    file = io.BytesIO()
    np.save(file, np.array(state, dtype=float))
    return file.getvalue()


def _is_summary(content: Any, path: Path) -> bool:
    """Whether u is the whole state here, and not one variable among others."""
    if not isinstance(content, dict):
        return False
    u = content.get("u")
    return path.name == "summary.json" or "variables" in content or (isinstance(u, list) and len(u) > 1)


def _of_run(run: dict[str, Any], path: Path) -> State:
    numbers, names, t = run.get("u"), run.get("variables") or [], run.get("t")
    if not isinstance(numbers, list) or not all(type(x) is float and math.isfinite(x) for x in numbers):
        raise InputError(f"{path} holds no state u. Name a point or trajectory that did not fail.")
    if (
        not isinstance(names, list)
        or len(names) not in (0, len(numbers))
        or len(set(map(str, names))) < len(names)
    ):
        raise InputError(f"{path} does not name each number of u once. Correct its variables.")
    return State(numbers, [str(name) for name in names], t if isinstance(t, float) else 0.0, run)

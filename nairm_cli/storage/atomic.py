"""Files that appear whole or not at all, and strict JSON."""

import json
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

PARTIAL = ".partial"  # the ending of a file that is still being written
SMALL_BYTES = 2**22  # of JSON lines; as Python's objects they take about six times as much


class JsonLines(Sequence[Any]):
    """A list that stays on disk, as the lines of a file that start at these offsets."""

    def __init__(self, path: Path, offsets: Sequence[int], decode: Callable[[bytes], Any]) -> None:
        self._path, self._offsets, self._decode = path.absolute(), offsets, decode

    def __len__(self) -> int:
        return len(self._offsets)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return JsonLines(self._path, self._offsets[index], self._decode)
        return next(iter(JsonLines(self._path, [self._offsets[index]], self._decode)))

    def __iter__(self) -> Iterator[Any]:
        with self._path.open("rb") as file:
            for offset in self._offsets:
                file.seek(offset)
                yield self._decode(file.readline())

    def loaded_if_small(self) -> Sequence[Any]:
        """A plain list, unless the file is large."""
        if not self._offsets:
            return []
        return list(self) if self._path.stat().st_size <= SMALL_BYTES else self


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """A hidden name beside path to write to. It replaces path only if the block succeeds."""
    partial = path.with_name(f".{path.name}.{os.urandom(4).hex()}{PARTIAL}")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        os.replace(partial, path)
    finally:
        with suppress(OSError):
            partial.unlink(missing_ok=True)


def write_atomically(path: Path, content: str | bytes) -> None:
    """Write a whole file; text is UTF-8."""
    with atomic_path(path) as partial:
        partial.write_bytes(
            content.encode(errors="backslashreplace") if isinstance(content, str) else content
        )


def plain(value: Any) -> Any:
    """The value in JSON's own types: arrays as lists, paths as text, NaN and infinities as None.

    JsonLines are left on disk, for json_pieces.
    """
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, str | int | JsonLines):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return plain(value.tolist()) if hasattr(value, "tolist") else str(value)


def strict_json(value: Any, indent: int | None = None) -> str:
    """JSON that every parser accepts: no NaN, and ASCII only."""
    return json.dumps(plain(value), allow_nan=False, indent=indent)


def _row_json(row: Any) -> str:
    """A row is nearly always plain already, and making it so takes longer than writing it."""
    try:
        return json.dumps(row, allow_nan=False)
    except (TypeError, ValueError):
        return strict_json(row)


def json_pieces(summary: Mapping[str, Any], *, lines: bool = False) -> Iterator[str]:
    """A summary's strict JSON, in pieces no longer than one entry or one row of a sweep.

    With lines, each piece has a line of its own; json's own indenting is several times slower.
    """
    outer, inner = ("\n ", "\n  ") if lines else ("", "")
    comma = "," if lines else ", "
    yield "{"
    for place, (key, value) in enumerate(summary.items()):
        yield f"{comma * bool(place)}{outer}{strict_json(key)}: "
        if key == "rows" and value:
            yield from (f"{comma if n else '['}{inner}{_row_json(row)}" for n, row in enumerate(value))
            yield f"{outer}]"
        else:
            yield strict_json(value)
    yield "\n}\n" if lines else "}\n"

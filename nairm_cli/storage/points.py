"""The points that an unfinished reduction has solved, so that a resumed one need not solve them again."""

import base64
import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

POINTS = "points.jsonl"


class SavedPoints(dict[str, Any]):
    """Records of arrays by key, each appended to the file as a line. make(**arrays) restores a record.

    A line that a killed run left unfinished is passed over, and its points are solved again.
    """

    def __init__(self, path: Path, make: Callable[..., Any]) -> None:
        super().__init__()
        self._path = path
        for line in path.read_bytes().splitlines() if path.exists() else ():
            with suppress(ValueError, TypeError, LookupError, AttributeError):
                key, arrays = json.loads(line)
                super().__setitem__(key, make(**{name: _decoded(*x) for name, x in arrays.items()}))

    def __setitem__(self, key: str, record: Any) -> None:
        super().__setitem__(key, record)
        line = json.dumps([key, {name: _encoded(array) for name, array in vars(record).items()}])
        with self._path.open("a", encoding="ascii") as file:
            file.write(f"\n{line}")


def _encoded(array: np.ndarray) -> tuple[Any, Any]:
    if array.dtype == object:
        return array.shape, array.tolist()
    return array.shape, base64.b64encode(array.astype("<f8").tobytes()).decode()


def _decoded(shape: list[int], content: Any) -> np.ndarray:
    if isinstance(content, list):
        return np.array(content, dtype=object).reshape(shape)
    return np.frombuffer(base64.b64decode(content), "<f8").reshape(shape).copy()

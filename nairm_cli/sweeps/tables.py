"""A sweep's rows as arrays over the grid in result.h5, and as a table in rows.csv.

The rows are read once to find the columns, and once for each file, a block at a time.
"""

import csv
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nairm_cli.jobs import Summary
from nairm_cli.storage.atomic import atomic_path
from nairm_cli.storage.hdf5 import ResultWriter
from nairm_cli.sweeps.grid import WINDOW, Grid, as_text

TABLE = "rows.csv"
MISSING = "missing"  # the status of a row that was never computed
NOT_RESULTS = ("settings", "variables", "run_dir", "backend", "command", "format_version")
BY_VARIABLE = ("u", "errors", "edge")  # lists with an entry for each variable
IN_TABLE = ("u", "exponents", "folds", "amplitudes")  # the lists that get a column for each entry
NUMBERS = int | float | None  # as JSON has them, with None for one that is unknown
FORMULA_STARTS = ("=", "+", "-", "@")  # a spreadsheet would run a cell that starts so
BLOCK_NUMBERS = 2**15  # about as many are held at a time


class Column(NamedTuple):
    """One key of every row: a number, a text, or a list of numbers along an axis."""

    text: bool = False
    axis: str | None = None
    places: Mapping[Any, int] = {}  # along the axis, by label

    def values(self, key: str, rows: Sequence[Summary]) -> np.ndarray:
        """(rows,) or (rows, entries), with NaN or "" where a row does not say."""
        cells = [row.get(key) for row in rows]
        if self.text:
            return np.array([cell or "" for cell in cells], dtype=object)
        if self.axis is None:
            return np.array(cells, dtype=float)
        values = np.full((len(rows), len(self.places)), np.nan)
        for line, cell, row in zip(values, cells, rows, strict=True):
            if cell and key in BY_VARIABLE:
                line[[self.places[name] for name in row["variables"]]] = cell
            elif cell:
                line[: len(cell)] = cell
        return values


def columns(rows: Iterable[Summary]) -> dict[str, Column]:
    """Every number, text and list of numbers that the rows hold.

    Rows may differ in their variables and in the lengths of their lists; each has its own filled in.
    """
    kinds: dict[str, set[str]] = {"status": {"text"}}
    lengths: dict[str, int] = {}
    variables: dict[str, None] = {}
    for row in rows:
        variables |= dict.fromkeys(row.get("variables") or ())
        for key, cell in row.items():
            seen = kinds.setdefault(key, set())
            if cell is not None and key not in (*NOT_RESULTS, *BY_VARIABLE):
                seen.add(_kind(cell))
                lengths[key] = max(lengths.get(key, 0), len(cell) if isinstance(cell, list) else 0)
    found = {}
    for key, seen in kinds.items():
        if key in BY_VARIABLE:
            found[key] = Column(axis="variable", places={name: n for n, name in enumerate(variables)})
        elif seen == {"list"}:
            found[key] = Column(axis=f"{key}_index", places={n + 1: n for n in range(lengths[key])})
        elif key not in NOT_RESULTS and seen in (set(), {"number"}, {"text"}):
            found[key] = Column(text="text" in seen)
    return {key: column for key, column in found.items() if column.axis is None or column.places}


def _kind(cell: Any) -> str:
    if isinstance(cell, list):
        return "list" if all(isinstance(entry, NUMBERS) for entry in cell) else "other"
    return "number" if isinstance(cell, NUMBERS) else "text" if isinstance(cell, str) else "other"


def _block_rows(found: Mapping[str, Column]) -> int:
    return max(BLOCK_NUMBERS // sum(len(column.places) or 1 for column in found.values()), 1)


def _boxes(shape: tuple[int, ...], most: int) -> Iterator[tuple[tuple[int | slice, ...], tuple[int, ...]]]:
    """Boxes of at most so many cells that cover an array in C order: the index and the shape of each."""
    cut = next(axis for axis in range(len(shape)) if math.prod(shape[axis + 1 :]) <= most)
    step = most // math.prod(shape[cut + 1 :])
    for outer in np.ndindex(shape[:cut]):
        for start in range(0, shape[cut], step):
            stop = min(start + step, shape[cut])
            yield (*outer, slice(start, stop)), (stop - start, *shape[cut + 1 :])


def _filled_up(share: range, rows: Iterable[tuple[int, Summary]]) -> Iterator[Summary]:
    """A row for each of the share, whether it was computed or not."""
    computed = iter(rows)
    number, row = next(computed, (None, {}))
    for index in share:
        yield row if index == number else {"status": MISSING}
        if index == number:
            number, row = next(computed, (None, {}))


def store_rows(
    result: ResultWriter,
    command: str,
    grid: Grid,
    share: range,
    found: Mapping[str, Column],
    rows: Iterable[tuple[int, Summary]],
) -> None:
    """Write the rows with the grid as their axes; a shard, which fills no grid, has the one axis row."""
    names = {key: key for key in found} if share else {}
    if len(share) < len(grid):
        axes: dict[str, Any] = {"row": np.array(share) + 1}
    elif command == "sweep-T":
        axes = {"T": np.array(grid.axes[WINDOW], dtype=float)}
        names |= {"T": "T_reached"} if "T" in names else {}
    else:
        axes = {_axis_name(name): _labels(values) for name, values in grid.axes.items()}
    shape = tuple(map(len, axes.values()))
    inner = {column.axis: list(column.places) for column in found.values() if column.axis}
    for name, labels in {**axes, **inner}.items():
        result.axis(name, labels)
    whole = {
        key: np.empty(shape, object if found[key].text else float) for key in names if not found[key].axis
    }
    for key, name in names.items():
        if axis := found[key].axis:
            result.reserve(name, (*shape, len(inner[axis])), [*axes, axis])
    coming = _filled_up(share, rows)
    for index, box in _boxes(shape, _block_rows(found)):
        block = list(islice(coming, math.prod(box)))
        for key, name in names.items():
            values = found[key].values(key, block)
            if key in whole:
                whole[key][index] = values.reshape(box)
            else:
                result.fill(name, index, values.reshape(*box, -1))
    for key, values in whole.items():
        result.add(names[key], values, list(axes))


def _axis_name(setting: str) -> str:
    """A slash would make an HDF5 group, and a whole section's name could be that of a result."""
    return setting.replace("/", "_") + ("" if "." in setting else ".settings")


def _labels(values: Sequence[Any]) -> np.ndarray:
    if all(type(value) in (int, float) for value in values):
        numbers = np.array(values)
        return numbers.astype(float) if numbers.dtype == object else numbers  # an integer beyond 64 bits
    return np.array([as_text(value) for value in values], dtype=object)


def write_table(
    path: Path, grid: Grid, found: Mapping[str, Column], rows: Iterable[tuple[int, Summary]]
) -> None:
    """One line for each row: its number, settings and results, and last its message."""
    table = {key: column for key, column in found.items() if column.axis is None and key != "message"}
    table |= {key: column for key, column in found.items() if column.axis and key in IN_TABLE}
    table["message"] = Column(text=True)

    def lines() -> Iterator[list[Any]]:
        headings = [[f"{key}.{label}" for label in column.places] or [key] for key, column in table.items()]
        yield ["row", *grid.axes, *chain(*headings)]
        coming = iter(rows)
        while block := dict(islice(coming, _block_rows(table))):
            summaries = list(block.values())
            parts = [c.values(key, summaries).reshape(len(block), -1).tolist() for key, c in table.items()]
            for index, *results in zip(block, *parts, strict=True):
                yield [index + 1, *grid.settings(index).values(), *chain(*results)]

    with (
        atomic_path(path) as partial,
        partial.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file,
    ):
        csv.writer(file).writerows([_cell(value) for value in line] for line in lines())


def _cell(value: Any) -> str:
    """Numbers to their last digit, and text that stays text."""
    if type(value) in (int, float):
        return "" if value != value else repr(value).removesuffix(".0")
    text = as_text(value)
    return f"'{text}" if text.lstrip().startswith(FORMULA_STARTS) else text

"""JSON, .npy and .mat files to a Table."""

import io
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from nairm_cli.config.tables.table import Cell, Note, Row, Table, check_size, counts
from nairm_cli.errors import InputError
from nairm_cli.quoting import shown


def from_npy(content: bytes, file: str) -> Table:
    # The header comes first and alone: it may promise any size, or a pickle.
    stream, npy = io.BytesIO(content), np.lib.format
    try:
        read_header = (
            npy.read_array_header_1_0 if npy.read_magic(stream)[0] == 1 else npy.read_array_header_2_0
        )
        shape, fortran, dtype = read_header(stream)
    except Exception:  # NumPy passes on whatever parsing the header as Python raises
        raise InputError(f"{file} is a damaged .npy file. Save it again.") from None
    if dtype.kind not in "fiu":
        raise InputError(f"{file} holds values of type {shown(dtype)}, not real numbers. Save it as floats.")
    shape = tuple(max(length, 0) for length in shape)
    check_size(count := math.prod(shape), file)
    if len(content) < stream.tell() + count * dtype.itemsize:
        raise InputError(f"{file} is cut short. Save it again.")
    array = np.frombuffer(content, dtype, count, stream.tell())
    return _tabulate(_listed(array.reshape(shape, order="F" if fortran else "C"), file), file)


def from_mat(content: bytes, file: str) -> Table:
    """One array, or variables or a struct's fields as the columns."""
    from scipy.io import loadmat, whosmat

    try:
        listed = whosmat(io.BytesIO(content))
        check_size(sum(math.prod(shape) for _, shape, _ in listed), file)
        found = loadmat(io.BytesIO(content), simplify_cells=True)
    except NotImplementedError:
        raise InputError(f"{file} is in MATLAB's format 7.3, which is not read. Save it with -v7.") from None
    except InputError:
        raise
    except Exception:  # SciPy raises many kinds
        raise InputError(f"{file} is a damaged .mat file. Save it again, with -v7.") from None
    return _tabulate(_listed({name: found[name] for name, _, _ in listed if name in found}, file), file)


def parse_json(text: str, file: str) -> Any:
    def once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(mapping := dict(pairs)) < len(pairs):
            raise InputError(f"{file} has a name twice. Give each once.")
        return mapping

    try:
        return json.loads(text, parse_int=float, object_pairs_hook=once)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        where = f" from line {error.lineno} on" if isinstance(error, json.JSONDecodeError) else ""
        raise InputError(f"{file} is damaged: it is not JSON{where}. Correct it, or name another.") from None


def from_json(content: Any, file: str) -> Table:
    """A list, a list of rows or records, or a mapping of columns: also each orient of pandas' to_json."""
    if isinstance(content, dict) and isinstance(content.get("data"), list):
        data, names = content["data"], content.get("columns", content.get("index"))
        if isinstance(names, list):
            names = [f"{name:g}" if isinstance(name, float) else str(name) for name in names]
            rows = data if "columns" in content else [data]
            if all(isinstance(row, list) for row in rows):
                return _table(rows, names, file)
        if "schema" in content:
            content = data
    return _tabulate(content, file)


def _listed(value: Any, file: str) -> Any:
    """With lists for arrays, from which the axes of length 1 are dropped."""
    if isinstance(value, Mapping):
        return {name: _listed(item, file) for name, item in value.items()}
    if isinstance(value, np.ndarray):
        check_size(value.size, file)  # a struct's fields are not among the shapes that a .mat file lists
        if value.squeeze().ndim > 2:
            raise InputError(
                f"{file} holds an array of shape {shown(str(value.shape))}. Save a table or a row."
            )
        return value.squeeze().tolist()
    return value


def _tabulate(content: Any, file: str) -> Table:
    # A single array's or struct's own name says nothing of its entries.
    while (
        isinstance(content, dict) and len(content) == 1 and _is_plural(inner := next(iter(content.values())))
    ):
        content = inner
    if isinstance(content, dict) and content and counts(list(content)):
        content = list(content.values())
    if isinstance(content, list) and content and all(isinstance(item, dict) for item in content):
        names = list(dict.fromkeys(name for record in content for name in record))
        check_size(len(names) * len(content), file)
        return _table([[record.get(name) for name in names] for record in content], names, file)
    if not isinstance(content, dict):
        items = content if isinstance(content, list) else [content]
        return _table([item if isinstance(item, list) else [item] for item in items], [], file)

    inner = [item for item in content.values() if isinstance(item, dict)]
    if len(inner) == len(content) > 0 and all(item.keys() == inner[0].keys() for item in inner):
        rows = [[key, *(item[key] for item in inner)] for key in inner[0]]
        return _table(rows, ["", *content], file)
    columns = {name: item if isinstance(item, list) else [item] for name, item in content.items()}
    height = max(map(len, columns.values()), default=0)
    check_size(height * len(columns), file)
    for name, column in columns.items():
        if len(column) not in (1, height):
            raise InputError(
                f"{file} has {len(column)} of {shown(name)}, but {height} of another. Make them fit."
            )
    filled = [column * height if len(column) == 1 else column for column in columns.values()]
    return _table([list(row) for row in zip(*filled, strict=True)], list(columns), file)


def _is_plural(value: Any) -> bool:
    if isinstance(value, dict):
        return list(value) != ["0"]  # pandas' one column with one row
    return isinstance(value, list) and (len(value) > 1 or any(isinstance(v, list | dict) for v in value))


def _table(rows: list[list[Any]], names: list[str], file: str) -> Table:
    if not names and len(rows) > 1 and all(isinstance(cell, str) for cell in rows[0]) and len(rows[0]) > 1:
        names, rows = rows[0], rows[1:]
    body = [Row(k, [_cell(cell) for cell in row]) for k, row in enumerate(rows, 1) if row]
    return Table(file, body, [Note(0, "", names)] if names else [])


def _cell(value: Any) -> Cell:
    if isinstance(value, float | str):
        return value
    return float(value) if type(value) is int else shown(value)

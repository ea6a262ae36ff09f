"""One column of a table against its time."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from nairm_cli.config.tables.files import read_table
from nairm_cli.config.tables.labels import INDEX, TIME, Names, stem
from nairm_cli.config.tables.table import Row, Table, counts, is_numeric
from nairm_cli.errors import InputError
from nairm_cli.numerics.arrays import Array
from nairm_cli.quoting import shown, suggestion

_UNITS_OF_TIME = ("year", "month", "week", "day", "hour", "minute", "second")
OTHER_TIMES = (
    *_UNITS_OF_TIME,
    *(unit + "s" for unit in _UNITS_OF_TIME),
    "times",
    "yr",
    "date",
    "age",
    "zeit",
)


class Series(NamedTuple):
    """Finite numbers, in the file's order."""

    times: Array  # (n,)
    values: Array  # (n,)
    lines: list[int]  # where each pair stands in the file


def read_series(
    path: Path, name: str = "", column: str | int | None = None, content: bytes | None = None
) -> Series:
    """The values of the input with this name, against time.

    column is a name in the header, or a number from 1. By default it is the column named as the input is,
    or else the first beside the time. The time is the column named so, or else the first. Neither an
    index nor a column of remarks counts for those defaults.
    """
    table = read_table(path, content)
    if len(table.rows) == 2 < table.width and not table.above and all(map(is_numeric, table.rows[0].cells)):
        # Two rows, as savetxt(file, (t, F)) writes.
        lying = [Row(table.rows[0].line, table.column(j)) for j in range(table.width)]
        table = Table(table.file, lying, separator=table.separator) if column is None else table
    header = _header(table, column if isinstance(column, str) else name)
    numeric = [j for j in range(table.width) if _holds_numbers(table, j)]
    if header and len(numeric) > 2 and stem(header[0]) in INDEX and counts(table.column(0)):
        numeric = numeric[1:]
    wanted = _named(table, header, name, column)
    stems = {j: stem(label) for j, label in enumerate(header) if j != wanted}
    timed = [j for words in (TIME, OTHER_TIMES) for j, word in stems.items() if word in words]
    time = next(
        (j for j in [*sorted(timed, key=lambda j: j not in numeric), *numeric, 0] if j != wanted), None
    )
    if wanted is None:
        others = [j for j in numeric if j != time and (j > 0 or stems.get(0, "?") not in INDEX)]
        wanted = next(iter(others), 1 if time == 0 and max(table.width, len(header)) > 1 else None)
    if time is None or wanted is None:
        raise InputError(f"{table.file} needs two columns of numbers: the time, and the value at that time.")
    lines = [row.line for row in table.rows]
    cells = [pair for j in (time, wanted) for pair in zip(lines, table.column(j), strict=True)]
    if isinstance(first := cells[0][1], str) and not is_numeric(first) and sum(map(first.count, "-/:.")) > 1:
        raise InputError(
            f"{table.at(lines[0])} has the time {shown(first)}. Give times as numbers, in the model's unit."
        )
    times, values = np.array(table.numbers(cells)).reshape(2, -1)
    return Series(times, values, lines)


def _holds_numbers(table: Table, j: int) -> bool:
    return any(map(is_numeric, table.column(j)))


def _header(table: Table, name: str) -> list[str]:
    """The line that names the input or the time; else the nearest with a name for each column."""
    lines = [table.names(note) for note in table.above]
    fitting = [names for names in lines if len(names) >= table.width]
    ranked = [names for names in fitting if name and Names([name]).count(names)]
    ranked += [names for names in fitting if any(stem(label) in (*TIME, *OTHER_TIMES) for label in names)]
    ranked += [names for names in lines if len(names) > 1 and not table.above[lines.index(names)].comment]
    return next(iter(ranked + fitting), [])


def _named(table: Table, header: list[str], name: str, column: str | int | None) -> int | None:
    """The column that was asked for, or that has the input's name."""
    if isinstance(column, int):
        if not 1 <= column <= table.width:
            raise InputError(f"{table.file} has {table.width} columns, so none is number {column}.")
        return column - 1
    wanted = column or name
    found = [j for j, label in enumerate(header) if label == wanted]
    found = found or [j for j, label in enumerate(header) if wanted and Names([wanted])(label)]
    if column is None:
        found = [j for j in found if j > 0 or stem(header[j]) not in TIME or header[j] == name != "t"]
    if len(found) > 1:
        raise InputError(f"{table.file} has {len(found)} columns named {shown(wanted)}. Give one's number.")
    if column is not None and not found:
        hint = suggestion(column, filter(None, header), "It has") or " It has no header: give a number."
        raise InputError(f"{table.file} has no column {shown(column)}.{hint}")
    return found[0] if found else None

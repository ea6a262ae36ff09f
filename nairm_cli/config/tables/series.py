"""One column of a table against its time."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from nairm_cli.config.tables.files import read_table
from nairm_cli.config.tables.labels import INDEX, REMARKS, TIME, Names, stem
from nairm_cli.config.tables.table import Note, Row, Table, counts, is_numeric, number_in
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
TIMES = (*TIME, *OTHER_TIMES)
MISSING = (-99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999, 999.9, 9999, 9999.9, 99999)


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
    table = _upright(read_table(path, content), column)
    header = _header(table, column if isinstance(column, str) else name)
    _check_widths(table, header)
    time, wanted = _columns(table, header, _named(table, header, name, column))
    lines = [row.line for row in table.rows]
    cells = [pair for j in (time, wanted) for pair in zip(lines, table.column(j), strict=True)]
    if isinstance(first := cells[0][1], str) and not is_numeric(first) and sum(map(first.count, "-/:.")) > 1:
        raise InputError(
            f"{table.at(lines[0])} has the time {shown(first)}. Give times as numbers, in the model's unit."
        )
    times, values = np.array(table.numbers(cells)).reshape(2, -1)
    _check_for_gaps(table, values)
    return Series(times, values, lines)


def _upright(table: Table, column: str | int | None) -> Table:
    """With a column for each quantity, if it has rows: labelled ones, or the two of savetxt(file, (t, F))."""
    firsts, line = table.column(0), table.rows[0].line
    labelled = not any(map(is_numeric, firsts)) and any(stem(str(cell)) in TIMES for cell in firsts)
    if not (labelled or (len(firsts) == 2 < table.width and not table.above and column is None)):
        return table
    rows = [Row(line, table.column(j)) for j in range(labelled, table.width)]
    above = [Note(line, "", list(map(str, firsts)))] * labelled
    return Table(table.file, rows, above, separator=table.separator)


def _check_widths(table: Table, header: list[str]) -> None:
    """A number beyond the last column is part of one that was split, as at a decimal comma."""
    width = len(header) if len(header) > 1 else min(len(row.cells) for row in table.rows)
    for line, cells, _ in table.rows:
        if width > 1 and any(map(is_numeric, cells[width:])):
            raise InputError(
                f"{table.at(line)} has more numbers than the table's {width} columns. "
                "Name each column, and save numbers with decimal points and without spaces."
            )


def _columns(table: Table, header: list[str], wanted: int | None) -> tuple[int, int]:
    """Those of the time and of the values."""
    numeric = [j for j in range(table.width) if _holds_numbers(table, j)]
    stems = {j: stem(label) for j, label in enumerate(header) if j != wanted}
    timed = [j for words in (TIME, OTHER_TIMES) for j, word in stems.items() if word in words]
    if (
        stems.get(0) in INDEX
        and 0 in numeric
        and (timed or (len(numeric) > 2 and _is_index(table, numeric[1])))
    ):
        numeric = numeric[1:]
    times = [*sorted(timed, key=lambda j: j not in numeric), *numeric * (len(numeric) > 1), 0]
    time = next((j for j in times if j != wanted), None)
    if wanted is None:
        # A column that has a name but no values is refused by its cells, not passed over.
        empty = [
            j
            for j, word in stems.items()
            if word and not REMARKS.fullmatch(word) and set(table.column(j)) == {""}
        ]
        others = [j for j in sorted(numeric + empty) if j != time]
        wanted = next(iter(others), 1 if time == 0 < table.width - 1 else None)
    if time is None or wanted is None:
        raise InputError(f"{table.file} needs two columns of numbers: the time, and the value at that time.")
    return time, wanted


def _is_index(table: Table, following: int) -> bool:
    """Whether the unnamed first column only numbers the rows: pandas may write the time there too."""
    steps = np.diff([number_in(cell) or 0.0 for cell in table.column(following)])
    first = table.column(0)
    if not (all(str(cell).isdigit() for cell in first) and ((steps >= 0).all() or (steps <= 0).all())):
        return False
    if not counts(first):
        raise InputError(
            f"{table.file} may have its time in column 1 or {following + 1}. Name that column t."
        )
    return True


def _check_for_gaps(table: Table, values: Array) -> None:
    """Archives of measurements mark a missing value as −999 or the like."""
    marked = np.isin(values, MISSING)
    if marked.any() and not marked.all():
        k, rest = int(marked.argmax()), values[~marked]
        if abs(values[k]) > 2 * np.abs(rest).max() or values[k] < 0 < rest.min():
            raise InputError(
                f"{table.at(table.rows[k].line)} has {values[k]:g}, which marks a missing value. Remove that "
                "row; or, if it is a measurement, change its last digit."
            )


def _holds_numbers(table: Table, j: int) -> bool:
    return any(map(is_numeric, table.column(j)))


def _header(table: Table, name: str) -> list[str]:
    """The line that names the input or the time; else the nearest with a name for each column."""
    lines = [table.names(note) for note in table.above]
    fitting = [names for names in lines if len(names) >= table.width]
    ranked = [names for names in fitting if name and Names([name]).count(names)]
    ranked += [names for names in fitting if any(stem(label) in TIMES for label in names)]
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

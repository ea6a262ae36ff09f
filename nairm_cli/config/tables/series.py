"""One column of a table against its time. A column is taken only if it is named, or if no other could be."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nairm_cli.algorithms.spelling import listed
from nairm_cli.config.tables.files import read_table
from nairm_cli.config.tables.labels import INDEX, REMARKS, TIME, Names, stem
from nairm_cli.config.tables.misreadings import check_dates, check_gaps, check_rows, check_units
from nairm_cli.config.tables.table import Note, Row, Table, counts, is_numeric, number_in
from nairm_cli.errors import InputError
from nairm_cli.numerics.arrays import Array
from nairm_cli.quoting import MOST_LISTED, shown, suggestion

TIMES = re.compile(
    r"t|(?:decimal[ _]?)?(?:(?:time|year|month|week|day|hour|minute|second)s?|yr|date|age|zeit)"
)
_QUANTITY = re.compile(r"\W*\d")  # also 0.9 mm, 90% and <0.1, which are refused and not passed over
_BLANK = re.compile(r"\W*(?:n/?a|null|none)?", re.IGNORECASE)

Choice = str | int | None  # a name in the header, or a number from 1


class Series(NamedTuple):
    """Finite numbers, in the file's order."""

    times: Array  # (n,)
    values: Array  # (n,)
    lines: list[int]  # where each pair stands in the file
    columns: str  # which were read, in words


def read_series(
    path: Path,
    name: str = "",
    column: Choice = None,
    time: Choice = None,
    content: bytes | None = None,
    *,
    or_first: bool = False,
) -> Series:
    """The values of the input with this name, against time.

    By default the column is the one named as the input is, or the only one beside the time; with or_first,
    the first of several. The time is the column named so, or else the first that is no index.
    """
    table = _upright(read_table(path, content), column, time)
    header = _header(table, column if isinstance(column, str) else name, time)
    wanted, when = _chosen(table, header, column), _chosen(table, header, time)
    if wanted is None:
        wanted = _only(
            table, name, [j for j in _called(header, name) if _may_be_values(header, j, name, when)]
        )
    check_rows(table, header, by_name=wanted is not None and not isinstance(column, int))
    quantities = [j for j in range(table.width) if j != wanted and _holds_quantities(table, j)]
    if when is None:
        when = _time(table, header, quantities, wanted, or_first)
    if wanted is None:
        wanted = _values(table, header, quantities, when, or_first)
    if when == wanted:
        raise InputError(
            f"{table.file} needs two columns: {_title(header, when)} cannot be the time and the values."
        )

    lines = [row.line for row in table.rows]
    check_dates(table, when, named=time is not None)
    cells = [pair for j in (when, wanted) for pair in zip(lines, table.column(j), strict=True)]
    columns = f"{_title(header, wanted)} against {_title(header, when)}"
    try:
        times, values = np.array(table.numbers(cells)).reshape(2, -1)
    except InputError as error:
        raise InputError(f"{error} The input is {columns}.") from None
    check_gaps(table, values)
    check_units(table, header, wanted)
    return Series(times, values, lines, columns)


def _upright(table: Table, column: Choice, time: Choice) -> Table:
    """With a column for each quantity, if it has rows: labelled ones, or the two of savetxt(file, (t, F))."""
    firsts, line = table.column(0), table.rows[0].line
    labelled = not any(map(is_numeric, firsts)) and _names_time(list(map(str, firsts)), time)
    if not (labelled or (len(firsts) == 2 < table.width and not table.above and column is time is None)):
        return table
    rows = [Row(line, table.column(j)) for j in range(labelled, table.width)]
    above = [Note(line, "", list(map(str, firsts)))] * labelled
    return Table(table.file, rows, above, separator=table.separator)


def _names_time(labels: list[str], time: Choice) -> bool:
    return time in labels or any(TIMES.fullmatch(stem(label)) for label in labels)


def _header(table: Table, name: str, time: Choice) -> list[str]:
    """The line that names the input or the time; else the nearest with a name for each column."""
    lines = [table.names(note) for note in table.above]
    fitting = [names for names in lines if len(names) >= table.width]
    ranked = [names for names in fitting if _called(names, name)]
    ranked += [names for names in fitting if _names_time(names, time)]
    ranked += [
        names for names, note in zip(lines, table.above, strict=True) if names[1:] and not note.comment
    ]
    return next(iter(ranked + fitting), [])


def _called(header: list[str], name: str) -> list[int]:
    """The columns with exactly this name, or else with it in another case or with a unit."""
    exact, matches = [j for j, label in enumerate(header) if name and label == name], Names([name])
    return exact or [j for j, label in enumerate(header) if name and matches(label)]


def _may_be_values(header: list[str], j: int, name: str, when: int | None) -> bool:
    """An input T is not the first column t."""
    return j != when and (j > 0 or stem(header[j]) not in TIME or header[j] == name != "t")


def _only(table: Table, name: str, found: list[int]) -> int | None:
    if len(found) > 1:
        raise InputError(f"{table.file} has {len(found)} columns named {shown(name)}. Give one's number.")
    return found[0] if found else None


def _chosen(table: Table, header: list[str], choice: Choice) -> int | None:
    if isinstance(choice, int) and not 1 <= choice <= table.width:
        raise InputError(f"{table.file} has {table.width} columns, so none is number {choice}.")
    if not isinstance(choice, str):
        return None if choice is None else choice - 1
    if not (found := _called(header, choice)):
        hint = suggestion(choice, filter(None, header), "It has") or " It has no header: give a number."
        raise InputError(f"{table.file} has no column {shown(choice)}.{hint}")
    return _only(table, choice, found)


def _time(table: Table, header: list[str], quantities: list[int], wanted: int | None, or_first: bool) -> int:
    timed = [j for j, label in enumerate(header) if j != wanted and TIMES.fullmatch(stem(label))]
    timed = [j for j in timed if any(map(is_numeric, table.column(j)))] or timed
    if timed := [j for j in timed if stem(header[j]) in TIME][:1] or timed:
        rivals = [j for j in timed[1:] if len(set(table.column(j))) > 1]  # such as the month beside the year
        if rivals and not or_first and (wanted is not None or len(quantities) > 2):
            raise _several(table, header, [timed[0], *rivals], "the time", "time")
        return timed[0]
    if len(quantities) + (wanted is not None) > 2 and _is_index(table, header, wanted, *quantities[:2]):
        return quantities[1]
    return next(iter(quantities), 0)


def _is_index(table: Table, header: list[str], wanted: int | None, j: int, following: int) -> bool:
    """Whether an unnamed first column only numbers the rows: pandas may write the time there too."""
    if not (j == 0 and _stem(header, 0) in INDEX and all(str(cell).isdigit() for cell in table.column(0))):
        return False
    steps = np.diff([number_in(cell) or 0.0 for cell in table.column(following)])
    ordered = bool((steps >= 0).all() or (steps <= 0).all())
    if ordered and not (counts(table.column(0)) and (wanted is None or following < wanted)):
        raise _several(table, header, [0, following], "the time", "time")
    return ordered


def _values(table: Table, header: list[str], quantities: list[int], when: int, or_first: bool) -> int:
    index = 0 if _stem(header, 0) in INDEX else None
    others = [j for j in quantities if j not in (when, index) and not table.holds_dates(j)]
    # A named column without values is not passed over for a later one.
    others[:0] = [
        j
        for j in range(others[0] if others else 0)
        if j not in (when, index) and header[j : j + 1] > [""] and not REMARKS.fullmatch(_stem(header, j))
        if all(_BLANK.fullmatch(str(cell)) for cell in table.column(j))
    ]
    if not others and not when == 0 < table.width - 1:
        raise InputError(f"{table.file} needs two columns of numbers: the time, and the value at that time.")
    rivals = [j for j in others[1:] if not REMARKS.fullmatch(_stem(header, j))]
    if rivals and not or_first:
        raise _several(table, header, [others[0], *rivals], "the values", "column")
    return others[0] if others else 1


def _holds_quantities(table: Table, j: int) -> bool:
    return any(is_numeric(cell) or _QUANTITY.match(str(cell)) for cell in table.column(j))


def _stem(header: list[str], j: int) -> str:
    return stem(header[j]) if j < len(header) else "?"


def _title(header: list[str], j: int) -> str:
    return f"column {j + 1}" + (f" ({shown(header[j])})" if header[j : j + 1] > [""] else "")


def _several(table: Table, header: list[str], columns: list[int], what: str, key: str) -> InputError:
    titles = listed([_title(header, j) for j in columns[:MOST_LISTED]], "or")
    return InputError(f"{table.file} may have {what} in {titles}. Give its name or number as the key {key}.")

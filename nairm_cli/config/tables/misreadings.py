"""Refusing a series whose cells are numbers, but not the numbers that were meant."""

import re

import numpy as np

from nairm_cli.config.tables.labels import stem
from nairm_cli.config.tables.table import MEANT_AS_NUMBER, SPACE, Cell, Table, is_numeric, number_in
from nairm_cli.errors import InputError
from nairm_cli.numerics.arrays import Array
from nairm_cli.quoting import shown

MISSING = (-99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999, 999.9, 9999, 9999.9, 99999)
PREFIXES = "pnuµμmckMG"  # of units

_MONTH, _DAY = "(0[1-9]|1[0-2])", r"(0[1-9]|[12]\d|3[01])"
_DAY_OF_YEAR, _CLOCK = r"(?!000)([0-2]\d\d|3[0-5]\d|36[0-6])", r"([01]\d|2[0-4])([0-5]\d){0,2}"
# 200001, 20000131, 200001311200 and 2000031; and 2000.01, where October is 2000.1
_DIGITS_OF_DATE = re.compile(rf"(1[6-9]|2[0-2])\d\d({_MONTH}({_DAY}({_CLOCK})?)?|{_DAY_OF_YEAR})")
_YEAR_DOT_MONTH = re.compile(rf"(1[6-9]|2[0-2])\d\d\.({_MONTH}|1)")


def check_rows(table: Table, header: list[str], by_name: bool) -> None:
    """Each number must stand under its own name. Spaces leave no trace of an empty cell."""
    width = len(header) if len(header) > 1 else min(len(row.cells) for row in table.rows)
    least = width if len(header) > 1 else table.width
    spaced = table.separator == SPACE
    numeric = [j for j in range(table.width) if spaced and any(map(is_numeric, table.column(j)))]
    unfilled = by_name and any(note.cells == header and not note.comment for note in table.above)
    for line, cells, _ in table.rows if spaced else ():
        shifted = len(cells) < table.width and not all(_is_filled(cells, j) for j in numeric if j < least)
        if shifted or (unfilled and table.width < width):
            raise InputError(
                f"{table.at(line)} is a short row, and spaces do not show which cell is empty. "
                "Remove the row, write NaN in the gap, or separate the cells by commas."
            )
    for line, cells, _ in table.rows if width > 1 else ():
        if any(map(is_numeric, cells[width:])):  # part of one that was split, as at a decimal comma
            raise InputError(
                f"{table.at(line)} has more numbers than the table's {width} columns. Name each column, fill "
                "each row, and save numbers with decimal points and without spaces."
            )


def _is_filled(cells: list[Cell], j: int) -> bool:
    return j < len(cells) and (is_numeric(cells[j]) or bool(MEANT_AS_NUMBER.match(str(cells[j]))))


def check_dates(table: Table, j: int, named: bool) -> None:
    """From 20000131 to 20000201 is one day, not 70. Evenly spaced numbers are times, if named as such."""
    cells, dated = table.column(j), table.holds_dates(j)
    for form, may_be_even in ((_DIGITS_OF_DATE, named), (_YEAR_DOT_MONTH, True)):
        if all(form.fullmatch(f"{number_in(cell) or 0:.15g}") for cell in cells):
            steps = np.diff([number_in(cell) or 0 for cell in cells])
            dated = not (may_be_even and np.allclose(steps, steps[:1]))
    if dated:
        raise InputError(
            f"{table.at(table.rows[0].line)} has the date {shown(cells[0])}. Give times as numbers in the "
            "model's unit, such as days since the start, and name their column as the key time."
        )


def check_gaps(table: Table, values: Array) -> None:
    """Archives of measurements mark a missing value as −999 or the like."""
    marked = np.isin(values, MISSING)
    if marked.any() and not marked.all():
        k, rest = int(marked.argmax()), values[~marked]
        if abs(values[k]) > 2 * np.abs(rest).max() or values[k] < 0 < rest.min():
            raise InputError(
                f"{table.at(table.rows[k].line)} has {values[k]:g}, which marks a missing value. Remove that "
                "row; or, if it is a measurement, change its last digit."
            )


def check_units(table: Table, header: list[str], j: int) -> None:
    """The words after the values must not be several units: so headed, or one with several prefixes."""
    words = {cell for cell in set(table.column(j + 1)) if isinstance(cell, str) and cell[:1].isalpha()}
    label = stem(header[j + 1]) if j + 1 < len(header) else ""
    bases = {word[1:] if word[1:] and word[0] in PREFIXES else word for word in words}
    if len(words) > 1 and (label in ("unit", "units") or (not label and len(bases) == 1)):
        first, second, *_ = map(shown, sorted(words))
        raise InputError(f"{table.file} has values in {first} and in {second}. Convert them to one unit.")

"""A file's rows of cells, with the text around them, and the numbers in those cells."""

import csv
import math
import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from nairm_cli.algorithms.spelling import MINUS_SIGNS, read_number
from nairm_cli.config.limits import MAX_CELLS
from nairm_cli.config.text import UNREADABLE
from nairm_cli.errors import InputError
from nairm_cli.quoting import shown

Cell = str | float
SPACE = " "  # as a separator, any run of blanks
SEPARATORS = (";", "\t", ",", "|", SPACE)

# A cell like this is data, right or wrong. To skip it as a title or a remark would shift all the rest.
MEANT_AS_NUMBER = re.compile(
    rf"(?!1/[^\W\d]|10\^|\d+ \w+ )[-+{MINUS_SIGNS}.,(<>~≈]*\d"
    r"|(?:#[A-Z/0]+[!?]?|#+|(?i:n/?a|null|none))$"
)
_SIGN = f"[-+{MINUS_SIGNS}]?"
_THOUSANDS = re.compile(rf"{_SIGN}[1-9][0-9]{{0,2}}([ '’.,])[0-9]{{3}}(?:\1[0-9]{{3}})*(?:(?!\1)[.,][0-9]+)?")
_EITHER = re.compile(rf"{_SIGN}[1-9][0-9]{{0,2}}[.,][0-9]{{3}}")  # 1,234 may be 1234 or 1.234
_WORD = re.compile(r'"[^"]*"|(?:[^\s(\[]|\s*[(\[][^()\[\]]{0,40}[)\]])+|\S+')  # c [mM] is one
# 1.5 × 10−3, 1.5 e-3, 8 / 3, 5 % and - 3 stay whole, lest a part be read and the rest taken for a remark.
_SPACED_CELL = re.compile(
    rf'"[^"]*"|(?:[{MINUS_SIGNS}-] +(?=[\d.]))?\S+'
    rf"(?:(?<=\d)(?: +[×xX*·/^] *\d\S*| +[eE]{_SIGN}\d+(?!\S)| +%)|(?<=\d[×xX*·/^]) +\d\S*)*"
)
_UNIT = re.compile(r"[(\[][^()\[\]]*[)\]]|\S+")


class Row(NamedTuple):
    line: int  # in the file; or the row's number, if the file has no lines
    cells: list[Cell]  # without the empty ones at its end
    remark: str = ""  # a comment after them


class Note(NamedTuple):
    """A line above or below the numbers: a title, a comment, the names of the columns or their units."""

    line: int
    text: str
    cells: list[str]  # as the separator of the numbers splits it
    comment: bool = False

    def split(self, width: int) -> list[str]:
        """Its cells. Whoever types a header may separate it otherwise, so any way that fits is taken."""
        if len(self.cells) == width or not self.text:
            return self.cells
        if len(self.cells) > 1 and not self.comment and self.cells != split(self.text, SPACE):
            return self.cells
        ways = [split(self.text, mark) for mark in SEPARATORS[:-1] if mark in self.text]
        ways += [re.split(r"\s{2,}", self.text), _words(_WORD, self.text), _words(_UNIT, self.text)]
        return next((way for way in ways if len(way) == width), self.cells)


@dataclass
class Table:
    """Which of the notes names the columns is for the reader to say, who knows the names to look for."""

    file: str
    rows: list[Row]
    above: list[Note] = field(default_factory=list)  # the nearest first
    below: list[Note] = field(default_factory=list)
    gaps: list[int] = field(default_factory=list)  # empty lines between the rows
    separator: str | None = None  # None unless the file is text
    row_names: bool = False  # whether the first cell is quoted, as in R's write.table, which gives it no name
    two_or_one: tuple[int, str] | None = None  # the first line like 0,5 if commas were taken to separate

    @cached_property
    def width(self) -> int:
        return max((len(row.cells) for row in self.rows), default=0)

    def at(self, line: int) -> str:
        """How a message about this line starts."""
        return f"{self.file}:{line}" if self.separator else self.file

    def column(self, j: int) -> list[Cell]:
        return [row.cells[j] if j < len(row.cells) else "" for row in self.rows]

    def holds_dates(self, j: int) -> bool:
        """Whether the column begins with the like of 2000-01-31 or 12:30:00."""
        first = "".join(map(str, self.rows[0].cells[j : j + 1]))
        return not is_numeric(first) and bool(re.search(r"\d([-/:.])\w+\1\d", first))

    def names(self, note: Note) -> list[str]:
        """The note as a header. It may be shorter or longer than the rows."""
        names = note.split(self.width)
        if self.row_names and len(names) == self.width - 1 and is_numeric(self.rows[0].cells[-1]):
            return ["", *names]
        return names

    def numbers(self, cells: list[tuple[int, Cell]]) -> list[float]:
        """The finite numbers in these (line, cell), which must agree on their decimal mark."""
        texts = [cell for _, cell in cells if isinstance(cell, str)]
        marks = ""
        if any("," in text for text in texts):
            sure = (text for text in texts if not _EITHER.fullmatch(text))
            marks = (
                "".join({max(",.", key=text.rfind) for text in sure if "," in text or "." in text}) or ",."
            )
        return [self._number(line, cell, marks) for line, cell in cells]

    def _number(self, line: int, cell: Cell, marks: str) -> float:
        """marks holds the decimal marks in use, if any cell has a comma."""
        if isinstance(cell, str) and marks and _EITHER.fullmatch(cell) and marks != cell[-4]:
            if marks != "." or self.separator != ",":
                what = "comma" if "," in cell else "point"
                raise InputError(
                    f"{self.at(line)} has {cell}: a decimal {what}, or thousands? "
                    "Save it with decimal points, and no marks between thousands."
                )
            cell = cell.replace(",", "")
        number = number_in(cell)
        if number is None or not math.isfinite(number):
            what = "something that is not text" if UNREADABLE in str(cell) else shown(cell)
            raise InputError(
                f"{self.at(line)} has {'an empty cell' if cell == '' else what} where a finite number "
                f"should be{'' if self.separator else f', at number {line}'}. Correct it."
            )
        return number


def check_size(count: int, file: str) -> None:
    if count > MAX_CELLS:
        raise InputError(f"{file} holds more than the limit of {MAX_CELLS:,} cells. Is it the right file?")


def split(text: str, separator: str) -> list[str]:
    """The cells of a line, without quotes, and without the empty ones with which a spreadsheet pads it."""
    if separator == SPACE:
        cells = _SPACED_CELL.findall(text)
    elif '"' in text:
        try:
            cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [text]
    else:
        cells = text.split(separator)
    cells = [_unquoted(cell.strip()) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _words(pattern: re.Pattern[str], text: str) -> list[str]:
    return [_unquoted(word.strip()) for word in pattern.findall(text)]


def _unquoted(cell: str) -> str:
    if cell[:1] not in ('"', "'"):
        return cell  # x' keeps its prime
    return (cell[1:-1] if cell[-1] == cell[0] else cell[1:]).strip()  # a spreadsheet marks text as '0.5


def number_in(cell: Cell) -> float | None:
    """The number in a cell, where a comma is a decimal one unless it plainly marks thousands."""
    if not isinstance(cell, str):
        return cell
    number = read_number(cell)
    if number is None:
        if not _EITHER.fullmatch(cell) and (grouped := _THOUSANDS.fullmatch(cell)):
            cell = cell.replace(grouped[1], "")
        number = read_number(cell.replace(",", ".")) if cell[:1] != "," != cell[-1:] else None
    return None if number is None else float(number)


def is_numeric(cell: Cell) -> bool:
    return number_in(cell) is not None


def counts(cells: list[Cell], starts: tuple[int, ...] = (0, 1)) -> bool:
    """Whether these are 0, 1, 2… or 1, 2, 3…, written as whole numbers, as an index is."""
    return any(all(cell == str(k) for k, cell in enumerate(cells, start)) for start in starts)

"""Text to a Table: finding the separator, and where the titles end and the numbers begin."""

import re

from nairm_cli.algorithms.spelling import MINUS_SIGNS
from nairm_cli.config.tables.table import (
    MEANT_AS_NUMBER,
    SEPARATORS,
    SPACE,
    Note,
    Row,
    Table,
    check_size,
    counts,
    is_numeric,
    split,
)

SAMPLED_LINES = 50  # from the end, to find the separator: a title may hold any punctuation
SAMPLED_LETTERS = 2000  # of each

# Not a spreadsheet's #N/A, and not 5%.
_COMMENT = re.compile(
    r"(?:^|\s)#+(?:\s|$)|^\s*%+(?:\s|$)|\s%+\s(?=\s*\S)|^(?!#[A-Z/0]+[!?]?(?:[,;\s]|$))[#%]+(?=[^\W\d])|^//"
)
_DECIMAL_COMMA = re.compile(rf"[-+{MINUS_SIGNS}]?[0-9]+,[0-9]+(?:[eE][-+]?[0-9]+)?")
# What Python, MATLAB, Julia and R put around a list of numbers.
_OPENING = re.compile(
    r"^\[\d+\] +|^(?:\w+ *(?:=|<-) *)?(?:[\w.]+\((?=\[)|c(?=\())?[\[({][\[ ]*(?=[-+.\d−]|$)"
)
_ACCOUNTED = re.compile(r"\(\d[\d.]*(?:,\d+)?\)")  # a negative number, in some spreadsheets
_PAIR = re.compile(r"""\s*["']?([^\s:=,;"'][^:=,;"]*?)"?\s*[:=]\s*([^\s:=;]+?)(?:\s*;|,(?!\d)|\s|$)""")


def from_text(text: str, file: str) -> Table:
    """The table in this text. It has no rows if the text has no numbers."""
    lines, remarks = [], {}
    # Padding is cut down, as patterns would take quadratic time over it.
    for number, line in enumerate(re.sub(" {3,}", "  ", text).split("\n"), 1):
        if "#" in line or "%" in line or "//" in line:
            line, *remark = _COMMENT.split(line, maxsplit=1)
            if remark:
                remarks[number] = remark[0].strip()
        lines.append("" if re.fullmatch(r'"?sep=."?\s*', line) else _without_brackets(line))
    sample = [line[:SAMPLED_LETTERS] for line in lines if line.strip(' \t,;"')][-SAMPLED_LINES:]
    paired = bool(sample) and bool(_pairs(sample[-1].rpartition(",")[0] or sample[-1]) or _pairs(sample[-1]))
    separator = _separator(sample)
    cells_in = (
        (lambda line: len(line.split())) if separator == SPACE else (lambda line: line.count(separator) + 1)
    )
    check_size(sum(map(cells_in, filter(None, lines))), file)

    rows = []
    for number, line in enumerate(lines, 1):
        for cells in (paired and _pairs(line)) or [split(line, separator)]:
            if cells:
                rows.append(Row(number, list(cells), remarks.get(number, "")))
    first, last = _extent(rows)
    body = rows[first:last]
    notes = [
        Note(n, lines[n - 1].strip(), list(map(str, cells))) for n, cells, _ in rows[:first] + rows[last:]
    ]
    notes += [
        Note(n, words, split(words, separator), True)
        for n, words in remarks.items()
        if words and not lines[n - 1].strip()
    ]
    if not body:
        return Table(file, [], notes, separator=separator)
    top, filled = body[0].line, {row.line for row in body} | remarks.keys()
    doubtful = ((row.line, lines[row.line - 1].strip()) for row in body)
    return Table(
        file,
        body,
        above=sorted((note for note in notes if note.line < top), reverse=True),
        below=[note for note in notes if note.line > top],
        gaps=[n for n in range(top - (top > 1 and lines[top - 2] == '""'), body[-1].line) if n not in filled],
        separator=separator,
        row_names=lines[top - 1].lstrip().startswith('"'),
        two_or_one=next(
            (line for line in doubtful if separator == "," and _DECIMAL_COMMA.fullmatch(line[1])), None
        ),
    )


def _without_brackets(line: str) -> str:
    line = line.rstrip()
    bare = line.lstrip(" ")
    if (opening := _OPENING.match(bare)) and not _ACCOUNTED.fullmatch(bare):
        inside = re.sub(r"[\])}][\])}'; ]*$", "", bare[opening.end() :]).rstrip("; ")
        if not re.search(r"[\])}]", inside):  # as it would be in c(0) = 3
            return inside
    return line.rstrip("])}; ") if "[" not in line and "(" not in line and "{" not in line else line


def _pairs(line: str) -> list[list[str]]:
    """The names and numbers of a line such as a = 1, b = 2 or c: 3; none if it is anything else."""
    line, pairs, place = line.strip(" {}"), [], 0
    while match := _PAIR.match(line, place):
        name = match[1].strip()
        pairs.append([name[:-1] if match[0].lstrip()[0] == "'" else name, match[2]])
        place = match.end()
    return pairs if place == len(line) and any(is_numeric(value) for _, value in pairs) else []


def _separator(lines: list[str]) -> str:
    """The mark that leaves most digits in cells that are numbers, among those that split a line of data."""

    def digits(mark: str) -> int:
        rows = [split(line, mark) for line in lines]
        numbers = ["".join(filter(is_numeric, cells)) for cells in rows]
        used = (
            found and (len(cells) > 1 or line.rstrip().endswith(mark))
            for line, cells, found in zip(lines, rows, numbers, strict=True)
        )
        return sum(map(str.isdigit, "".join(numbers))) if mark == SPACE or any(used) else -1

    best = max(SEPARATORS, key=digits)
    # One slip in a short file must not turn its cells into words: about 1,2,3
    return "," if best == SPACE and lines and re.search(r"\d,[-+\d.]+,", lines[-1]) else best


def _extent(rows: list[Row]) -> tuple[int, int]:
    """The rows of data, as a slice. A doubtful row is among them, to be refused and not skipped."""
    headed = {
        k for k, row in enumerate(rows[:-1]) if row.cells[0] == "" and _counts_columns(row, rows[k + 1])
    }

    def holds_number(k: int) -> bool:
        cells = map(str, rows[k].cells)
        return k not in headed and any(is_numeric(cell) or MEANT_AS_NUMBER.match(cell) for cell in cells)

    def is_data(k: int) -> bool:
        cells = rows[k].cells
        if k in headed:
            return False
        if is_numeric(cells[0]) or MEANT_AS_NUMBER.match(str(cells[0])):
            return True
        return sum(map(is_numeric, cells)) >= max(2, len(cells) / 2)

    # Without such a row, the data are lines of a name and a number, back to the last line of text.
    first = next((k for k in range(len(rows)) if is_data(k)), None)
    labelled = first is None
    if first is None:
        first = next((k for k in reversed(range(len(rows))) if holds_number(k)), len(rows))
    last = len(rows)
    while last - 1 > first and not (holds_number(last - 1) or is_data(last - 1)):
        last -= 1
    if last < len(rows) and rows[last].line == rows[last - 1].line + 1:
        footer = " ".join(map(str, rows[last].cells))
        last = last if ":" in footer or footer.count(" ") > len(rows[first].cells) else len(rows)
    while 0 < first < len(rows) and holds_number(first - 1):
        cells, width = rows[first - 1].cells, len(rows[first].cells)
        if not labelled and len(cells) != width and not (len(cells) == width + 1 and "." in str(cells[-1])):
            break  # a title such as Run 7, unlike circa 0.5
        first -= 1
    return first, last


def _counts_columns(row: Row, below: Row) -> bool:
    """Whether this is the header that pandas gives columns without names: ,0,1,2"""
    return below.cells[0] != "" and counts(row.cells[1:], (0,))

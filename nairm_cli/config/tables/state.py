"""One state from a table. Names in the file are matched with the variables, or the file is refused."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from nairm_cli.config.tables.labels import INDEX, REMARKS, TIME, Names, bare, stem
from nairm_cli.config.tables.table import Cell, Note, Table, counts, is_numeric
from nairm_cli.config.text import UNREADABLE
from nairm_cli.errors import InputError
from nairm_cli.quoting import shown, suggestion

HOW_TO_SAVE = "Save one state, as one row or one column."
# Words that make a line a title, though it has as many words as the state has numbers.
PROSE = {"of", "on", "at", "for", "the", "from", "with", "state", "initial", "values", "saved", "run", "data"}

_AUTOMATIC = re.compile(r"(?:Var|V|Column ?|col_?|Unnamed: )?(\d+)")  # what tools call columns without names
_LABEL = re.compile(r"[^\W\d][^\s:]*(?<![.,])")  # also Ca2+ and x-pos
_NAME = re.compile(r"[^\W\d][\w.]*'*")


class State(NamedTuple):
    """The numbers of a file, and what else it says about them."""

    numbers: list[float]
    names: Sequence[str] = ()  # the variable of each number; none if they go by position
    t: float | None = None
    run: dict[str, Any] | None = None  # the summary, if the state is an earlier run's


class Entry(NamedTuple):
    label: str
    line: int
    cell: Cell


def state_in(table: Table, variables: Sequence[str]) -> State:
    """The state in a table of one row or one column, with any names, units, index and remarks around it."""
    names = Names(variables)
    table, time = _without_time(table, names)
    entries, header = _entries(table, names)
    by_position = not any(entry.label for entry in entries)
    if table.gaps and by_position and len(entries) != len(variables):
        raise InputError(f"{table.at(table.gaps[0])} is empty: is a number missing? Fill it in or remove it.")
    _check_titles(
        table,
        [note for note in table.above[::-1] + table.below if note is not header],
        entries,
        names,
        variables,
    )
    if by_position:
        return State(table.numbers([(line, cell) for _, line, cell in entries]), (), time)

    found: dict[str, tuple[int, Cell]] = {}
    for label, line, cell in entries:
        name = names(label)
        if name in found:
            raise InputError(f"{table.file} has a name twice, {shown(name)}. Give each variable once.")
        if name is not None:
            found[name] = line, cell
        elif stem(label) in TIME and is_numeric(cell):
            (time,) = table.numbers([(line, cell)])
        elif not (stem(label) in INDEX or REMARKS.fullmatch(stem(label))) and (
            header is None or is_numeric(cell)
        ):
            raise _unknown(table, header.line if header else line, label, variables)
        elif not label and is_numeric(cell) and (header is None or found):
            raise InputError(f"{table.at(line)} has a number without a name, {shown(cell)}. Name it.")
    if not found:
        raise _unknown(table, header.line if header else entries[0].line, entries[0].label, variables)
    return State(table.numbers(list(found.values())), list(found), time)


def _without_time(table: Table, names: Names) -> tuple[Table, float | None]:
    """Takes out a column t that is the same in several rows, as a .mat file with t and u gives."""
    for note in table.above[:1] if len(table.rows) > 1 else ():
        for j, label in enumerate(labels := table.names(note)):
            if stem(label) in TIME and not names(label) and len(set(table.column(j))) == 1:
                rows = [row._replace(cells=row.cells[:j] + row.cells[j + 1 :]) for row in table.rows]
                above = [note._replace(cells=labels[:j] + labels[j + 1 :])]
                return replace(table, rows=rows, above=above), table.numbers(
                    [(rows[0].line, table.column(j)[0])]
                )[0]
    return table, None


def _unknown(table: Table, line: int, label: str, variables: Sequence[str]) -> InputError:
    if UNREADABLE in label:
        return InputError(f"{table.at(line)} has a name that cannot be read. Save the file as UTF-8.")
    return InputError(
        f"{table.at(line)} has the unknown variable {shown(label)}."
        f"{suggestion(bare(label), variables, 'The variables are')} "
        "Correct the names, or remove them all to take the numbers in order."
    )


def _entries(table: Table, names: Names) -> tuple[list[Entry], Note | None]:
    """Each number with its label, and the line above that gave the labels."""
    rows = table.rows
    _check_decimal_commas(table)
    floats = len(rows) == 2 and not table.above and not any(str(cell).isdigit() for cell in rows[1].cells)
    if floats and table.width > 1 and counts(rows[0].cells, (0,)):  # pandas, with neither names nor index
        return [Entry("", rows[1].line, cell) for cell in rows[1].cells], None
    if len(rows) == 1 and not _is_labelled(table, names):
        cells = [(rows[0].line, cell) for cell in rows[0].cells]
        if remark := rows[0].remark:
            table = replace(table, above=[*table.above, Note(rows[0].line, remark, remark.split(), True)])
        return _under_header(table, cells, names)
    return _down_column(table, names)


def _check_decimal_commas(table: Table) -> None:
    """0,5 on a line of its own is one number or two, unless a header has two cells."""
    if table.two_or_one and table.width == 2 and not any(len(note.cells) == 2 for note in table.above[:2]):
        line, text = table.two_or_one
        raise InputError(f"{table.at(line)} is {shown(text)}: a decimal comma? Save it with decimal points.")


def _is_labelled(table: Table, names: Names) -> bool:
    """Whether the only row is a name and its number."""
    cells = table.rows[0].cells
    if any(names.count(table.names(note)) for note in table.above):
        return False
    texts = [str(cell) for cell in cells if not is_numeric(cell)] + [table.rows[0].remark]
    return sum(map(is_numeric, cells)) == 1 and (bool(names.count(texts)) or bool(_NAME.match(str(cells[0]))))


def _under_header(
    table: Table, cells: list[tuple[int, Cell]], names: Names
) -> tuple[list[Entry], Note | None]:
    """These (line, cell), each with its name in a line above, if one has names."""
    count, across = len(cells), len(table.rows) == 1
    lines = [
        (note, _listed(table.names(note) if across else note.split(count), note, count, names))
        for note in table.above
    ]
    named = [(note, labels) for note, labels in lines if _is_header(note, labels, count, names, across)]
    if not named:
        return [Entry("", *cell) for cell in cells], None
    note, labels = max(named, key=lambda line: (names.count(line[1]), len(set(line[1]))))
    if len(labels) > count and not any(map(names, labels[count:])) and names.count(labels):
        labels = labels[:count]  # remarks that were left empty
    if len(labels) > count or any(is_numeric(cell) for _, cell in cells[len(labels) :]):
        raise InputError(
            f"{table.at(cells[0][0])} has {count} numbers under {len(labels)} names. Give each name one."
        )
    entries = [Entry(label, *cell) for label, cell in zip(labels, cells, strict=False)]
    return _unless_automatic(entries, names), note


def _listed(cells: list[str], note: Note, count: int, names: Names) -> list[str]:
    """The cells; or the names that a line lists among other words, as in: order: c, b, a"""
    if names.count(cells) < count and (len(cells) != count or note.comment):
        listed = re.split(r"[\s,;]+", re.split(r"[:=(\[]", note.text, maxsplit=1)[-1].strip(" ()[]."))
        if len(listed) == count == sum(bool(names(word)) or word in TIME for word in listed):
            return listed
    return cells


def _is_header(note: Note, labels: list[str], count: int, names: Names, across: bool) -> bool:
    known = names.count(labels)
    if not note.text or (known == count) or (known > 1 and 2 * known >= len(labels) and ":" not in note.text):
        return across or len(labels) > 1
    name_like = all(
        not label or (_LABEL.fullmatch(bare(label)) and label.casefold() not in PROSE) for label in labels
    )
    if note.comment or labels != note.cells or note.cells == note.text.split():  # typed, so perhaps a title
        return len(labels) == count and name_like
    return across and (len(labels) >= count or (len(labels) > 1 and name_like))


def _unless_automatic(entries: list[Entry], names: Names) -> list[Entry]:
    """Without the labels, if they only number the entries in order."""
    body = entries[1:] if len(entries) > 1 and entries[0].label.casefold() in INDEX else entries
    matches = [_AUTOMATIC.fullmatch(entry.label) for entry in body]
    if all(matches) and counts([m[1] for m in matches if m]) and not names.count([e.label for e in body]):
        return [entry._replace(label="") for entry in body]
    return entries


def _down_column(table: Table, names: Names) -> tuple[list[Entry], Note | None]:
    rows, lines = table.rows, [row.line for row in table.rows]
    header = next((found for note in table.above if len(found := table.names(note)) >= table.width > 1), [])
    heads = [stem(label) for label in header] or ["?"] * table.width
    columns = [table.column(j) for j in range(table.width)]
    numeric = [j for j, column in enumerate(columns) if any(map(is_numeric, column))] or [0]
    texts = {j: list(map(str, column)) for j, column in enumerate(columns) if j not in numeric}
    texts[table.width] = [row.remark for row in rows]
    if len(numeric) > 1 and numeric[0] == 0 and heads[0] in INDEX and len(set(columns[0])) == len(rows):
        texts[numeric.pop(0)] = list(map(str, columns[0]))
    numeric = [j for j in numeric if heads[j] == "value"] or numeric
    if len(numeric) != 1:
        wide = next(row for row in rows if len(row.cells) > numeric[-1]) if numeric else rows[0]
        raise InputError(f"{table.at(wide.line)} is part of a table with {len(rows)} rows. {HOW_TO_SAVE}")
    cells = list(zip(lines, columns[numeric[0]], strict=True))

    j = max(texts, key=lambda j: names.count(texts[j]) if any(texts[j]) else -1)
    if not names.count(texts[j]):
        j = next((j for j in sorted(texts) if _labels_rows(texts[j], j < numeric[0], heads[j : j + 1])), -1)
    entries = _unless_automatic(
        [Entry(label, *cell) for label, cell in zip(texts.get(j, ()), cells, strict=False)], names
    )
    if not any(entry.label for entry in entries):
        return (
            _under_header(table, cells, names) if table.width == 1 else ([Entry("", *c) for c in cells], None)
        )
    return entries, None


def _labels_rows(column: list[str], leads: bool, head: list[str]) -> bool:
    """Whether a column of text that names no variable is meant to, and so is no column of remarks."""
    if not any(column) or any(map(REMARKS.fullmatch, head)):
        return False
    return leads or (len(set(column)) == len(column) and all(_NAME.fullmatch(bare(text)) for text in column))


def _check_titles(
    table: Table, notes: list[Note], entries: list[Entry], names: Names, variables: Sequence[str]
) -> None:
    """The lines that are skipped must say nothing of the variables that contradicts how the file is read."""
    by_name = {names(entry.label) for entry in entries if entry.label}
    mentioned: dict[str, int] = {}
    for note in notes:
        first = names(note.cells[0]) if note.cells and not note.comment else None
        if by_name and first and first not in by_name and len(note.cells) <= max(table.width, 2):
            raise InputError(f"{table.at(note.line)} has no number for {shown(first)}. Give it one.")
        mentioned |= {word: note.line for word in _NAME.findall(note.text) if names(word) == word}
    if (
        not by_name
        and len(mentioned) >= max(len(entries), 2)
        and list(mentioned) != list(variables[: len(mentioned)])
    ):
        raise InputError(
            f"{table.at(min(mentioned.values()))} names the variables in another order than the problem's. "
            "Make it a header of the names alone, or remove it."
        )

"""Numbers and names as people type them, and the words for what went wrong."""

import re
from collections.abc import Iterable
from typing import Any

from nairm_cli.quoting import LONGEST_INTEGER, shown

MINUS_SIGNS = "−‐‑‒–—﹣－"  # what word processors and PDFs make of a minus
LONGEST_NUMBER = 1000  # characters

_TO_ASCII = str.maketrans(dict.fromkeys(MINUS_SIGNS, "-") | {"d": "e", "D": "e"})
_REAL = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_NUMBER = re.compile(_REAL)
_RADIX = re.compile(r"0x[0-9a-fA-F]{1,16}|0o[0-7]{1,22}")
_NOT_FINITE = re.compile(r"[-+]?\.?(?:nan|inf|infinity)", re.IGNORECASE)


def read_number(text: str) -> int | float | None:
    """The number that text spells, or None: YAML 1.2's forms, Fortran's 1.d-3 and a Unicode minus."""
    if len(text) > LONGEST_NUMBER:
        return None
    plain = text
    if not _NUMBER.fullmatch(plain):
        plain = text.strip().translate(_TO_ASCII)
        if _NOT_FINITE.fullmatch(plain):
            return float(plain.replace(".", ""))
        if not _NUMBER.fullmatch(plain):
            return int(text, 0) if _RADIX.fullmatch(text) else None
    return int(plain) if len(plain) <= LONGEST_INTEGER and plain.lstrip("+-").isdigit() else float(plain)


def is_number(value: Any) -> bool:
    """Whether value is one number: Python's, NumPy's, or spelt out."""
    if isinstance(value, str):
        return read_number(value) is not None
    return not isinstance(value, bool) and (isinstance(value, int | float) or getattr(value, "ndim", 1) == 0)


def doubt(text: str) -> str | None:
    """Why text that looks like a number is not taken for one, to follow the setting's name."""
    plain = text[:LONGEST_NUMBER].strip().translate(_TO_ASCII)
    if re.fullmatch(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}", plain):
        decimal, thousands = plain.replace(",", "."), plain.replace(",", "")
        return f"is {shown(text)}: a decimal comma, or thousands? Write {decimal} or {thousands}."
    if re.fullmatch(r"[-+]?[0-9]*,[0-9]+(?:[eE][-+]?[0-9]+)?", plain):
        return f"is {shown(text)}, with a decimal comma. Write {shown(plain.replace(',', '.'))}."
    if re.fullmatch(rf"{_REAL}(?: *: *{_REAL}){{1,2}}", plain):
        return (
            f"is {shown(text)}, and colons do not make a range here. Write the numbers out, "
            "or in a sweep {from: 1, to: 10, count: 5}."
        )
    parts = re.split(r"[\s;,]+", plain)
    if len(parts) > 1 and all(map(_NUMBER.fullmatch, parts)):
        return (
            f"is {shown(text)}. Write one number without spaces or commas, "
            "and a list in brackets with commas, as in [0.5, 2]."
        )
    return None


def dotted(key: Iterable[str | int]) -> str:
    """("point", "y", 2) as point.y[2]."""
    return "".join(f"[{part}]" if isinstance(part, int) else f".{shown(part)}" for part in key)[1:]


def listed(words: Iterable[str], last: str = "and") -> str:
    """a, b and c."""
    *first, final = words
    return f"{', '.join(first)} {last} {final}" if first else final

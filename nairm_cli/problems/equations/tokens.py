"""Splitting an expression into numbers, names and signs, as they come from keyboards and PDFs."""

import re
import unicodedata
from typing import NamedTuple

MAX_LENGTH = 100_000  # characters in one expression
CONTEXT = 35  # characters that a message quotes on each side of a slip

SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
# One character for one, so that places in the user's text stay valid.
LOOKALIKES = str.maketrans(
    dict.fromkeys("−–‐‑﹣－", "-") | dict.fromkeys("×·⋅∗∙•", "*") | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("\u200b\u2060\ufeff", " ") | {"ˆ": "^"} | dict.fromkeys("′’ʹ", "'")
)  # fmt: skip
LOWERED = str.maketrans(SUPERSCRIPTS + "⁻⁺", "0123456789-+")
NAME = re.compile(rf"[^\W\d{SUPERSCRIPTS}](?:[^\W{SUPERSCRIPTS}]|[\u0300-\u036f])*")
TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME.pattern})"
    r"|(?P<sign>\*\*|\.[*/^]|\.\.\.?|[<>=!~]=|&&|\|\||[-+*/^(),<>≤≥⩽⩾≠&∧∨¬!~\[\]{}'″=:…])"
    rf"|(?P<superscript>[⁻⁺]?[{SUPERSCRIPTS}]+)"
    r"|(?P<other>\S)"
)
SPELLINGS = {"**": "^", ".*": "*", "./": "/", ".^": "^"}  # Python's and MATLAB's
SPELLINGS |= {"...": "..", "…": "..", ":": "..", "″": "'"}
SPELLINGS |= {"≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "≠": "!=", "~=": "!="}
SPELLINGS |= {"&&": "and", "&": "and", "∧": "and", "||": "or", "∨": "or", "!": "not", "~": "not", "¬": "not"}

ADVICE = {
    "?": "For a choice, write if(condition, a, b).",
    ".": "Write a function without its module, as in sin(x), and a number with one decimal point.",
    "%": "For a remainder, use mod(a, b); for a percentage, /100; and for a comment, #.",
    "|": "For an absolute value, use abs(x); between conditions, write or.",
    "∑": "Write sum(x[j], j = 1..n).",
    "∂∇": "Discretise space first, with a family such as u[i = 1..100].",
    "√": "Write sqrt(x).",
    "\\": "LaTeX is not read: write a/b for \\frac{a}{b}, and alpha or α for \\alpha.",
    ";": "Give each equation its own line, with nothing after it.",
    "#": "A comment needs a space before the #, and cannot stand inside a longer text.",
}


class Token(NamedTuple):
    kind: str  # number, name, end, or the sign itself
    text: str
    place: int  # of its first character


class Slip(Exception):
    """Something wrong at one place of an expression."""

    def __init__(self, message: str, place: int) -> None:
        super().__init__(message)
        self.message, self.place = message, place

    def shown_in(self, text: str) -> str:
        """The message, then the expression with a caret under the place."""
        first, last = max(0, self.place - CONTEXT), self.place + CONTEXT
        before = "…" * (first > 0) + _printable(text[first : self.place])
        after = _printable(text[self.place : last]) + "…" * (last < len(text))
        width = sum(
            0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in before
        )
        return f"{self.message}\n    {before}{after}\n    {' ' * width}^"


def tokenize(text: str) -> list[Token]:
    """The tokens, with an end token last."""
    if len(text) > MAX_LENGTH:
        raise Slip(f"this is longer than {MAX_LENGTH:,} characters. Split it into definitions.", MAX_LENGTH)
    tokens = []
    for match in TOKEN.finditer(text.translate(LOOKALIKES)):
        kind, word, place = match.lastgroup or "", match.group(), match.start()
        if kind == "sign":
            tokens += [Token(SPELLINGS.get(word, word), word, place)] * (1 + (word == "″"))
        elif kind == "superscript":
            tokens += [Token("^", word, place), Token("number", word.translate(LOWERED), place)]
        elif kind == "other":
            advice = next((" " + advice for signs, advice in ADVICE.items() if word in signs), "")
            raise Slip(f"{word!r} has no meaning in an equation.{advice}", place)
        else:
            tokens.append(Token(kind, word, place))
    return [*tokens, Token("end", "", len(text.rstrip()))]


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)

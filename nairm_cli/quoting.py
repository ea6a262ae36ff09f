"""A user's values and names as messages repeat them, and the name that a slip was meant for."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

LONGEST_QUOTE = 60  # characters of a user's text that a message repeats
LONGEST_INTEGER = 30  # digits; a longer one is read as a float, and never printed
MOST_LISTED = 12  # names that a message lists
SIMILARITY = 0.6  # difflib's ratio above which one name is offered for another


def shown(value: Any) -> str:
    """A user's value, short and printable, for a message."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return "a mapping"
    if isinstance(value, list | tuple):
        return "a list" if value else "an empty list"
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if isinstance(value, float) and math.isnan(value):
        return "NaN"
    if isinstance(value, int) and abs(value) >= 10**LONGEST_INTEGER:
        return "an enormous integer"
    text = str(value) or '""'
    if len(text) > LONGEST_QUOTE:
        text = text[: LONGEST_QUOTE - 1] + "…"
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def quoted(value: Any) -> str:
    """The same, with text in quotes, where it could be taken for a number or a word of the sentence."""
    return f"'{shown(value)}'" if isinstance(value, str) and value else shown(value)


def typed_primes(name: str) -> str:
    """x' for x′, and for the x’ that a word processor makes of it."""
    return name.replace("′", "'").replace("’", "'").replace("″", "''")


def nearest(word: str, names: Iterable[str], similarity: float = SIMILARITY) -> str | None:
    """The name that word is most likely a slip for."""
    from difflib import get_close_matches

    by_lower = {name.lower(): name for name in names}
    matches = get_close_matches(
        typed_primes(word[:LONGEST_QUOTE]).lower().replace("-", "_"), by_lower, 1, similarity
    )
    return by_lower[matches[0]] if matches else None


def listed(names: Sequence[str]) -> str:
    """The names, as many as a message has room for."""
    return ", ".join(names[:MOST_LISTED]) + ", …" * (len(names) > MOST_LISTED)


def suggestion(name: Any, known: Iterable[str], listed_as: str = "") -> str:
    """The sentence that follows an unknown name: the nearest known one, or else a list of them."""
    known = list(known)
    if close := nearest(str(name), known):
        return f" Did you mean {close}?"
    if not listed_as or not known:
        return ""
    return f" {listed_as} {listed(known)}."

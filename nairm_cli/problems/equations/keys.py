"""What the key of an equation or a definition declares: x, dx/dt, x'', g(v), or a family x[i = 1..40]."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

from nairm_cli.problems.equations.tokens import LOOKALIKES, LOWERED, NAME

MAX_ORDER = 8
RING = ("ring", "cyclic", "periodic")

_NAME = NAME.pattern
_SUBJECT = rf"(?:(?P<name>{_NAME})|\[(?P<species>{_NAME})\])(?P<early>'*)(?:\[(?P<indices>[^\[\]]+)\])?"
_ORDER = r"\s*(?:\^|\*\*)?\s*(?P<{}>\d?)\s*"
_PRIMED = re.compile(rf"{_SUBJECT}(?P<late>'*)\s*(?:\((?P<arguments>[^()]*)\))?")
_LEIBNIZ = re.compile(
    rf"[d∂]{_ORDER.format('above')}{_SUBJECT}\s*(?:\(t\))?\s*/\s*[d∂]\s*(?P<by>[^\W\d]+){_ORDER.format('below')}"
)
_RANGE = re.compile(
    rf"\s*({_NAME})\s*(?:=|∈|\sin\s)\s*(.+?)\s*(?:\.\.\.?|…|:)\s*(.+?)(?:\s+({'|'.join(RING)}))?\s*"
)
_TRAILING = re.compile(rf"(.*[\]'t\d)])(?:\s*,\s*|\s+for\s+)({_NAME}\s*(?:=|∈|\sin\s)[^\[\]]*)")
USE_LETTERS = "Use letters, digits and _, with a letter first."


class BadKey(Exception):
    """Why a key declares nothing, as a sentence."""


class Key(NamedTuple):
    name: str  # without indices or primes
    primes: int  # for an equation, its order
    arguments: tuple[str, ...] = ()
    indices: tuple[tuple[str, range], ...] = ()  # each one's name, or "" if it is a fixed number
    rings: tuple[range | None, ...] = ()  # each index's range, if it wraps around

    def size(self) -> int:
        return math.prod(max(span.stop - span.start, 0) for _, span in self.indices)

    def members(self) -> Iterator[tuple[str, dict[str, int]]]:
        """The name of each, and the values of the indices. The last index counts fastest."""
        for values in product(*(span for _, span in self.indices)):
            bound = {index: value for (index, _), value in zip(self.indices, values, strict=True) if index}
            yield member(self.name, values), bound


def member(family: str, indices: Sequence[int]) -> str:
    """x[3] is x3, y[1, 2] is y1_2, and x2[3] is x2_3."""
    return family + "_" * (bool(indices) and family[-1].isdigit()) + "_".join(map(str, indices))


def read_key(text: str, is_equation: bool, whole_number: Callable[[str], int]) -> Key:
    """whole_number gives the value of a range's end. Raises BadKey."""
    if NAME.fullmatch(text):
        return Key(text, int(is_equation))
    text = text.translate(LOOKALIKES).translate(LOWERED).replace("″", "''").strip()
    ranges: list[str] = []
    if trailing := _TRAILING.fullmatch(text):
        text, ranges = trailing[1], trailing[2].split(",")
    arguments: tuple[str, ...] = ()
    if is_equation and (match := _LEIBNIZ.fullmatch(text)):
        if match["by"] != "t":
            raise BadKey(
                f"The independent variable is always called t. Write t for {match['by']} throughout."
            )
        if match["above"] != match["below"]:
            raise BadKey("Give the order above and below, as in d2x/dt2.")
        primes = int(match["above"] or 1) + len(match["early"])
    elif match := _PRIMED.fullmatch(text):
        primes = len(match["early"] + match["late"])
        if match["arguments"] is not None:
            arguments = tuple(argument.strip() for argument in match["arguments"].split(","))
        if is_equation and arguments and not (primes and arguments == ("t",)):
            raise BadKey(
                f"For a derivative, write {match['name']}' or just {match['name']}. "
                "A formula for the value belongs in problem.definitions, and a first value in problem.start."
            )
        if not all(map(NAME.fullmatch, arguments)) or len(set(arguments)) < len(arguments):
            raise BadKey("A function's arguments are different names, as in g(v, w).")
        primes, arguments = (max(primes, 1), ()) if is_equation else (primes, arguments)
    elif is_equation and re.search(r"'|/\s*dt", text):
        raise BadKey(
            "Only the derivative may stand on the left: divide by its factor, and move the rest over."
        )
    else:
        raise BadKey(USE_LETTERS)
    if not is_equation <= primes <= MAX_ORDER:
        raise BadKey(f"The order must be from 1 to {MAX_ORDER}.")
    listed = match["indices"].split(",") if match["indices"] else []
    return Key(match["name"] or match["species"], primes, arguments, *_indices(listed, ranges, whole_number))


def _indices(
    listed: list[str], trailing: list[str], whole_number: Callable[[str], int]
) -> tuple[tuple[tuple[str, range], ...], tuple[range | None, ...]]:
    """From what stands in the brackets, and the ranges after the key."""
    later = {match[1]: match for text in trailing if (match := _RANGE.fullmatch(text))}
    if len(later) < len(trailing) or not later.keys() <= {text.strip() for text in listed}:
        raise BadKey("Write a family as x[i = 1..40].")
    indices: list[tuple[str, range]] = []
    rings = []
    for text in listed:
        match = _RANGE.fullmatch(text) or later.get(text.strip())
        first, last = map(whole_number, match.group(2, 3) if match else (text, text))
        if first < 0 or (match and match[1] in dict(indices)):
            raise BadKey("Each index needs its own name, and counts from 0 or above.")
        if last < first:
            raise BadKey(f"The range from {first} to {last} is empty.")
        indices.append((match[1] if match else "", range(first, last + 1)))
        rings.append(indices[-1][1] if match and match[4] else None)
    return tuple(indices), tuple(rings)

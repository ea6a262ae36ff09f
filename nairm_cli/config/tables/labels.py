"""What the name of a row or a column means."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

TIME = ("t", "time")
INDEX = ("", "index", "unnamed: 0", "idx", "row", "id", "no", "no.", "#")
REMARKS = re.compile(r"(?:unit|remark|note|comment|description|source|status|label|info)s?")
LONGEST_LABEL = 300  # characters

_PRIMES = str.maketrans({"′": "'", "’": "'", "″": "''", "$": None})
_BARE = re.compile(r"\[([^\[\]]+)\](?:\s*[(\[/].*)?|(.+?)(?:\s*[(\[{].*|\s*,.*|\s+in\s.*|\s*[:=])")
_DERIVATIVE = re.compile(r"d(\w+) ?/ ?dt")


def plain(label: str) -> str:
    return (
        label
        if label.isascii() and "$" not in label
        else unicodedata.normalize("NFKC", label.translate(_PRIMES))
    )


def bare(label: str) -> str:
    """The label without its unit or argument: c from c [mM], c(t), [c] or c in mM."""
    label = plain(label).strip()
    match = _BARE.fullmatch(label[:LONGEST_LABEL])
    label = (match[1] or match[2]).strip() if match else label
    return f"{rate[1]}'" if (rate := _DERIVATIVE.fullmatch(label)) else label


def stem(label: str) -> str:
    """The same in lower case, and without a unit after a slash."""
    return bare(label).partition("/")[0].strip().casefold()


class Names:
    """Finds which of some names a label stands for."""

    def __init__(self, names: Iterable[str]) -> None:
        self._exact = set(names)
        self._plain: dict[str, list[str]] = {}
        self._folded: dict[str, list[str]] = {}

    def __call__(self, label: str) -> str | None:
        if label in self._exact:
            return label
        if not self._plain:
            self._plain, self._folded = defaultdict(list), defaultdict(list)
            for name in self._exact:
                self._plain[plain(name)].append(name)
                self._folded[plain(name).casefold()].append(name)
        readings = list(self._readings(label))
        found = [self._plain.get(reading, ()) for reading in readings]
        # t is the time, also beside a temperature T.
        found += [self._folded.get(reading.casefold(), ()) for reading in readings if reading != "t"]
        return next((names[0] for names in found if len(names) == 1), None)

    def _readings(self, label: str) -> Iterator[str]:
        yield plain(label).strip()
        yield (name := bare(label))
        name, slash, unit = (part.strip() for part in name.partition("/"))
        if slash and unit not in self._exact and not unit[:1].isdigit():  # c/mM, but not c/a or c/2
            yield name

    def count(self, labels: Sequence[str]) -> int:
        return sum(self(label) is not None for label in labels)

"""The names that an expression may use, and their nodes as far as they are known."""

import unicodedata
from collections.abc import Iterable
from functools import cached_property

from nairm_cli.problems.equations.graph import Graph, TooLarge

MAX_TOKENS = 4_000_000  # read in all, with families, sums and functions written out: about ten seconds
VARIABLE, PARAMETER, DEFINITION, INPUT = "a variable", "a parameter", "a definition", "an input"
RATE = "a derivative"  # x', which its equation defines

Use = tuple[str, tuple[int, ...]]  # a name, and the nodes of its arguments if it is a function


class Scope:
    """A formula is read when it is first needed, but never from within another, so that nothing recurses.

    Until then its name stands for t, and is noted as missing: read those, then read their user again.
    """

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.roles: dict[str, str] = {}
        self.arguments: dict[str, tuple[str, ...]] = {}  # of the definitions that are functions
        self.rings: dict[str, tuple[range | None, ...]] = {}  # by family
        self.nodes: dict[Use, int] = {}
        self.missing: list[Use] = []
        self._tokens = 0

    @classmethod
    def of(cls, graph: Graph, nodes: Iterable[tuple[str, int]]) -> "Scope":
        """With names that stand for these nodes."""
        scope = cls(graph)
        for name, node in nodes:
            scope.roles[name], scope.nodes[name, ()] = PARAMETER, node
        return scope

    @property
    def stand_in(self) -> int:
        return self.graph.node("time", 0)

    def node(self, name: str, arguments: tuple[int, ...] = ()) -> int:
        found = self.nodes.get((name, arguments))
        if found is None:
            self.missing.append((name, arguments))
            return self.stand_in
        return found

    def spelt(self, name: str) -> str:
        """µ and μ, or k₁ and k1, are one name, unless the user has declared both."""
        return name if name in self.roles else self._spellings.get(unicodedata.normalize("NFKC", name), name)

    @cached_property
    def _spellings(self) -> dict[str, str]:
        return {unicodedata.normalize("NFKC", name): name for name in self.roles}

    def count(self, tokens: int) -> None:
        self._tokens += tokens
        if self._tokens > MAX_TOKENS:
            raise TooLarge

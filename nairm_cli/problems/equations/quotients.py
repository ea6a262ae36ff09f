"""Finding the quotients of a graph that may be 0/0, and a measure of how near each is to that.

Near 0/0 a factor loses its digits: 1 − exp(−x) by cancellation, and sin(x)/x in its derivative. A factor's
remainder is what is left of it, as a share of its terms: the quotient has a relative error of about
ε/remainder, and its derivative ε/remainder². A quotient that is listed needlessly costs only time.
"""

import math
from functools import reduce
from typing import NamedTuple

from nairm_cli.problems.equations.graph import LEAVES, ONE, ZERO, Graph

SMALL_REMAINDER = 1e-3  # above it, a quotient has 13 digits as written, and its derivative 10
NEAR_ZERO = 0.25  # the remainder below which a denominator may be why its numerator cancels
MOST_PARTS = 24  # factors, terms or leaves that are followed; a 0/0 in a paper has a few
THROUGH_ZERO = (
    "sin",
    "cos",
    "tan",
    "asin",
    "atan",
    "sinh",
    "tanh",
    "asinh",
    "atanh",
    "erf",
    "expm1",
    "log1p",
)
LOGARITHMS = ("log", "log2", "log10")
RATIONAL = (*LEAVES, "+", "-", "*", "/", "negate")


class Watch(NamedTuple):
    """Nodes that tell whether a quotient is near 0/0."""

    remainder: int
    alarm: int  # 1 there, else 0
    leaves: tuple[int, ...]  # those of the denominator: to change one leads away


class Quotients(NamedTuple):
    watches: list[Watch]
    denominators: list[int]  # their varying factors that may be 0; empty only if there is nothing to watch


class _Facts(NamedTuple):
    """What the form of a node shows. Parameters are taken to be positive."""

    sign: float  # 1 if it is above 0, 0 if it is not below, −1 if unknown
    rational: bool
    varying: frozenset[int] | None  # its leaves t and u; None if they are many
    parameters: frozenset[int] | None


def find_quotients(graph: Graph, outputs: list[int]) -> Quotients:
    """The quotients that these outputs depend on. It adds nodes to the graph."""
    nodes = graph.needed_for(outputs)
    if not any(graph.nodes[node][0] in ("/", "^") and _divides(graph, node) for node in nodes):
        return Quotients([], [])
    return _Search(graph, nodes).quotients()


def _divides(graph: Graph, node: int) -> bool:
    operation, _, b = graph.nodes[node]
    return b not in graph.numbers if operation == "/" else graph.numbers.get(b, 0) < 0


class _Search:
    def __init__(self, graph: Graph, nodes: list[int]) -> None:
        self.graph, self.nodes = graph, nodes
        self.facts: dict[int, _Facts] = {}
        self.factors: dict[int, tuple[frozenset[int], frozenset[int]]] = {}  # that may be 0: above, below
        for node in nodes:
            self.facts[node] = self._facts(node)
            self.factors[node] = self._factors(node)

    def quotients(self) -> Quotients:
        pairs: set[tuple[int, int]] = set()  # (the factor that loses digits, the denominator)
        denominators: set[int] = set()
        balanced: set[int] = set()  # those under a factor that may vanish with them
        for above, below in dict.fromkeys(self.factors.values()):
            denominators |= below
            for denominator in below:
                if not self.facts[denominator].rational and self._has_remainder(denominator):
                    pairs.add((denominator, denominator))
                    if any(self._leaves(factor) & self._leaves(denominator) for factor in above):
                        balanced.add(denominator)
                pairs |= {(factor, denominator) for factor in above if self._share_zero(factor, denominator)}
        watches = [
            self._watch(factor, below) if factor != below or below in balanced else self._watch_pole(below)
            for factor, below in sorted(pairs)
            if self._leaves(below)
        ]
        varying = [node for node in sorted(denominators) if self.facts[node].varying != frozenset()]
        return Quotients(watches, varying or [ONE] * bool(watches))

    def _facts(self, node: int) -> _Facts:
        kind, first = self.graph.nodes[node][:2]
        none, itself = frozenset[int](), frozenset([node])
        if kind == "number":
            return _Facts(1 if first > 0 else -1, True, none, none)
        if kind == "parameter":
            return _Facts(1, True, none, itself)
        if not (operands := self.graph.operands(node)):
            return _Facts(-1, True, itself, none)
        parts = [self.facts[operand] for operand in operands]
        signs = [part.sign for part in parts]
        if kind in ("exp", "cosh"):
            sign = 1.0
        elif kind in ("abs", "sqrt") or (kind == "*" and operands[0] == operands[1]):
            sign = max(signs[0], 0)
        elif kind in ("+", "*", "/", "^") and min(signs) >= 0:
            sign = max(signs) if kind == "+" else min(signs)
        else:
            sign = 1 if kind == "^" and signs[0] > 0 else -1
        # A power such as a Hill function's counts as rational.
        varying = _union([part.varying for part in parts])
        rational = kind in (*RATIONAL, "^") and all(part.rational for part in parts)
        return _Facts(sign, rational, varying, _union([part.parameters for part in parts]))

    def _factors(self, node: int) -> tuple[frozenset[int], frozenset[int]]:
        kind, operands = self.graph.nodes[node][0], self.graph.operands(node)
        if kind in ("negate", "abs", "sqrt") or (kind == "^" and operands[1] in self.graph.numbers):
            above, below = self.factors[operands[0]]
            return (below, above) if kind == "^" and _divides(self.graph, node) else (above, below)
        if kind in ("*", "/"):
            left, right = self.factors[operands[0]], self.factors[operands[1]][:: 1 if kind == "*" else -1]
            if sum(map(len, left + right)) <= MOST_PARTS:
                return left[0] | right[0], left[1] | right[1]
            return right[0], right[1]
        may_vanish = kind == "parameter" or (kind != "number" and self.facts[node].sign < 1)
        return frozenset([node] * may_vanish), frozenset()

    def _terms(self, node: int) -> list[int]:
        terms: list[int] = []
        pending = [node]
        while pending:
            top = pending.pop()
            is_sum = self.graph.nodes[top][0] in ("+", "-", "negate") and len(terms + pending) < MOST_PARTS
            if is_sum and (
                top == node or self.facts[top].varying != frozenset() or not self.facts[node].varying
            ):
                pending += self.graph.operands(top)
            else:
                terms.append(top)
        return terms

    def _leaves(self, node: int) -> frozenset[int]:
        """Its variables; or its parameters, if it has no variables."""
        facts = self.facts[node]
        return frozenset() if facts.varying is None else facts.varying or facts.parameters or frozenset()

    def _has_remainder(self, node: int) -> bool:
        return self.graph.nodes[node][0] in ("+", "-", *THROUGH_ZERO, *LOGARITHMS)

    def _share_zero(self, factor: int, denominator: int) -> bool:
        """Whether the factor may cancel wherever the denominator is 0: m∞(V) − m cannot, over τ(V)."""
        if factor == denominator or not self._has_remainder(factor):
            return False
        if self.facts[factor].rational and self.facts[denominator].rational:
            # Only as in (x² − 1)/(x − 1) or (sqrt(1 + x) − 1)/x. The sums of rate laws are never 0.
            if self.graph.nodes[denominator][0] in ("+", "parameter"):
                return False
        elif self.facts[factor].rational:
            return False  # the denominator is watched
        leaves, constant = self._leaves(denominator), self.facts[denominator].varying == frozenset()
        of_terms = [
            self.facts[term].parameters if constant else self.facts[term].varying
            for term in self._terms(factor)
        ]
        shared = [found & leaves for found in of_terms if found]
        return bool(shared) and (constant or all(shared)) and frozenset().union(*shared) == leaves

    def _size(self, node: int) -> int:
        """The size of a factor's terms where it cancels. The other functions' arguments are pure numbers."""
        graph = self.graph
        if graph.nodes[node][0] not in ("+", "-"):
            return ONE
        terms = self._terms(node)
        fixed = [term for term in terms if self.facts[term].varying == frozenset()]
        if len(terms) == 2 and len(fixed) == 1 and fixed[0] in graph.numbers:
            return graph.apply("abs", fixed[0])
        sizes = [graph.apply("abs", term) for term in terms]
        sizes += [ONE for term in terms if graph.nodes[term][0] in LOGARITHMS]
        return graph.apply("*", graph.number(0.5), reduce(lambda a, b: graph.apply("+", a, b), sizes))

    def _is_below(self, node: int, share: float) -> int:
        apply = self.graph.apply
        return apply("less_equal", apply("abs", node), apply("*", self.graph.number(share), self._size(node)))

    def _watch_pole(self, denominator: int) -> Watch:
        """Another pole may cancel it, as in 1/x − 1/(exp(x) − 1), and that loses as many digits again."""
        apply = self.graph.apply
        share = apply("/", denominator, self._size(denominator))
        alarm = self._is_below(denominator, math.sqrt(SMALL_REMAINDER))
        return Watch(apply("*", share, share), alarm, tuple(sorted(self._leaves(denominator))))

    def _watch(self, factor: int, denominator: int) -> Watch:
        apply = self.graph.apply
        alarm = self._is_below(factor, SMALL_REMAINDER)
        if (
            self.graph.nodes[denominator][0] == "parameter"
        ):  # k in (1 − exp(−k x))/k, but not ε in tanh(x/ε)/ε
            alarm = apply("*", alarm, self._is_below(denominator, SMALL_REMAINDER**2))
        elif factor != denominator and self._has_remainder(denominator):
            varying = [self.facts[term].varying for term in self._terms(denominator)]
            if len(varying) == 1 or not all(varying):  # x − y has no size of its own at the origin
                alarm = apply("*", alarm, self._is_below(denominator, NEAR_ZERO))
        remainder = apply("/", apply("abs", factor), self._size(factor))
        return Watch(remainder, alarm, tuple(sorted(self._leaves(denominator))))


def _union(sets: list[frozenset[int] | None]) -> frozenset[int] | None:
    first, last = sets[0], sets[-1]
    if first is None or last is None:
        return None
    union = first if last <= first else first | last
    return union if len(union) <= MOST_PARTS else None


def any_alarm(graph: Graph, watches: list[Watch]) -> int:
    """A node that is NaN where a watch gives the alarm, else 0."""
    alarms = [watch.alarm for watch in watches] or [ZERO]
    while len(alarms) > 1:  # adding in pairs takes few array operations
        pairs = [graph.apply("+", a, b) for a, b in zip(alarms[::2], alarms[1::2], strict=False)]
        alarms = pairs + alarms[2 * len(pairs) :]
    return graph.apply("when", alarms[0], graph.number(math.nan))

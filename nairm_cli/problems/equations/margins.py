"""A condition on a problem's state, as a number that is positive where it holds and continuous."""

from collections.abc import Callable
from numbers import Real
from typing import Any

from nairm_cli.errors import InputError
from nairm_cli.numerics.arrays import Array
from nairm_cli.problems.equations.graph import ONE, Graph
from nairm_cli.problems.equations.parser import parse, tokens_of
from nairm_cli.problems.equations.program import Evaluator, Program
from nairm_cli.problems.equations.scope import Scope
from nairm_cli.problems.equations.tables import fed
from nairm_cli.problems.equations.tokens import Slip
from nairm_cli.problems.problem import Problem


class Margins:
    """The margin of a > b is a − b; of `and`, the lesser of two; and of `not`, the negative.

    The text may use t, the variables and the parameters; and for typed equations, every name that they can.
    """

    def __init__(self, text: str, key: tuple[str, ...]) -> None:
        self._text, self._key = text, key
        self._programs: dict[Scope | None, Program] = {}

    def of(self, problem: Problem) -> tuple[Callable[[float, Array], float], Callable[[Array, Array], Array]]:
        """The margin at one time and state (d,), and at many."""
        numbers = {name: float(x) for name, x in problem.parameters.items() if isinstance(x, Real)}
        if problem.scope not in self._programs:
            scope = problem.scope or _plain_scope(problem.variables, list(numbers))
            node = self._margin(scope.graph, self._parsed(scope))
            self._programs[problem.scope] = Program(scope.graph, [node], problem.d + len(problem.inputs))
        bound = Evaluator(self._programs[problem.scope], list(numbers.values()))
        one, many = fed(bound.one, problem.inputs), fed(bound.many, problem.inputs)
        return lambda t, u: one(t, u)[0], lambda t, u: many(t, u)[:, 0]

    def _parsed(self, scope: Scope) -> int:
        scope.missing = []
        try:
            node = parse(tokens_of(self._text), scope)
        except Slip as slip:
            raise self._refusal(f": {slip.shown_in(self._text)}") from None
        for name, _ in scope.missing:
            raise self._refusal(
                f" calls {name} as no equation does. Make that call a definition, and name it."
            )
        return node

    def _margin(self, graph: Graph, node: int) -> int:
        match graph.nodes[node]:
            case ("less" | "less_equal", a, b):
                return graph.apply("-", b, a)
            case ("*", a, b):
                return graph.apply("min", self._margin(graph, a), self._margin(graph, b))
            case ("-", one, a) if one == ONE:
                return graph.apply("negate", self._margin(graph, a))
        raise self._refusal(" must be an inequality such as x > 1, or several joined by and, or and not.")

    def _refusal(self, words: str) -> InputError:
        return InputError(".".join(self._key) + words, self._key)


def _plain_scope(variables: tuple[str, ...], parameters: list[str]) -> Scope:
    graph = Graph()
    leaves: dict[str, Any] = {"t": ("time", 0)}
    leaves |= {name: ("parameter", i) for i, name in enumerate(parameters)}
    leaves |= {name: ("variable", i) for i, name in enumerate(variables)}
    return Scope.of(graph, ((name, graph.node(*leaf)) for name, leaf in leaves.items()))

"""SBML's events, as nodes of the graph. Their triggers and delays may depend only on time and constants.

What an event assigns is one of two kinds. If its values never depend on the state, it is *held*: a step
function of t, and so mere forcing. Otherwise it is a variable, whose rate may be zero.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from nairm_cli.problems.equations.conditions import truth
from nairm_cli.problems.equations.derivatives import differentiate
from nairm_cli.problems.equations.graph import ONE, ZERO, Graph
from nairm_cli.problems.sbml.contents import Contents
from nairm_cli.problems.sbml.document import Refusal
from nairm_cli.problems.sbml.symbols import UNSOLVED, Symbols, run
from nairm_cli.quoting import shown


class Event(NamedTuple):
    """It is triggered where trigger turns true, and makes its assignments after delay."""

    name: str  # for messages
    trigger: int
    delay: int
    priority: int  # of the events that are due, the highest goes first
    assignments: dict[str, int]
    true_before: bool  # the trigger's value before t = 0
    persistent: bool  # whether it is still due once its trigger is false again
    values_at_trigger: bool  # whether the assignments are evaluated when it is triggered, not when it is due
    remembers: bool = False  # whether variables keep its values until then, so that only one can be pending


class Reading(NamedTuple):
    """The graph's variables are the variables and then what is held."""

    symbols: Symbols
    events: list[Event]
    variables: list[str]
    held: list[str]

    def sizes(self) -> dict[str, int]:
        """The size of the compartment of each of those that is a concentration."""
        places = self.symbols.contents.concentrations
        names = (name for name in self.symbols.names if name in places)
        return {name: run(self.symbols.value(places[name], False)) for name in names}

    def leaves(self, *nodes: int) -> set[str]:
        """Which of them these nodes depend on."""
        graph = self.symbols.graph
        parts = (graph.nodes[node] for node in graph.needed_for(list(nodes)))
        return {self.symbols.names[part[1]] for part in parts if part[0] == "variable"}

    def assigned(self) -> tuple[int, ...]:
        """The variables that may jump by an amount which depends on the state."""
        variables, graph, found = set(self.variables), self.symbols.graph, set()
        for event in self.events:
            for name, node in event.assignments.items():
                if name in variables and (
                    self.leaves(event.priority) & variables
                    or not _is_shift(graph, node, self.symbols.names.index(name), len(variables))
                ):
                    found.add(name)
        changed = {name for event in self.events for name in event.assignments}
        found |= {name for name, size in self.sizes().items() if self.leaves(size) & changed}
        return tuple(i for i, name in enumerate(self.variables) if name in found)


def _is_shift(graph: Graph, node: int, index: int, d: int) -> bool:
    """Whether the node is that one of the d variables, plus what depends on none."""
    own, varies = graph.node("variable", index), set[int]()
    for part in graph.needed_for([node]):
        kind, first = graph.nodes[part][:2]
        if (kind == "variable" and first < d) or varies.intersection(graph.operands(part)):
            varies.add(part)
            if part != own and kind not in ("+", "-", "*", "/", "negate"):  # a step has the slope 0 too
                return False
    slopes = differentiate(graph, [node])[0]
    return {j: slope for j, slope in slopes.items() if j < d} == {index: ONE}


def read_events(contents: Contents, given: Sequence[str]) -> Reading:
    """The symbols of a file and its events. given lists the graph's parameters."""
    variables = contents.variables
    targets = [name for name in contents.targets if name not in variables]
    if not contents.events:
        return Reading(Symbols(contents, Graph(), given, variables), [], variables, [])

    trial = _reading(contents, given, [*variables, *targets], [])
    moving = _moving(trial, set(variables or targets))
    for event in trial.events:
        _require_timed(trial, event, moving)
        for name in trial.leaves(event.priority, *event.assignments.values()) & set(contents.algebraic):
            raise Refusal(f"uses {name} in {event.name}, but an algebraic rule gives it. {UNSOLVED}")
    late = [
        k
        for k, event in enumerate(trial.events)
        if event.values_at_trigger
        and event.delay != ZERO
        and trial.leaves(*event.assignments.values()) & moving
    ]
    # Values that wait for a delay are part of the state meanwhile.
    memories = {
        k: {name: f"{name} pending from event {k + 1}" for name in trial.events[k].assignments} for k in late
    }
    variables = [*variables, *(name for name in targets if name in moving)]
    variables += [memory for each in memories.values() for memory in each.values()]
    reading = _reading(contents, given, variables, [name for name in targets if name not in moving])
    graph = reading.symbols.graph
    for k, names in memories.items():
        event = reading.events[k]
        stored = {names[name]: node for name, node in event.assignments.items()}
        recalled = {name: graph.node("variable", variables.index(memory)) for name, memory in names.items()}
        reading.events.append(event._replace(delay=ZERO, priority=graph.number(math.inf), assignments=stored))
        reading.events[k] = event._replace(assignments=recalled, values_at_trigger=False, remembers=True)
    return reading


def _reading(contents: Contents, given: Sequence[str], variables: list[str], held: list[str]) -> Reading:
    symbols = Symbols(contents, Graph(), given, variables, held)
    return Reading(symbols, [_event(symbols, each) for each in contents.events], variables, held)


def _event(symbols: Symbols, element: Any) -> Event:
    name = f"the event {shown(element.getId())}" if element.getId() else "an event"

    def node(part: Any, role: str, default: int = ZERO) -> int:
        if part is None or not part.isSetMath():
            return default
        return symbols.formula(part.getMath(), f"{role} of {name}")

    trigger, parts = element.getTrigger(), element.getListOfEventAssignments()
    return Event(
        name,
        truth(symbols.graph, node(trigger, "the trigger")),
        node(element.getDelay(), "the delay"),
        node(element.getPriority(), "the priority", symbols.graph.number(-math.inf)),
        {part.getVariable(): node(part, "an assignment") for part in parts if part.isSetMath()},
        trigger.getInitialValue(),
        trigger.getPersistent(),
        element.getUseValuesFromTriggerTime(),
    )


def _moving(trial: Reading, moving: set[str]) -> set[str]:
    """These names, and all that change between the events or that an event makes depend on those."""
    moving = moving | {name for name in trial.variables if run(trial.symbols.rate(name)) != ZERO}

    def needs() -> Iterator[tuple[str, set[str]]]:
        for event in trial.events:
            for name, node in event.assignments.items():
                # Values that wait for a delay are stored together.
                nodes = event.assignments.values() if event.delay != ZERO else [node]
                yield name, trial.leaves(event.priority, *nodes)
        yield from ((name, trial.leaves(size)) for name, size in trial.sizes().items())

    links = list(needs())
    while found := {name for name, used in links if used & moving} - moving:
        moving |= found
    return moving


def _require_timed(trial: Reading, event: Event, moving: set[str]) -> None:
    for role, used in (
        ("trigger", trial.leaves(event.trigger)),
        ("delay", trial.leaves(event.delay) & moving),
    ):
        if used:
            name = min(used & moving or used)
            cause = "the state sets off" if used & moving and role == "trigger" else "has no fixed time"
            raise Refusal(
                f"has {event.name}, which {cause}: its {role} depends on {name}. nairm reads only events "
                "whose times follow from t and constants, since the past of a state is otherwise ambiguous."
            )

"""When SBML's timed events happen, and what they do, for given values of the parameters.

The order is that of the specification. All the events that a time triggers take their values first, unless
they take them when due. Those that are due then go one by one, by their priorities at that moment.
"""

import heapq
import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.problems.breaks import within
from nairm_cli.problems.equations.enclosures import Signals
from nairm_cli.problems.equations.program import Evaluator, Program
from nairm_cli.problems.equations.switches import NEAREST, Watch, changes_of
from nairm_cli.problems.inputs import Steps
from nairm_cli.problems.sbml.document import Refusal
from nairm_cli.problems.sbml.events import Reading

MOST_CYCLES = 5000  # of a periodic trigger: its events are listed for so many, and are unknown beyond them
LAST_TIME = 1e100  # and those of any other up to this time
HALVINGS = 20  # of the range of exponents from NEAREST to LAST_TIME, which finds that horizon to 0.1%


class Due(NamedTuple):
    """An event that is to be carried out."""

    event: int
    values: Array | None = None  # those that it took when it was triggered, if that was earlier


class EventPrograms:
    """All that does not depend on the parameters' values: functions of t and z, the graph's variables."""

    def __init__(self, reading: Reading) -> None:
        graph, names, sizes = reading.symbols.graph, reading.symbols.names, reading.sizes()
        self.reading, self.assigned = reading, reading.assigned()
        self.targets = [[names.index(name) for name in event.assignments] for event in reading.events]
        self.formulas = [
            Program(graph, [event.delay, event.priority, *event.assignments.values()], len(names))
            for event in reading.events
        ]
        self.concentrations = [names.index(name) for name in sizes]
        self.sizes = Program(graph, list(sizes.values()), len(names))
        in_sizes = reading.leaves(*sizes.values())
        self.resizes = [not in_sizes.isdisjoint(event.assignments) for event in reading.events]
        moving = reading.leaves(*(sizes[name] for name in reading.variables if name in sizes)).union(
            reading.variables
        )
        self.jumps = [not moving.isdisjoint(event.assignments) for event in reading.events]


class Schedule:
    """The Events of a problem, and the step functions of what they hold. first is z before any event."""

    def __init__(self, programs: EventPrograms, parameters: list[float], first: Array) -> None:
        reading = programs.reading
        self._programs, self._events, self._d = programs, reading.events, len(reading.variables)
        self._formulas = [Evaluator(program, parameters) for program in programs.formulas]
        self._sizes = Evaluator(programs.sizes, parameters)
        self.assigned = programs.assigned
        self.changed = tuple({*self.assigned, *(i for each in programs.targets for i in each if i < self._d)})
        self._moments: dict[float, tuple[Array, list[Due]]] = {}  # what is held before each time, and is due
        with np.errstate(all="ignore"):
            signals = Signals(
                reading.symbols.graph, [event.trigger for event in self._events], parameters, {}
            )
            self._horizon = min(
                (_horizon(signals, event.trigger) for event in self._events), default=math.inf
            )
            last = self._follow(self._agenda(signals), first)
        times = np.array(list(self._moments))
        values = np.array([*(held for held, _ in self._moments.values()), last[self._d :]])
        self.held = [
            Steps(times, column, self._horizon, f"the list of events for {name}")
            for name, column in zip(reading.held, values.T, strict=True)
        ]
        self._times = times[[any(programs.jumps[k] for k, _ in due) for _, due in self._moments.values()]]
        self.has_jumps = len(self._times) > 0

    def times(self, start: float, end: float) -> Array:
        if end > self._horizon:
            raise SolveError(f"The events repeat, and are listed only up to t = {self._horizon:.6g}.")
        return within(self._times, start, end)

    def after(self, t: float, u: Array) -> Array:
        held, due = self._moments[t]
        return self._carried_out(t, np.concatenate([u, held]), due)[: self._d]

    def _agenda(self, signals: Signals) -> dict[float, list[tuple[int, float]]]:
        """For each time, the events that it triggers, with the time at which their triggers turn false."""
        agenda = defaultdict(list)
        for k, event in enumerate(self._events):
            times = np.zeros(1)
            holds = signals.range(event.trigger)[:1] != 0
            if event.trigger in signals.nodes:
                watch = Watch(event.trigger, np.sign, exact=True)
                times = np.union1d(0.0, changes_of(signals, watch, 0.0, min(self._horizon, LAST_TIME)))
                holds = signals.encloser(event.trigger)(np.array([times, times]))[0] != 0
                times[1:] = np.maximum(times[1:], NEAREST)  # t > 0 first holds at 5e-324
            rises = holds & ~np.append(event.true_before, holds[:-1])
            for rise, fall in zip(times[rises].tolist(), np.append(times[1:], np.inf)[rises], strict=True):
                agenda[rise].append((k, fall))
        return agenda

    def _follow(self, agenda: dict[float, list[tuple[int, float]]], z: Array) -> Array:
        """Go through the times in order, and return the last z. Its variables' values do not matter."""
        ahead, pending, awaited = (
            sorted(agenda),
            defaultdict(list),
            dict.fromkeys(range(len(self._events)), -1.0),
        )
        while ahead and (t := heapq.heappop(ahead)) <= self._horizon:
            for k, fall in agenda.pop(t, ()):
                event, (delay, _, *values) = self._events[k], self._formulas[k].one(t, z).tolist()
                if not delay >= 0:
                    raise Refusal(f"gives {event.name} the delay {delay:g} at t = {t:g}.")
                if not (event.persistent or t + delay < fall) or delay == math.inf:
                    continue
                if event.remembers and awaited[k] >= t:
                    raise Refusal(
                        f"triggers {event.name} again at t = {t:g}, while values that it took from the state "
                        "still wait for its delay. That is not read."
                    )
                awaited[k] = t + delay
                taken = np.array(values) if event.values_at_trigger and t + delay > t else None
                pending[t + delay].append(Due(k, taken))
                heapq.heappush(ahead, t + delay)
            if due := pending.pop(t, None):
                self._moments[t] = z[self._d :], due
                z = self._carried_out(t, z, due)
        return z

    @np.errstate(all="ignore")
    def _carried_out(self, t: float, z: Array, due: list[Due]) -> Array:
        def values(k: int) -> Array:
            return self._formulas[k].one(t, z)[2:]

        def priority(i: int) -> float:
            return np.fmax(self._formulas[due[i].event].one(t, z)[1], -np.inf)

        due = [
            Due(k, values(k) if taken is None and self._events[k].values_at_trigger else taken)
            for k, taken in due
        ]
        concentrations = self._programs.concentrations
        while due:
            k, taken = due.pop(max(range(len(due)), key=priority) if len(due) > 1 else 0)
            before, z = z, z.copy()
            z[self._programs.targets[k]] = values(k) if taken is None else taken
            if self._programs.resizes[k]:  # it is the amounts that stay
                old, new = self._sizes.one(t, before), self._sizes.one(t, z)
                z[concentrations] *= np.where(old == new, 1.0, old / new)
        return z


def _horizon(signals: Signals, trigger: int) -> float:
    """The time by which the trigger has gone through MOST_CYCLES, or infinity if it never does."""
    if trigger not in signals.nodes:
        return math.inf
    low, high = NEAREST, LAST_TIME
    for _ in range(HALVINGS):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if signals.cycles(trigger, 0.0, middle) <= MOST_CYCLES else (low, middle)
    return low if high < LAST_TIME else math.inf

"""reduced.xml: SBML Level 3, with a rate rule for each coordinate and an event for each dose."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import count, groupby
from typing import Any
from xml.sax.saxutils import escape, quoteattr

import numpy as np

from nairm_cli.algorithms.reduce.export.text import Report, families, header, printable
from nairm_cli.algorithms.reduce.standalone import SLACK, TUBE_SLACK, Model, Sum
from nairm_cli.algorithms.reduce.standalone.model import SAME_TIME

USAGE = """\
Simulate from the time of the start. The variables are parameters of this file, under their own names.
Outside the domain they become NaN. Without a start, set the coordinates' first values yourself."""
MOST_MODE_ENTRIES = 20_000  # beyond, the file has the modes' amplitudes, and not the variables that they give
OWN = "nairm_"  # begins the identifiers that are not the user's

TIME = '<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>'
Math = str | float  # MathML, or a number


def _text(value: Math) -> str:
    return value if isinstance(value, str) else f"<cn>{float(value)!r}</cn>"


def _apply(operator: str, *operands: Math) -> str:
    if len(operands) == 1 and operator in ("plus", "times", "and", "or"):
        return _text(operands[0])
    return f"<apply><{operator}/>{''.join(map(_text, operands))}</apply>"


def _cases(pieces: Iterable[tuple[Math, str]], otherwise: Math) -> str:
    listed = "".join(f"<piece>{_text(value)}{condition}</piece>" for value, condition in pieces)
    return (
        f"<piecewise>{listed}<otherwise>{_text(otherwise)}</otherwise></piecewise>"
        if listed
        else _text(otherwise)
    )


def _only_if(conditions: Sequence[str], value: Math) -> str:
    return _cases([(value, _apply("and", *conditions))], "<notanumber/>")


def _dot(weights: Iterable[float], entries: Iterable[Math]) -> str:
    return _apply("plus", *(_apply("times", *pair) for pair in zip(weights, entries, strict=True)))


def _math(value: Math) -> str:
    return f'<math xmlns="http://www.w3.org/1998/Math/MathML">{_text(value)}</math>'


class _Document:
    """The lists of an SBML model, as they grow."""

    def __init__(self) -> None:
        self.lists: dict[str, list[str]] = {
            x: [] for x in ("Parameters", "InitialAssignments", "Rules", "Events")
        }
        self._taken, self._numbers = {"time"}, count(1)

    def declare(self, name: str = "", value: float = 0.0, constant: bool = False) -> str:
        """A new symbol's identifier: the user's name, where that can be one."""
        usable = re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name) and not name.startswith(OWN)
        symbol = name if usable and name not in self._taken else f"{OWN}{next(self._numbers)}"
        self._taken.add(symbol)
        label = f" name={quoteattr(printable(name))}" if name else ""
        self.lists["Parameters"].append(
            f'<parameter id="{symbol}"{label} value="{float(value)!r}" constant="{str(constant).lower()}"/>'
        )
        return symbol

    def define(self, value: Math, name: str = "") -> str:
        """A new symbol that always has this value, as MathML."""
        symbol = self.declare(name)
        self.lists["Rules"].append(f'<assignmentRule variable="{symbol}">{_math(value)}</assignmentRule>')
        return f"<ci>{symbol}</ci>"

    def event(self, condition: str, changes: Iterable[tuple[str, Math]] = ()) -> None:
        listed = "".join(
            f'<eventAssignment variable="{x}">{_math(new)}</eventAssignment>' for x, new in changes
        )
        self.lists["Events"].append(
            f'<event id="{OWN}{next(self._numbers)}" useValuesFromTriggerTime="false">'
            f'<trigger initialValue="true" persistent="true">{_math(condition)}</trigger>'
            + (f"<listOfEventAssignments>{listed}</listOfEventAssignments>" if listed else "")
            + "</event>"
        )


class _Series:
    """Sums over the arguments x. Each function of an axis becomes a symbol when it is first needed."""

    def __init__(self, document: _Document, x: list[str], phases: int) -> None:
        self._document, self._x, self._phases = document, x, phases
        self._known: dict[tuple[int, int], str] = {}

    def _function(self, a: int, k: int) -> Math:
        if k == 0 or (k == 1 and a >= self._phases):
            return self._x[a] if k else 1.0
        if (a, k) not in self._known:
            if a < self._phases:
                value = _apply("cos" if k % 2 else "sin", _apply("times", (k + 1) // 2, self._x[a]))
            else:  # T_(m+n) = 2 T_m T_n − T_(m−n) stays short in a simulator that substitutes the rules
                halves = self._function(a, k // 2), self._function(a, (k + 1) // 2)
                value = _apply("minus", _apply("times", 2, *halves), self._function(a, k % 2))
            self._known[a, k] = self._document.define(value)
        return self._known[a, k]

    def _nested(self, terms: list[tuple[list[int], float]], a: int = 0) -> str:
        if a == len(self._x):
            return _text(sum(coefficient for _, coefficient in terms))
        inner = ((k, self._nested([*rest], a + 1)) for k, rest in groupby(terms, lambda term: term[0][a]))
        return _apply("plus", *(_apply("times", self._function(a, k), x) if k else x for k, x in inner))

    def __call__(self, series: Sum) -> Iterator[str]:
        for column in series.coefficients.T.tolist():
            yield self._nested(sorted(zip(series.terms.tolist(), column, strict=True)))


def _time_axes(document: _Document, model: Model, t: str) -> tuple[list[str], list[str]]:
    """Their x, and for each piece of time but the last the condition that it has not ended."""
    if not (edges := model.edges):
        return [document.define(_apply("times", math.tau / period, t)) for period in model.periods], []
    if model.periods:
        cycles = _apply("floor", _apply("divide", _apply("minus", t, edges[0]), model.periods[0]))
        t = document.define(_apply("minus", t, _apply("times", model.periods[0], cycles)))
    for edge in edges[1:-1]:  # an event that changes nothing keeps the integrator from stepping over a pulse
        document.event(_apply("geq", t, edge))
    before = [_apply("lt", t, edge) for edge in edges[1:-1]]
    middles, halves = np.add(edges[1:], edges[:-1]) / 2, np.diff(edges) / 2
    *x, final = (_apply("divide", _apply("minus", t, a), b) for a, b in zip(middles, halves, strict=True))
    return [document.define(_cases(zip(x, before, strict=True), final))], before


def _in_tube(model: Model, z: Sequence[str]) -> Iterator[str]:
    for centre, shape in zip(model.centres, model.shapes, strict=True):
        offsets = [_apply("minus", *pair) for pair in zip(z, centre, strict=False)]
        square = _apply("plus", *(_apply("power", _dot(row, offsets), 2) for row in shape))
        yield _apply("leq", square, TUBE_SLACK**2)


def source(model: Model, report: Report, prefix: str) -> str:
    document, p, sums = _Document(), len(model.coordinates), families(model)
    y = [document.declare(*each) for each in zip(model.coordinates, model.inside(), strict=True)]
    values = [
        f"<ci>{x}</ci>" for x in (*y, *(document.declare(*each, True) for each in model.parameters.items()))
    ]
    z = [
        _apply("arcsinh", _apply("divide", v, k)) if k else v
        for v, k in zip(values, model.knees, strict=True)
    ]
    x = [
        document.define(_apply("times", _apply("minus", v, a), b))
        for v, (a, b) in zip(z, model.axes, strict=True)
    ]
    clock = _Series(document, x, 0)(model.clocks[0]) if model.clocks else ()
    time, before = _time_axes(document, model, _apply("times", TIME, *clock))
    series = _Series(document, time + x, model.rates[0].phases)

    def in_pieces(name: str) -> list[Any]:
        outputs = zip(*map(series, sums[name]), strict=True)
        return [_cases(zip(each, before, strict=False), each[-1]) for each in outputs]

    inside = [_apply("leq", _apply("abs", v), 1 + (2 * SLACK if i < p else 1e-9)) for i, v in enumerate(x)]
    if math.isfinite(last := model.span()[1]):
        slack = SLACK * (last - model.span()[0]) if math.isfinite(model.span()[0]) else 0.0
        inside.append(_apply("leq", TIME, last + slack))
    in_box = document.define(_only_if(inside, 1))
    for symbol, rate in zip(y, in_pieces("rate"), strict=True):
        document.lists["Rules"].append(
            f'<rateRule variable="{symbol}">{_math(_apply("times", in_box, rate))}</rateRule>'
        )
    stricter = [] if model.centres is None else [_apply("or", *_in_tube(model, z))]
    stricter += [_apply("leq", TIME, last + SAME_TIME * abs(last))] if math.isfinite(last) else []
    valid = document.define(_only_if(stricter, in_box)) if stricter else in_box

    u = in_pieces("lift")
    if model.modes is not None:
        amplitudes = [document.define(each, f"amplitude_{i + 1}") for i, each in enumerate(u)]
        rows = zip(model.offset, model.modes, strict=True) if model.modes.size <= MOST_MODE_ENTRIES else ()
        u = [_apply("plus", offset, _dot(row, amplitudes)) for offset, row in rows]
    for i, value in enumerate(u):
        if i in model.nonnegative:
            value = _cases([(0, _apply("lt", value := document.define(value), 0))], value)
        if i not in model.chart:
            document.define(_apply("times", valid, value), model.variables[i])

    for symbol, value in zip(y, series(sums["start"][0]) if model.starts else (), strict=False):
        document.lists["InitialAssignments"].append(
            f'<initialAssignment symbol="{symbol}">{_math(value)}</initialAssignment>'
        )
    if model.dose_times:
        jumps = [[document.define(value) for value in series(each)] for each in sums["jump"]]
        for when, which in zip(series(sums["dose_time"][0]), model.dose_jumps, strict=True):
            due = _apply("and", _apply("geq", TIME, when), _apply("gt", when, model.start_time or 0.0))
            document.event(due, ((y[i], _apply("plus", values[i], jumps[which][i])) for i in range(p)))

    lists = "".join(
        f"<listOf{x}>\n" + "\n".join(items) + f"\n</listOf{x}>\n"
        for x, items in document.lists.items()
        if items
    )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<sbml xmlns="http://www.sbml.org/sbml/level3/version1/core" level="3" version="1">\n'
        f'<model id="{OWN}model" name="{prefix}">\n<notes><pre xmlns="http://www.w3.org/1999/xhtml">\n'
        f"{escape(header(model, report, '', USAGE))}\n</pre></notes>\n{lists}</model>\n</sbml>\n"
    )

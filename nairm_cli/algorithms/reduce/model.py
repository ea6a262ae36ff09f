"""What a reduction returns, and its form as named arrays."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from nairm_cli.algorithms.progress import Status
from nairm_cli.algorithms.reduce.export import sources
from nairm_cli.algorithms.reduce.standalone import Model, Sum
from nairm_cli.algorithms.reduce.standalone.manifold import outside
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.compiled import backend
from nairm_cli.problems import Problem
from nairm_cli.problems.family import member
from nairm_cli.problems.jumps import Jumps

if TYPE_CHECKING:
    from nairm_cli.algorithms.reduce.compiled import Packed

# The axes and the meaning of each array that a model may have, besides its sums.
ARRAYS = {
    "sizes": (("variable",), "the error allowed in each variable, over tol"),
    "low": (("range",), "lower end of each coordinate's and parameter's range"),
    "high": (("range",), "upper end"),
    "knees": (("range",), "where not 0, the series are in z = asinh(value / knee), and not in the value"),
    "floors": (("coordinate",), "where not 0, simulate keeps a coordinate's relative error, down to this"),
    "periods": (("phase",), "periods of the forcing"),
    "edges": (("edge",), "ends of the pieces of the time axis"),
    "offset": (("variable",), "u = offset + modes @ (the lift's sum)"),
    "modes": (("variable", "mode"), "basis of the subspace that holds the manifold"),
    "weights": (("coordinate", "variable"), "y = weights @ u"),
    "nonnegative": (("clipped",), "the variables, from 0, that the lift keeps from falling below 0"),
    "centres": (("ellipsoid", "coordinate"), "centres of the ellipsoids that make up the domain"),
    "shapes": (("ellipsoid", "row", "coordinate"), "z is inside where |shape (z − centre)| ≤ 1"),
    "start_time": ((), "the time of the start"),
    "end_time": ((), "the time up to which the doses are known"),
    "dose_jumps": (("dose",), "the jump, from 0, that each dose makes"),
    "fingerprint": (("probe", "entry"), "values of the problem's f, which show whether it has changed"),
}
# Each list of sums: its name in a file, the axis of its terms' indices, and that of its outputs.
SUMS = {
    "rates": ("rate", "axis", "coordinate"),
    "lifts": ("lift", "axis", "variable"),
    "clocks": ("clock", "range", "speed"),
    "scales": ("scale", "range", "origin_or_way"),
    "starts": ("start", "range", "coordinate"),
    "dose_times": ("dose_time", "range", "dose"),
    "jumps": ("jump", "range", "coordinate"),
}


@dataclass(kw_only=True, eq=False, repr=False)
class ReducedModel(Model):
    """y' = rhs(t, y, **parameters), with lift(t, y) for the full state and project(t, u) for its coordinates.

    simulate(times) runs a whole experiment. Each raises a ValueError outside the domain. report holds what
    `nairm reduce --json` prints, and its entries are attributes too: status, message, error_estimate,
    trajectory_error, solves and the rest.
    """

    name: str = "reduced"  # the prefix of the names in C
    sizes: Any = None  # (d,): the error allowed in each variable, over tol
    fingerprint: Any = None  # see fingerprint.py
    report: Mapping[str, Any] = field(default_factory=dict)

    if TYPE_CHECKING:

        @property
        def status(self) -> Status: ...

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("report", ()):
            raise AttributeError(f"A ReducedModel has no attribute {name!r}.")
        return self.report[name]

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = {**state.get("report", {}), **state}  # nairm 0.2 kept tol only there
        ReducedModel.__init__(
            self, **{each.name: state[each.name] for each in fields(self) if each.name in state}
        )

    def __repr__(self) -> str:
        size = f"{len(self.variables)} variables as {', '.join(self.coordinates)}"
        return f"<ReducedModel of {size}: {self.report.get('status', 'not validated')}>"

    def __setattr__(self, name: str, value: Any) -> None:
        if name in Model.__dataclass_fields__:
            vars(self).pop("_packed", None)
        super().__setattr__(name, value)

    @cached_property
    def _packed(self) -> "Packed":
        from nairm_cli.algorithms.reduce.compiled import Packed

        return Packed.of(self)

    def simulate(self, /, times: Any, y0: Any = None, **parameters: Any) -> Any:
        t = np.array(times, dtype=float)
        # One call is not worth loading Numba for, but a model that is run twice is mostly run many times.
        if t.ndim == 1 and len(t) and backend.chosen(backend.LOADING / 2):
            shape, starts, fixed, signals = self._members(y0, parameters)
            starts = np.empty((0, len(self.coordinates))) if starts is None else starts
            with suppress(ValueError):
                if found := self._packed.simulate(t, starts, fixed, signals):
                    return self._completed(*found).reshape(*shape, len(t), len(self.variables))
        return super().simulate(t, y0, **parameters)

    simulate.__doc__ = Model.simulate.__doc__

    def export(self, folder: str | PathLike[str]) -> None:
        """Write reduced.py, .c, .h, .m and .xml into this folder, which is made if need be."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        for name, text in sources(self, self.report, self.name).items():
            (Path(folder) / name).write_text(text, encoding="utf-8")

    def problem(self, /, **parameters: Any) -> Problem:
        """y' = rhs(t, y) as a Problem of the coordinates, for any other function; NaN outside the domain."""
        return member(self._problem, parameters)

    def _problem(self, parameters: Mapping[str, Any]) -> Problem:
        values, (first, last) = self._named(parameters), self.span()
        start = self.inside(**values)
        with suppress(ValueError):
            start = self.start(**values)

        def rate(t: float, y: Array) -> Array:
            if self.end_time is not None and not first <= t <= last:  # other doses may come
                raise outside("t", t, first, last)
            return self.rhs(t, y, **values)

        is_steady = not (self.periods or self.edges or self._separated(values)[2]) and self.end_time is None
        problem = Problem(rate, variables=self.coordinates, autonomous=is_steady, start=start)
        if self.dose_times:
            problem.set_jumps(Jumps(problem.d, events=_Doses(self, values)))
        clock = self.clock(self.scaled([*start, *self._values_at(self.start_time or 0.0, values)]))
        problem.parameters, problem.finder = values, lambda a, b, *_: self.breaks(a, b, clock)
        return problem

    def arrays(self) -> Iterator[tuple[str, Any, tuple[str, ...], str]]:
        """Each array's name, values, axes and meaning. The axes that are names are the caller's to add."""
        if self.parameters:
            yield "defaults", list(self.parameters.values()), ("parameter",), "the problem's own values"
        if self.inputs:
            yield "frequencies", list(self.inputs.values()), ("input",), "the highest that a signal may have"
        for name, (axes, meaning) in ARRAYS.items():
            if (values := getattr(self, name)) is not None and np.size(values):
                wide = name in ("centres", "shapes") and values.shape[-1] > len(self.coordinates)
                yield name, values, (*axes[:-1], "range") if wide else axes, meaning
        for attribute, (name, axis, output) in SUMS.items():
            if sums := getattr(self, attribute):
                term, output = f"{name}_term", "mode" if name == "lift" and self.modes is not None else output
                pieces = np.repeat(np.arange(len(sums)), [len(each.terms) for each in sums])
                yield f"{name}_pieces", pieces, (term,), "the piece of time or jump, from 0, of each term"
                yield f"{name}_terms", np.vstack([x.terms for x in sums]), (term, axis), "index on each axis"
                yield f"{name}_coefficients", np.vstack([x.coefficients for x in sums]), (term, output), ""

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "ReducedModel":
        """The model of arrays(), with the named axes among them, and perhaps tol and name."""

        def sums(name: str) -> list[tuple[Any, Any]]:
            pieces, terms, coefficients = (arrays[f"{name}_{x}"] for x in ("pieces", "terms", "coefficients"))
            return [(terms[pieces == i], coefficients[pieces == i]) for i in range(pieces.max() + 1)]

        def named(names: str, values: str) -> dict[str, float]:
            return dict(zip(arrays.get(names, ()), map(float, arrays.get(values, ())), strict=True))

        given = {name: arrays[name] for name in (*ARRAYS, "tol", "name") if name in arrays}
        given |= {key: sums(name) for key, (name, *_) in SUMS.items() if f"{name}_terms" in arrays}
        return cls(
            coordinates=list(arrays["coordinate"]),
            variables=list(arrays["variable"]),
            parameters=named("parameter", "defaults"),
            inputs=named("input", "frequencies"),
            **given,
        )


class _Doses:
    """A model's doses, as the events of its problem."""

    def __init__(self, model: ReducedModel, parameters: Mapping[str, Any]) -> None:
        self._model, self._parameters = model, parameters
        self.changed = self.assigned = tuple(range(len(model.coordinates)))
        self._times = model.dose_times[0](self._x(model.start_time or 0.0, model.inside(**parameters)))

    def _x(self, t: float, y: Array) -> list[float]:
        return self._model.scaled([*y, *self._model._values_at(t, self._parameters)])

    def times(self, start: float, end: float) -> Array:
        return np.unique(self._times[(start <= self._times) & (self._times <= end)])

    def after(self, t: float, u: Array) -> Array:
        for dose in np.flatnonzero(self._times == t):
            u = u + self._model.jumps[self._model.dose_jumps[dose]](self._x(t, u))
        return u


def count_terms(sums: list[Sum]) -> int:
    """The most that one evaluation adds up."""
    return max(len(each.terms) for each in sums)

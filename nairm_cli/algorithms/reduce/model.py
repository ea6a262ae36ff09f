"""What a reduction returns, and its form as named arrays."""

from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from nairm_cli.algorithms.progress import Status
from nairm_cli.algorithms.reduce.export import sources
from nairm_cli.algorithms.reduce.export.text import stacked
from nairm_cli.algorithms.reduce.standalone import Model, Sum
from nairm_cli.numerics.arrays import Array
from nairm_cli.problems import Problem
from nairm_cli.problems.family import member

# The axes and the meaning of each array that a model may have, besides its sums.
ARRAYS = {
    "low": (("range",), "lower end of each coordinate's and parameter's range"),
    "high": (("range",), "upper end"),
    "periods": (("phase",), "periods of the forcing"),
    "edges": (("edge",), "ends of the pieces of the time axis"),
    "offset": (("variable",), "u = offset + modes @ (the lift's sum)"),
    "modes": (("variable", "mode"), "basis of the subspace that holds the manifold"),
    "centres": (("ellipsoid", "coordinate"), "centres of the ellipsoids that make up the domain"),
    "shapes": (("ellipsoid", "row", "coordinate"), "y is inside where |shape (y − centre)| ≤ 1"),
}


class ReducedModel(Model):
    """y' = rhs(t, y, **parameters), with lift(t, y) for the full state and project(t, u) for its coordinates.

    Each raises a ValueError outside the domain. report holds what `nairm reduce --json` prints, and its
    entries are attributes too: status, message, error_estimate, trajectory_error, solves and the rest.
    """

    report: Mapping[str, Any] = {}
    sizes: Array  # (d,): the error allowed in each variable, over tol
    status: Status
    message: str
    error_estimate: float
    trajectory_error: float
    solves: int

    def __getattr__(self, name: str) -> Any:
        if name not in self.report:
            raise AttributeError(f"A ReducedModel has no attribute {name!r}.")
        return self.report[name]

    def __repr__(self) -> str:
        size = f"{len(self.variables)} variables as {', '.join(self.coordinates)}"
        return f"<ReducedModel of {size}: {self.report.get('status', 'not validated')}>"

    def export(self, folder: str | PathLike[str]) -> None:
        """Write reduced.py, reduced.c and reduced.m into this folder, which is made if need be."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        for name, text in sources(self, self.report).items():
            (Path(folder) / name).write_text(text, encoding="utf-8")

    def problem(self, **parameters: float) -> Problem:
        """y' = rhs(t, y) as a Problem of the coordinates, for any other function; NaN outside the domain."""
        return member(self._problem, parameters)

    def _problem(self, parameters: Mapping[str, float]) -> Problem:
        values = dict(zip(self.parameters, self._values_of(parameters), strict=True))
        problem = Problem(
            lambda t, y: self.rhs(t, y, **values),
            variables=self.coordinates,
            autonomous=not self.periods and not self.edges,
            start=self.inside(),
        )
        problem.parameters, problem.finder = values, lambda start, end, *_: self.breaks(start, end)
        return problem

    def inside(self) -> Array:
        """Coordinates (p,) well within the domain."""
        middle = np.add(self.low, self.high)[: len(self.chart)] / 2
        return middle if self.centres is None else self.centres[len(self.centres) // 2]

    def breaks(self, start: float, end: float) -> Array:
        """At least those edges of the pieces that lie between two times."""
        if not (self.edges and self.periods):
            return np.array(self.edges)
        first, last = ((t - self.edges[0]) // self.periods[0] for t in (start, end))
        return np.add.outer(self.periods[0] * np.arange(first, last + 2), self.edges[:-1]).ravel()

    def states(self, sites: Array) -> Array:
        """The full states (m, d) at the rows (t, y, parameters), with no check of the domain."""
        pieces, x = self.arguments(sites[:, 0], list(sites.T[1:]))
        u = np.empty((len(sites), self.lifts[0].coefficients.shape[1]))
        for piece in np.unique(pieces):
            rows = np.broadcast_to(pieces == piece, len(sites))
            u[rows] = self.lifts[piece]([axis[rows] for axis in x]).T
        if self.modes is not None:
            u = self.offset + u @ self.modes.T
        u[:, self.chart] = sites[:, 1 : 1 + len(self.chart)]
        return u

    def arrays(self) -> Iterator[tuple[str, Any, tuple[str, ...], str]]:
        """Each array's name, values, axes and meaning. The axes that are names are the caller's to add."""
        yield "sizes", self.sizes, ("variable",), "the error allowed in each variable, over tol"
        if self.parameters:
            yield "defaults", list(self.parameters.values()), ("parameter",), "the problem's own values"
        for name, (axes, meaning) in ARRAYS.items():
            if (values := getattr(self, name)) is not None and len(values):
                yield name, values, axes, meaning
        lifted = "variable" if self.modes is None else "mode"
        for name, sums, output in (("rate", self.rates, "coordinate"), ("lift", self.lifts, lifted)):
            term, (starts, terms, coefficients) = f"{name}_term", stacked(sums)
            pieces = np.repeat(np.arange(len(sums)), np.diff(starts))
            yield f"{name}_pieces", pieces, (term,), "the piece of time, from 0, that each term belongs to"
            yield f"{name}_terms", terms, (term, "axis"), "index on each axis"
            yield f"{name}_coefficients", coefficients, (term, output), ""

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "ReducedModel":
        """The model of arrays(), with the named axes among them."""

        def sums(name: str) -> list[tuple[Any, Any]]:
            pieces, terms, coefficients = (arrays[f"{name}_{x}"] for x in ("pieces", "terms", "coefficients"))
            return [(terms[pieces == i], coefficients[pieces == i]) for i in range(pieces.max() + 1)]

        defaults = zip(arrays.get("parameter", ()), map(float, arrays.get("defaults", ())), strict=True)
        model = cls(
            coordinates=list(arrays["coordinate"]),
            variables=list(arrays["variable"]),
            parameters=dict(defaults),
            rates=sums("rate"),
            lifts=sums("lift"),
            **{name: arrays[name] for name in ARRAYS if name in arrays},
        )
        model.sizes = arrays["sizes"]
        return model


def count_terms(sums: list[Sum]) -> int:
    """The most that one evaluation adds up."""
    return max(len(each.terms) for each in sums)

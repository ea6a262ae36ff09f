"""The settings of one trajectory taken together: their checks, and the times that they imply."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from nairm_cli.algorithms.point import check_point
from nairm_cli.algorithms.point.options import ManifoldOptions, PointOptions, SolverOptions
from nairm_cli.algorithms.spelling import is_number, listed
from nairm_cli.algorithms.trajectory.options import MOST_STEPS, TrajectoryOptions
from nairm_cli.commands import load
from nairm_cli.errors import InputError, Mistake
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.integrators import Tolerance
from nairm_cli.problems import Problem

if TYPE_CHECKING:
    from nairm_cli.algorithms.reduce.model import ReducedModel

SLIVER = 1e-9  # times that differ by this share of a step are the same time
ROUNDINGS = 1000  # a step must be this many times the spacing of floats near t
# With atol: auto, no size counts as less than this share of the first: f may round by that much of its atol.
DEPTH = 1e-5
CHOOSE_THEIR_STEPS = ("dopri5", "full")


@dataclass(frozen=True)
class Plan:
    """A problem and the four sections that a trajectory reads."""

    problem: Problem
    manifold: ManifoldOptions
    point: PointOptions
    solver: SolverOptions
    options: TrajectoryOptions
    model: "ReducedModel | None" = None  # that of options.model, once it has been read
    sizes: Array | float = 1.0  # (d,): with atol: auto, the variables' own at the first point

    def __post_init__(self) -> None:
        object.__setattr__(self, "solver", self.solver.suited_to(self.problem))
        if self.model is None and self.options.model is not None:
            try:
                object.__setattr__(self, "model", load("storage.reduced:load_reduced")(self.options.model))
            except InputError as error:
                raise InputError(f"trajectory.model: {error}", ("trajectory", "model")) from None
        if self.model is not None and self.manifold.p in (None, "auto") and self.point.state is not None:
            object.__setattr__(
                self, "manifold", self.manifold.model_copy(update={"p": len(self.model.coordinates)})
            )

    @property
    def model_parameters(self) -> dict[str, float]:
        """The problem's values of those that the model covers."""
        assert self.model is not None
        return {name: self.problem.parameters.get(name, own) for name, own in self.model.parameters.items()}

    @property
    def model_coordinates(self) -> Array | None:
        """Their first values, if the point is given by just those."""
        assert self.model is not None
        values, names = self.point.values, self.model.coordinates
        if isinstance(values, list):
            values = dict(zip(self.problem.variables, values, strict=False))
        return np.array([values[name] for name in names]) if values and set(values) == set(names) else None

    @property
    def t_end(self) -> float:
        assert self.options.t_end is not None
        return self.options.t_end

    @property
    def span(self) -> float:
        return self.t_end - self.point.t

    @property
    def compares(self) -> bool:
        """Whether the full system is integrated beside a reduced trajectory."""
        return self.options.compare and self.options.method != "full"

    @property
    def keeps_steps(self) -> bool:
        return self.options.times is None and self.options.every is None

    def tolerance(self, sizes: Array | float, *states: Array) -> Array:
        """The error allowed in each component, (d,), on the way through states of these sizes."""
        return self.solver.accuracy.allowed(np.abs(states).max(axis=0), np.maximum(sizes, DEPTH * self.sizes))

    def flow_tolerance(self, share: float, tightest: float = 0.0) -> Tolerance:
        """That share of the tolerance, for a forward solution."""
        rtol, atol, own = self.solver.accuracy.times(share)
        return max(rtol, tightest), None if own else atol

    def breaks(self, u: Array) -> Array:
        """Those of the whole run, which every step and the full system stop at. u (d,) is a state of it."""
        return self.problem.breaks_between(self.point.t, self.t_end, u)

    def instant(self, t: float) -> float:
        """Jumps that lie so close together near t are passed at once, with no step between them."""
        return 4 * float(np.spacing(abs(t) + self.span))

    def next_grid_time(self, t: float, spacing: float) -> float:
        """The first end of a step of this length that is clearly after t."""
        k = round((t - self.point.t) / spacing)
        return self.grid_time(k + (self.grid_time(k, spacing) <= t + self.sliver(spacing)), spacing)

    def sliver(self, spacing: float) -> float:
        """Times this close are the same, for steps of this length."""
        return SLIVER * spacing + self._rounding

    def grid_time(self, k: int, spacing: float) -> float:
        """The end of the k-th step of this length; the last one is t_end."""
        return self.point.t + k * spacing if k < self._intervals(spacing) else self.t_end

    def requested_time(self, k: int) -> float:
        """The k-th time to keep after the first point, from k = 1; the last one is t_end."""
        if self.options.every is not None:
            return self.grid_time(k, self.options.every)
        return self._inner_times[k - 1] if k <= len(self._inner_times) else self.t_end

    def least_rows(self) -> int:
        """How many times are kept, at least."""
        if self.options.times is not None:
            return len(self._inner_times) + 2
        return self._intervals(self.options.every or self.options.dt or self.span) + 1

    def check(self) -> None:
        """Raise an InputError with every mistake. This does no work."""
        mistakes = [
            Mistake(f"trajectory.{name} {text}", ("trajectory", name)) for name, text in self._faults()
        ]
        try:
            check_point(self.problem, self.manifold, self.point, self.solver)
            if not mistakes:
                self.problem.require_covered(self.t_end, "trajectory", "t_end")
        except InputError as error:
            mistakes = [*error.mistakes, *mistakes]
        if mistakes:
            raise InputError.of(mistakes)

    @cached_property
    def _inner_times(self) -> list[float]:
        margin = self._rounding
        return sorted(
            {t for t in self.options.times or () if self.point.t + margin < t < self.t_end - margin}
        )

    @property
    def _rounding(self) -> float:
        return 4 * math.ulp(max(abs(self.point.t), abs(self.t_end)))

    def _intervals(self, spacing: float) -> int:
        return max(1, math.ceil((self.span - self._rounding) / spacing - SLIVER))

    def _faults(self) -> Iterator[tuple[str, str]]:
        options, start = self.options, self.point.t
        if self.model is not None:
            yield from (("model", text) for text in self._faults_of_model(self.model))
        if options.dt is None and options.method not in CHOOSE_THEIR_STEPS:
            yield "method", f"{options.method} takes steps of one length. Set trajectory.dt, or use dopri5."
        if options.times is not None and options.every is not None:
            yield "every", "and trajectory.times both say which times to keep. Give one of them."
        if options.restart and self.manifold.kind == "stable":
            yield (
                "restart",
                "is the paper's variant for the inertial manifold. Leave it out for a stable one.",
            )
        if options.restart and self.problem.conserved == "auto":
            yield "restart", "steps the coordinates y, which conserved totals do not allow. Leave it out."
        if options.restart and options.method == "full":
            yield "restart", "has no meaning for method: full, which solves for the first point only."
        if options.t_end is None:
            yield "t_end", f"is missing. Give the time to stop at, such as t_end: {start + 1:g}."
        elif options.t_end <= start:
            yield "t_end", f"must be later than point.t = {start:g}. It is a time, not a duration."
        elif not self.span > ROUNDINGS * self._rounding or math.isinf(self.span):
            yield "t_end", f"is too near point.t = {start:g}, or too far from it, for floating point."
        else:
            yield from self._faults_of_times()

    def _faults_of_model(self, model: "ReducedModel") -> Iterator[str]:
        if model.variables != self.problem.variables:
            yield "is of a problem with other variables. Run `nairm reduce` on this one."
            return
        own = self.problem.parameters
        if held := {
            x: value
            for x, value in model.fixed_parameters.items()
            if is_number(own.get(x)) and own[x] != value
        }:
            named = ", ".join(f"{name} = {value:.12g}" for name, value in held.items())
            yield f"holds only for {named}. Set that, or reduce again with a range for it."
        if tables := [name for name in model.inputs if name not in self.problem.parameters]:
            yield f"takes any signal for the table {tables[0]}. Give that to its own function simulate."
            return
        if self.options.method != "dopri5" or self.options.restart or self.manifold.kind != "inertial":
            yield "chooses its own steps on the inertial manifold. Leave out method, restart and kind."
        given, names, y = self.point.values or self.point.y, model.coordinates, self.model_coordinates
        if (p := len(given) if given else self.manifold.p) not in (None, "auto", len(names)):
            yield f"has the coordinates {listed(names)}, so p is {len(names)}, not {p}."
            return
        span = self.point.t, self.point.t if self.options.t_end is None else self.options.t_end
        try:
            y = model.inside(**self.model_parameters) if y is None else y
            model.simulate(span[:1], y, **self.model_parameters)
            if not span[1] <= (last := model.span()[1]):
                raise ValueError(f"it ends at t = {last:.6g}.")
        except ValueError as error:
            yield f"does not cover this trajectory: {error}"
            return
        if not held and (change := self._change_since(model, span, y)):
            yield f"was made for another problem: {change}. Run `nairm reduce` again."

    def _change_since(self, model: "ReducedModel", span: tuple[float, float], y: Array) -> str | None:
        from nairm_cli.algorithms.reduce import fingerprint

        problem, own = self.problem, model.problem(**self.model_parameters)
        # A ready-made problem cannot take the fingerprint's parameters. Only modelled.py's trial checks it.
        can_vary = problem.vary is not None or not model.parameters
        if (
            model.fingerprint is not None
            and can_vary
            and (change := fingerprint.change(model, problem.with_parameters))
        ):
            return change
        if (
            len(
                {
                    len(each.jumps.times(np.nextafter(span[0], np.inf), span[1])) if each.jumps else 0
                    for each in (problem, own)
                }
            )
            > 1
        ):
            return "it has other doses"
        if span[1] > span[0] and fingerprint.is_forced_otherwise(
            model, problem, span, y, self.model_parameters
        ):
            return "its forcing changes in a way that the model does not have"
        return None

    def _faults_of_times(self) -> Iterator[tuple[str, str]]:
        options = self.options
        for name, limit, remedy in (
            ("dt", options.max_steps, f"; or raise trajectory.max_steps, up to {MOST_STEPS:,}"),
            ("every", MOST_STEPS, ""),
        ):
            spacing = getattr(options, name)
            if spacing is not None and self.span / spacing > limit + 0.5:
                yield (
                    name,
                    f"= {spacing:g} makes {self.span / spacing:.3g} steps up to t_end; the limit is "
                    f"{limit:,}. Lengthen it, or stop earlier{remedy}.",
                )
            elif spacing is not None and spacing < ROUNDINGS * self._rounding:
                yield name, f"= {spacing:g} is lost in the rounding of t. Lengthen it, or start nearer t = 0."
        first, last = self.point.t - self._rounding, self.t_end + self._rounding
        if outside := [t for t in options.times or () if not first <= t <= last]:
            yield "times", f"must lie from point.t = {self.point.t:g} to t_end; {outside[0]:g} does not."

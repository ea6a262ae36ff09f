"""A model for every signal within a range and below a frequency.

The inputs and some of their derivatives become further slow variables (problems/augment.py), and that problem
is reduced as any other. Derivatives are added until the model follows the full system under moving signals.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from nairm_cli.algorithms.point.options import ManifoldOptions
from nairm_cli.algorithms.progress import Progress
from nairm_cli.algorithms.reduce.attempts import Attempt
from nairm_cli.algorithms.reduce.budget import Budget, Phase
from nairm_cli.algorithms.reduce.experiment import (
    FEW,
    TOO_MANY,
    NothingFast,
    coordinates_for,
    first_look,
    worth_trying,
)
from nairm_cli.algorithms.reduce.invariance import solve_each
from nairm_cli.algorithms.reduce.jumps import lacking
from nairm_cli.algorithms.reduce.model import ReducedModel, count_terms
from nairm_cli.algorithms.reduce.moving import SHORT, Run, Trial
from nairm_cli.algorithms.reduce.options import ReduceOptions
from nairm_cli.algorithms.reduce.reach import reach
from nairm_cli.algorithms.reduce.request import Request, make_request
from nairm_cli.algorithms.reduce.speed import speed_up
from nairm_cli.algorithms.reduce.standalone import Sum
from nairm_cli.algorithms.reduce.standalone.signals import LENIENCY
from nairm_cli.algorithms.reduce.tracking import SETTLED
from nairm_cli.algorithms.reduce.validation import Errors
from nairm_cli.errors import InputError, Mistake, SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.clock import wall
from nairm_cli.numerics.frozen import frozen_rates
from nairm_cli.problems.augment import Augmented, may_be_free, with_derivatives
from nairm_cli.problems.problem import Build
from nairm_cli.quoting import shown, suggestion

MOST_ORDER = 4  # a signal's window gives its next derivative to 0.1%, and no further one
REACH = 1.02 * LENIENCY  # times its bound: the range of a derivative, of which simulate checks only samples
SHARE = 0.5  # of tol, for the fit
ENOUGH = 0.7  # of tol: above this under moving signals a derivative is added, since others may err more
CAUTION = 3  # the bound on a lag is about this many times what a signal reaches where the lag is largest
TIME_FOR_FIT = 0.8  # of the seconds that are left; the moving signals need the rest
PROGRESS = 1.5  # a further derivative that divides the error by less than this is not followed by another


def first_request(build: Build, options: ReduceOptions, manifold: ManifoldOptions) -> Request:
    """With along, that for constant inputs. Raises InputError if the inputs do not fit the problem."""
    own, mistakes = build({}), []
    known = may_be_free(own)
    for name in options.inputs:
        where, key = f"reduce.inputs.{shown(name)}", ("reduce", "inputs", name)
        if name not in known:
            hint = suggestion(name, known, "It has") or " It has none."
            mistakes.append(Mistake(f"{where} is no parameter or input of the problem.{hint}", key))
        elif name in options.parameters:
            mistakes.append(Mistake(f"{where} is also in reduce.parameters. Keep one of the two.", key))
    if mistakes:
        raise InputError.of(mistakes)
    if options.over:
        return _augmented(build, options, manifold, dict.fromkeys(options.inputs, 0))
    if isinstance(options.along, list):
        message = "reduce.inputs needs over or along: start. Given solutions do not say where a signal leads."
        raise InputError(message, ("reduce", "along"))
    ranges = options.parameters | {
        name: x.range for name, x in options.inputs.items() if name in own.parameters
    }
    return make_request(build, options.model_copy(update={"inputs": {}, "parameters": ranges}), manifold)


def _plain(build: Build, options: ReduceOptions) -> Augmented:
    """At order 0. The start's inputs are no round numbers, at which a term might vanish."""
    typical = {name: x.range[0] + (x.range[1] - x.range[0]) / math.e for name, x in options.inputs.items()}
    return Augmented(build, dict.fromkeys(options.inputs, 0), typical)


def _augmented(
    build: Build, options: ReduceOptions, manifold: ManifoldOptions, orders: Mapping[str, int]
) -> Request:
    box = dict(options.over or {})
    for name, given in options.inputs.items():
        low, high = box[name] = given.range
        for j in range(1, orders[name] + 1):
            bound = REACH * (high - low) / 2 * given.frequency**j
            box[name + "'" * j] = [-bound, bound]
    changes = {"over": box, "inputs": {}, "tol": SHARE * options.tol, "atol": SHARE * options.atol}
    p = manifold.p + len(with_derivatives(orders)) if isinstance(manifold.p, int) else None
    request = make_request(
        replace(
            _plain(build, options),
            orders=dict(orders),
            ranges={k: x.range for k, x in options.inputs.items()},
        ),
        options.model_copy(update=changes),
        manifold.model_copy(update={"p": p}),
    )
    derivatives = tuple(i for i, name in enumerate(box) if name not in {*(options.over or ()), *orders})
    return replace(request, domain=replace(request.domain, derivatives=derivatives))


def reduce_with_inputs(
    request: Request,
    build: Build,
    options: ReduceOptions,
    manifold: ManifoldOptions,
    compute: Callable[[Request], Attempt],
    progress: Progress,
) -> Attempt:
    """From first_request's. An experiment is reduced in a box, with the least p that serves."""
    budget = Budget(options.max_solves or np.inf, options.max_seconds or np.inf, wall())
    search = _Orders(request, build, manifold, compute, progress, budget)
    if not options.is_experiment:
        return search.best(options)
    solutions, scales = first_look(request, budget, progress)
    attempts = []
    for p in [p for p in worth_trying(request, scales) if p <= FEW or request.p]:
        names, span = coordinates_for(solutions, scales, p).names, request.domain.finite_span
        rate = np.median(scales.rates[:, min(p, scales.rates.shape[1] - 1)])
        over = {name: [0.0, 1.0] for name in names}  # until the solutions give the ranges
        box = options.model_copy(
            update={"over": over, "along": None, "settle": None, "t": span and list(span)}
        )
        try:
            plain = _augmented(build, box, manifold, dict.fromkeys(options.inputs, 0))
            ranges, search.sizes = reach(request, plain, options.inputs, max(float(rate), math.ulp(0)))
            over = dict(zip(names, ranges.tolist(), strict=True))
            attempts.append(search.best(box.model_copy(update={"over": over})))
        except (InputError, SolveError):  # such as too many axes
            if not attempts:
                raise
            break
        if attempts[-1].model.status == "converged" or budget.spent():
            break
    if not attempts:
        raise NothingFast.of(scales, TOO_MANY)
    kept = min(attempts, key=_rank)
    known = {"settle": request.settle, "removable": scales.removable, "solves": budget.solves}
    kept.model.report = {**kept.model.report, **known}
    return kept


def _rank(attempt: Attempt) -> tuple[bool, float]:
    return attempt.model.status != "converged", attempt.validation.excess


@dataclass
class _Orders:
    """The search for the number of derivatives. request is first_request's."""

    request: Request
    build: Build
    manifold: ManifoldOptions
    compute: Callable[[Request], Attempt]
    progress: Progress
    budget: Budget
    sizes: Array | None = None  # (d,), in an experiment; the corners of its box may hold far larger values

    def best(self, options: ReduceOptions) -> Attempt:
        """Over a box: the attempt with the fewest derivatives that meets tol, or else the best."""
        orders = dict.fromkeys(options.inputs, 0)
        lags, settling = _lags(fitted := self._fit(options, orders), options)
        wanted = {name: int(np.argmax(each <= 1)) for name, each in lags.items()}
        stopped = _too_fast(lags, options)
        attempts: list[tuple[Attempt, list[Run]]] = []
        while True:
            if wanted != orders and not stopped:
                try:
                    fitted, orders = self._fit(options, wanted), wanted
                except (InputError, SolveError) as error:  # such as too many axes
                    stopped = f"With more derivatives: {error}"
                    if attempts:
                        break
            attempts.append(self._judge(options, fitted, orders, settling))
            errors = [each.validation.excess for each, _ in attempts]
            if errors[-1] <= ENOUGH or stopped or not (fitted.model.validated and attempts[-1][1]):
                break
            name = max(lags, key=lambda name: lags[name][orders[name]])
            is_stuck = len(errors) > len(lags) and errors[-1] * PROGRESS > errors[-1 - len(lags)]
            if is_stuck or orders[name] == MOST_ORDER:
                stopped = "Further derivatives do not help. Lower the frequency, or take a larger p."
                break
            wanted = orders | {name: orders[name] + 1}
        kept, runs = min(attempts, key=lambda pair: _rank(pair[0]))
        report = {**kept.model.report, "solves": self.budget.solves}
        if kept.validation.excess > 1:
            report["message"] = f"{report['message']} {stopped}".strip()
        if runs and self.build({}).freed:  # a Python model is rebuilt at each time here, as no user would
            report |= speed_up(kept.model, runs[0].problem, runs[0].compared, runs[0].parameters)
        kept.model.report = report
        return kept

    def _fit(self, options: ReduceOptions, orders: Mapping[str, int]) -> Attempt:
        self.progress(f"The inputs enter as {', '.join(with_derivatives(orders))}", None)
        budget, periods = self.budget, self.request.domain.periods
        seconds = max(budget.deadline(Phase.VALIDATION) - wall(), 0) * TIME_FOR_FIT + 1e-3
        left = {
            "max_seconds": options.max_seconds and seconds,
            "max_solves": options.max_solves and max(options.max_solves - budget.solves, 1),
            # Slow time scales may hold many periods, and the moving signals have the long runs.
            "horizon": SHORT * max(periods) if periods else options.horizon,
        }
        request = _augmented(self.build, options.model_copy(update=left), self.manifold, orders)
        if self.sizes is not None:
            added = np.maximum(-request.domain.low, request.domain.high)[
                len(options.over or ()) : request.domain.p
            ]
            request = replace(request, is_rehearsed=True, sizes=np.append(self.sizes, added))
        fitted = self.compute(request)
        budget.solves += fitted.model.solves
        return fitted

    def _judge(
        self, options: ReduceOptions, fitted: Attempt, orders: Mapping[str, int], settling: float
    ) -> tuple[Attempt, list[Run]]:
        self.progress("Validating with moving signals", None)
        model, request = _with_inputs(fitted.model, options, orders), self.request
        fitted = replace(fitted, allowed=fitted.allowed[: len(model.variables)] / SHARE)
        horizon = None if options.horizon == "auto" else options.horizon
        horizon = request.end - request.first if request.is_rehearsed else horizon
        plain, settle = _plain(self.build, options), request.settle or settling
        trial, runs, faults = (
            Trial(model, plain, fitted.allowed, horizon, settle, request.is_rehearsed),
            [],
            [],
        )
        for run in trial.runs():
            runs.append(run)
            if self.budget.out_of_time(Phase.VALIDATION):
                faults.append("The validation with moving signals is incomplete.")
                break
        if request.is_rehearsed and lacking(fitted.fitter.request, model):
            faults.append("It cannot run the experiment.")
        elif trial.left:
            faults.append(f"An experiment leaves the domain. {trial.left[0]}")
        elif not runs:
            faults.append("Under moving signals, every solution leaves the domain at once.")
        return _judged(fitted, model, runs, faults), runs


def _lags(fitted: Attempt, options: ReduceOptions) -> tuple[dict[str, Array], float]:
    """From the points of order 0: each input's error ratio at every order, and how long a transient takes.

    With A = J_ff − DU J_sf, the dynamics across the manifold, order k leaves out A⁻ᵏ⁻¹ ∂U/∂v v⁽ᵏ⁺¹⁾.
    """
    fitter, names = fitted.fitter, fitted.model.coordinates
    slow, fast, scale = fitter.space.slow, fitter.space.fast, fitter.allowed[fitter.space.fast] / SHARE
    points = fitter.samples[np.isfinite(fitter.samples.slopes).all(axis=(1, 2))]
    J, slopes = fitter.space.linearise(points, points.v)[1][:, :, fast], points.slopes[:, fast]
    across = (J[:, fast] - slopes @ J[:, slow]) * scale / scale[:, None]
    lags = {}
    for name, given in options.inputs.items():
        lag, sizes = slopes[..., [names.index(name)]] / scale[:, None] * np.ptp(given.range) / 2, []
        for _ in range(MOST_ORDER + 1):
            lag = given.frequency * solve_each(across, lag)
            sizes.append(np.nan_to_num(abs(lag)).max(initial=0))
        lags[name] = np.array(sizes) / CAUTION
    rates = -frozen_rates(across)[:, 0]
    return lags, float(-np.log(SETTLED * fitter.tol) / rates[rates > 0].min(initial=np.inf))


def _too_fast(lags: Mapping[str, Array], options: ReduceOptions) -> str:
    """A sentence, if no order will serve an input."""
    for name, each in lags.items():
        if each.min() > 1:
            highest = (
                options.inputs[name].frequency
                * ((CAUTION * each) ** (-1 / np.arange(1, len(each) + 1))).max()
            )
            return (
                f"The fast variables do not follow {name} so quickly. Lower its frequency to about "
                f"{highest:.2g}, loosen tol, or take a larger p."
            )
    return ""


def _with_inputs(fitted: ReducedModel, options: ReduceOptions, orders: Mapping[str, int]) -> ReducedModel:
    """The augmented problem's model as one of the problem itself: the added coordinates become parameters."""
    added = with_derivatives(orders)
    p, d = len(fitted.coordinates) - len(added), len(fitted.variables) - len(added)
    low, high = (dict(zip(added, ends[p:], strict=False)) for ends in (fitted.low, fitted.high))
    frequencies = {}
    for name, order in orders.items():
        # A model that covers only part of its box holds only for slower signals.
        reach = REACH * (high[name] - low[name]) / 2
        bounds = [min(-low[name + "'" * j], high[name + "'" * j]) / reach for j in range(1, order + 1)]
        if min(bounds, default=1) <= 0:
            raise SolveError(f"No model holds while {name} both rises and falls. {fitted.message}")
        allowed = min((bound ** (1 / j) for j, bound in enumerate(bounds, 1)), default=np.inf)
        asked = options.inputs[name].frequency
        frequencies[name] = asked if allowed > asked * (1 - 1e-9) else allowed

    def first(sums: list[Sum], count: int) -> list[Sum]:
        """Their first outputs, without the terms that only the others need."""
        kept = [
            (each, each.coefficients[:, :count].any(axis=1) | (np.arange(len(each.terms)) == 0))
            for each in sums
        ]
        return [Sum(each.phases, each.terms[rows], each.coefficients[rows, :count]) for each, rows in kept]

    own = fitted.report["fixed_parameters"]
    return replace(
        fitted,
        coordinates=fitted.coordinates[:p],
        variables=fitted.variables[:d],
        parameters={name: own.get(name, (low[name] + high[name]) / 2 * (name in orders)) for name in added}
        | dict(fitted.parameters),
        inputs=frequencies,
        rates=first(fitted.rates, p),
        lifts=fitted.lifts if fitted.modes is not None else first(fitted.lifts, d),
        offset=None if fitted.modes is None else fitted.offset[:d],
        modes=None if fitted.modes is None else fitted.modes[:d],
        weights=None if fitted.weights is None else fitted.weights[:p, :d],
        nonnegative=[i for i in fitted.nonnegative if i < d],
        starts=first(fitted.starts, p),
        jumps=first(fitted.jumps, p),
        floors=None,
        sizes=fitted.sizes[:d],
        tol=options.tol,
    )


def _judged(fitted: Attempt, model: ReducedModel, runs: list[Run], faults: list[str]) -> Attempt:
    """The attempt with this model, whose report and solutions are those under moving signals."""
    report, compared = dict(fitted.model.report), [run.compared for run in runs]
    derivatives = set(model.parameters).difference(fitted.model.parameters, model.inputs)
    report |= {
        "coordinates": model.coordinates,
        "p": len(model.coordinates),
        "d": len(model.variables),
        "tol": model.tol,
        "domain": {name: ends for name, ends in report["domain"].items() if name not in derivatives},
        "inputs": {
            name: {"frequency": w, "derivatives": model.orders[name]} for name, w in model.inputs.items()
        },
        "fixed_parameters": {
            name: x for name, x in report["fixed_parameters"].items() if name not in model.inputs
        },
        "terms": {"rhs": count_terms(model.rates), "lift": count_terms(model.lifts)},
        "trajectories": len(runs),
        "horizon": max((each.duration for each in compared), default=None),
    }
    excess = max((run.excess for run in runs), default=np.inf)
    if runs:
        errors = Errors.joined(
            [Errors.of(each, each.lifted - each.full, fitted.allowed) for each in compared]
        )
        i, share = int(errors.ratios.argmax()), errors.worst * model.tol
        at = dict(zip(("t", *model.coordinates, *model.parameters), errors.rows[i].tolist(), strict=True))
        report["trajectory_worst"] = worst = {"variable": model.variables[errors.variables[i]], "at": at}
        report["trajectory_error"], report["relative_trajectory_error"] = float(errors.distances.max()), share
        if excess > 1:
            faults.append(
                f"Under moving signals {worst['variable']} is off by "
                f"{share:.1e} of its size, not {model.tol:g}."
            )
    if faults:
        report |= {
            "status": "limited",
            "validated": False,
            "message": " ".join([report["message"], *faults]).strip(),
        }
    model.report = report
    return replace(
        fitted, model=model, validation=replace(fitted.validation, comparisons=compared, excess=excess)
    )

"""How much faster a model's simulate is than the best integrator of the full system at hand."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from nairm_cli.algorithms.reduce.attempts import Attempt
from nairm_cli.algorithms.reduce.model import ReducedModel
from nairm_cli.algorithms.reduce.validation import Comparison
from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.clock import now
from nairm_cli.numerics.pieces import confined
from nairm_cli.problems import Problem

Integrator = Callable[[Array, Array, Array], Array]  # times (n,), the first state, atol (d,) → states (n, d)

OWN = "nairm's integrator"
OUTPUTS = 21
TOLERANCES = (1.0, 0.1, 0.01, 0.001)  # over the error allowed; an integrator gets the loosest that meets that
MOST_DENSE = 300  # variables, or diagonals of a band, up to which LSODA's own factorisation is tried
LEAST_SECONDS, LEAST_RUNS = 0.003, 2  # a run is repeated so long and so often, and its quickest time counts
LONG = 1.0  # seconds of a run in which loading a kernel no longer shows
LSODA_STEPS = 20_000  # between two outputs; it needs more only where another method is far better


def speed_of(attempt: Attempt) -> dict[str, Any]:
    """speed_up on the validation's first solution, which has the doses only in an experiment."""
    if not attempt.validation.comparisons:
        return {}
    model, request, compared = attempt.model, attempt.fitter.request, attempt.validation.comparisons[0]
    family, values = request.dosed, compared.parameters[0]
    if not request.options.is_experiment:
        model, family = replace(model, dose_times=(), end_time=None), request.family
    return speed_up(
        model, family(values), compared, dict(zip(model.parameters, values.tolist(), strict=True))
    )


def speed_up(
    model: ReducedModel, problem: Problem, compared: Comparison, parameters: Mapping[str, Any]
) -> dict[str, Any]:
    """For the report: the ratio of times on a solution of the validation, and the integrator."""
    rows = np.unique(np.linspace(0, len(compared) - 1, OUTPUTS).astype(int))
    times, states, allowed = compared.t[rows], compared.full[rows], model.tol * model.sizes
    try:
        own = _timed(partial(model.simulate, times, compared.y[0], **parameters))[0]
    except (ValueError, RuntimeError):
        return {}
    rivals: dict[str, float] = {}
    for name, integrator in _integrators(problem, times[0], states[0]):
        if name == OWN and rivals:
            break
        for tolerance in TOLERANCES:
            with suppress(SolveError, RuntimeError):
                seconds, found = _timed(partial(integrator, times, states[0], tolerance * allowed))
                if (abs(found - states) <= allowed).all():
                    rivals[name] = seconds
                    break
    best = min(rivals, key=rivals.__getitem__, default=None)
    return {"speedup": rivals[best] / own, "speedup_against": best} if best else {}


def _timed(run: Callable[[], Array]) -> tuple[float, Array]:
    seconds: list[float] = []
    while sum(seconds) < LEAST_SECONDS or (len(seconds) < LEAST_RUNS and sum(seconds) < LONG):
        began = now()
        found = run()
        seconds.append(now() - began)
    return min(seconds), found


def _integrators(problem: Problem, t: float, u: Array) -> Iterator[tuple[str, Integrator]]:
    """The last is slower than any other that applies, since it is SciPy's, taken step by step."""
    if problem.structure.simulator and (simulator := problem.structure.simulator()):
        yield simulator
    if not problem.has_operators and (options := _lsoda_options(problem, problem.jac(t, u))) is not None:
        yield "SciPy's LSODA", partial(_lsoda, problem, options)
    yield (
        OWN,
        lambda times, u, atol: problem.flow(t, u, times[-1], (0.0, atol)).through(times),
    )


def _lsoda_options(problem: Problem, J: Any) -> dict[str, Any] | None:
    if isinstance(J, np.ndarray):
        return {"Dfun": problem.jac} if problem.d <= MOST_DENSE else None
    offsets = J.tocoo().row - J.tocoo().col
    below, above = offsets.max(initial=0), -offsets.min(initial=0)
    return {"ml": below, "mu": above} if below + above <= MOST_DENSE else None


def _lsoda(problem: Problem, options: Mapping[str, Any], times: Array, u: Array, atol: Array) -> Array:
    """odeint, whose loop is compiled, from break to break."""
    from scipy.integrate import odeint

    breaks = problem.breaks_between(times[0], times[-1], u)
    states = np.empty((len(times), len(u)))
    for start, end in pairwise(np.union1d(breaks, times[[0, -1]])):
        rows, f = (
            (start <= times) & (times < end),
            confined(problem.f, start, end) if len(breaks) else problem.f,
        )
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            found = odeint(
                f,
                u,
                [start, *times[rows], end],
                rtol=0,
                atol=atol,
                tcrit=[end],
                mxstep=LSODA_STEPS,
                tfirst=True,
                **options,
            )
        states[rows], u = found[1:-1], problem.after_jump(end, found[-1])
    states[times == times[-1]] = u
    return states

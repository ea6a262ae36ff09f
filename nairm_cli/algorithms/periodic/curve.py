"""From the first orbit to the last: what is recorded on the way, and why the curve ends."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import Enum, auto

import numpy as np

from nairm_cli.algorithms.periodic.bifurcations import Found, bifurcations
from nairm_cli.algorithms.periodic.first import first_orbit
from nairm_cli.algorithms.periodic.request import Kind, Request
from nairm_cli.algorithms.periodic.result import HOPF, Orbit, Response
from nairm_cli.algorithms.periodic.solved import ROUNDING, Estimates, Solved
from nairm_cli.algorithms.progress import Progress, Status
from nairm_cli.errors import InputError, SolveError
from nairm_cli.numerics.arclength import Arc, follow
from nairm_cli.numerics.bordered import Diverged, evaluate
from nairm_cli.numerics.clock import now
from nairm_cli.numerics.radau import lagrange

MULTIPLIERS_KEPT = 8
PERIODICITY_SAMPLES = 12  # of each orbit, at which f must repeat
DENSE = 4  # samples for each node of the mesh, of an orbit that was asked for or is a bifurcation
VANISHED = 0.003  # of a limit cycle's variation along the curve: it is then extrapolated to its Hopf point
STALLED = 1e-4  # |dq| for each e-fold of the period or the size: the parameter has reached a limit
LINGERING = 1e-3  # an orbit's least speed over its mean speed, where it all but meets an equilibrium
UNBOUNDED = 1e3  # an orbit this many times larger than any while the parameter still moved
CONSERVED = 1e-5  # the most energy that a backbone's orbit may gain or lose in a period, relatively


class End(Enum):
    LAST = auto()
    FIRST = auto()
    HOPF = auto()
    HALVED = auto()
    HOMOCLINIC = auto()
    UNBOUNDED = auto()
    DAMPED = auto()
    LOST = auto()
    ORBITS = auto()
    TIME = auto()
    UNFINISHED = auto()


WHOLE = (End.LAST, End.FIRST, End.HOPF, End.HALVED)
REASONS = {
    End.LAST: "The curve reaches {where}.",
    End.FIRST: "The curve turns back, and leaves the range where it began, at {where}. It may return further "
    "on: to see, begin the range earlier.",
    End.HOPF: "The cycles shrink to an equilibrium, in a Hopf bifurcation at {where}.",
    End.HALVED: "The curve ends at {where}, where it branches from orbits of half the period.",
    End.HOMOCLINIC: "The curve ends at {where}, where the period grows without bound: the orbit runs into an "
    "equilibrium, as in a homoclinic bifurcation.",
    End.UNBOUNDED: "The curve ends at {where}, where the orbits grow without bound.",
    End.DAMPED: "The backbone ends at {where}, beyond which the orbits gain or lose energy. It needs every "
    "damping term set to 0.",
    End.LOST: "The curve ends at {where}: no orbit was found beyond it. {detail}",
    End.ORBITS: "The curve was stopped at {where}. Raise response.max_orbits to go further.",
    End.TIME: "The curve was stopped at {where}. Raise solver.max_seconds to go further.",
    End.UNFINISHED: "The run had not finished when this was written; the curve has reached {where}.",
}


@dataclass
class Curve:
    """The curve so far. It can be taken up again from these alone."""

    request: Request
    orbits: list[Orbit] = field(default_factory=list)
    last: Solved | None = None
    settled: bool = True
    excess: float = 0.0  # the largest error, as a multiple of its tolerance
    worst: float = 0.0  # the parameter's value there
    unresolved: bool = False  # some orbit had modes too fast for its mesh
    seconds: float = 0.0

    def record(self, found: Found) -> None:
        request, (kind, orbit, errors, _) = self.request, found
        asked = {request.place(value): value for value in request.options.at}
        value = asked.get(orbit.q, request.value(orbit.q))
        if request.kind is Kind.BACKBONE and orbit.q < request.place(min(request.options.range or ())):
            return
        if found.excess > self.excess:
            self.excess, self.worst = found.excess, value
        self.unresolved |= orbit.has_unresolved_modes
        t, u = orbit.sampled(DENSE if kind or orbit.q in asked else 1)
        self.orbits.append(
            Orbit(
                value,
                orbit.amplitude,
                orbit.period,
                not (orbit.unstable or kind),
                kind,
                orbit.q in asked,
                *errors,
                orbit.multipliers[:MULTIPLIERS_KEPT],
                t,
                u,
            )
        )

    def result(self, end: End, detail: str = "") -> Response:
        request, whole = self.request, end in WHOLE
        assert self.last is not None
        value = self.orbits[-1].value if self.orbits else request.value(self.last.q)
        notes = [REASONS[end].format(where=f"{request.name} = {value:.8g}", detail=detail).strip()]
        if not self.orbits:
            raise SolveError(f"No orbit lies within response.range. {notes[0]}")
        if request.multiple > 1:
            notes.append(f"The start settles on an orbit of {request.multiple} periods of the forcing.")
        if not self.settled:
            notes.append(
                "The start settles on no periodic orbit, so the curve begins with one that it passes near."
            )
        if self.excess > 1:
            notes.append(
                f"At {request.name} = {self.worst:.8g} the error may be {self.excess:.2g} times the "
                "tolerance. Loosen solver.rtol, or go by each orbit's own estimates."
            )
        if self.unresolved:
            notes.append(
                "Stability leaves out lightly damped modes that are over 30 times as fast as the orbit."
            )
        status: Status = "converged" if whole and self.settled and self.excess <= 1 else "limited"
        names = request.kind.value, request.name, request.output_name
        return Response(
            status, " ".join(notes), *names, tuple(self.orbits), request.full(0).variables, self.seconds
        )


def trace(curve: Curve, progress: Progress, keep: Callable[[Curve], None] = lambda curve: None) -> Response:
    """Follow the curve to its end. keep is called whenever the curve is in a state to be taken up."""
    request, options, began = curve.request, curve.request.options, now() - curve.seconds
    deadline = now() + request.max_seconds

    def settling(text: str) -> None:
        progress(text, None)
        if now() > deadline:
            raise SolveError("The start had not settled on an orbit within solver.max_seconds.")

    if curve.last is None:
        curve.last, curve.settled = first_orbit(request, settling)
        _require_periodic(curve.last)
        _record_rest(curve)
        curve.record(Found.at(curve.last))
    recent, moving = [curve.last], curve.last
    end, detail = None, ""
    try:
        for arc in follow(curve.last):
            _require_periodic(arc.b)
            recent, moving = [*recent[-2:], arc.b], arc.b if abs(arc.b.tangent[-1]) > STALLED else moving
            if request.kind is Kind.BACKBONE and abs(arc.b.p[0]) > max(CONSERVED, request.rtol):
                end = End.DAMPED
                break
            end = _walk(curve, arc) or _limit(curve, recent, moving)
            curve.last, curve.seconds = arc.b, now() - began
            progress(f"{len(curve.orbits)} orbits, {request.name} = {request.value(arc.b.q):.6g}", None)
            if end or arc.b.q in (0, 1):
                break
            keep(curve)
            if len(curve.orbits) >= options.max_orbits or now() > deadline:
                end = End.TIME if now() > deadline else End.ORBITS
                break
    except (SolveError, InputError) as error:
        end, detail = End.LOST, _cause(curve.last, error)
    curve.seconds = now() - began
    return curve.result(end or (End.LAST if curve.last.q == 1 else End.FIRST), detail)


def _require_periodic(orbit: Solved) -> None:
    phases = np.random.default_rng(0).random(PERIODICITY_SAMPLES)
    states = evaluate(orbit.phases.tableau, orbit.phases.edges, orbit.u, phases)
    orbit.request.require_periodic(orbit.q, phases, states, orbit.sizes / orbit.period)


def _walk(curve: Curve, arc: Arc[Solved]) -> End | None:
    """Record the arc's bifurcations, the orbits asked for, and its end; all of them, or none."""
    request, start = curve.request, arc.a
    lower = [min(request.options.range or ())] * (request.kind is Kind.BACKBONE)
    places = {request.place(value) for value in (*request.options.at, *lower)}
    found: list[Found] = []
    for each in (*bifurcations(arc), Found.at(arc.b)):
        passed = sorted(
            (q for q in places if (q - start.q) * (q - each.orbit.q) < 0), reverse=each.orbit.q < start.q
        )
        found += [*(Found.at(Arc(start, each.orbit).where(q)) for q in passed), each]
        start = each.orbit
        if each.is_end:
            break
    for each in found:
        curve.record(each)
    return End.HALVED if found[-1].is_end else None


def _record_rest(curve: Curve) -> None:
    """A backbone begins with the linear mode, at no amplitude."""
    request, first = curve.request, curve.last
    assert first is not None
    if request.linear is not None and min(request.options.range or ()) <= request.ends[0]:
        (rest, period), value = request.linear, request.ends[0]
        t, u = np.array([0, period]), first.member.expand(np.array([rest, rest]), np.zeros(2))
        marked, values = value in request.options.at, first.multipliers[:0]
        curve.orbits.append(
            Orbit(value, value, period, not first.unstable, "", marked, 0, 0, ROUNDING * period, values, t, u)
        )


def _limit(curve: Curve, recent: list[Solved], moving: Solved) -> End | None:
    """Whether the curve tends to something that is no orbit."""
    orbit, kind = recent[-1], curve.request.kind
    if orbit.sizes[orbit.request.output] > UNBOUNDED * moving.sizes[orbit.request.output] > 0:
        return End.UNBOUNDED
    if kind is Kind.FORCED:
        return None
    weights = orbit.weights[: orbit.u.size].reshape(orbit.u.shape).sum(axis=(0, 1))
    speeds = np.sqrt(orbit.phases.velocity(orbit.u) ** 2 @ weights)
    mean = np.vdot(orbit.phases.quadrature[:, 1:], speeds)
    if speeds.min() < LINGERING * mean and abs(orbit.tangent[-1]) < STALLED * orbit.tangent[-2]:
        return End.HOMOCLINIC
    squares = np.array([np.vdot(each.phases.quadrature, each.oscillation**2 @ weights) for each in recent])
    if kind is Kind.BACKBONE or len(recent) < 3 or not squares[2] < min(VANISHED**2, squares[1]):
        return None
    # Near a Hopf point the parameter, the period and the mean are smooth functions of the amplitude's square.
    known = np.array([[*each.p[::-1], *(each.u - each.oscillation)[0, 0]] for each in recent])
    limit, rougher = (lagrange(squares[k:], np.zeros(1))[0] @ known[k:] for k in (0, 1))
    if abs(limit[0] - orbit.q) > VANISHED or not 0 <= round(limit[0], 6) <= 1:
        return None
    request, doubt, period = orbit.request, abs(limit - rougher), float(np.exp(limit[1]))
    errors = np.add(
        3 * np.array(orbit.errors),
        [doubt[0] * request.slope(orbit.q), doubt[2 + request.output], doubt[1] * period],
    )
    if orbit.excess(Estimates(*errors)) > 1 and squares[2] > VANISHED**4:
        return None
    value, u = request.value(limit[0]), orbit.member.expand(np.array([limit[2:], limit[2:]]), np.zeros(2))
    curve.orbits.append(
        replace(
            curve.orbits[-1],
            value=value,
            amplitude=float(limit[2 + request.output]),
            period=period,
            stable=False,
            kind=HOPF,
            marked=False,
            value_error=float(errors[0]),
            amplitude_error=float(errors[1]),
            period_error=float(errors[2]),
            t=np.array([0, period]),
            u=u,
        )
    )
    return End.HOPF


def _cause(orbit: Solved, error: Exception) -> str:
    if not isinstance(error, Diverged):
        return str(error)
    (u, _), request = orbit.seed.split(orbit.x + STALLED * orbit.tangent), orbit.request
    try:
        member, states = (
            request.member(float(np.clip(orbit.q + STALLED * np.sign(orbit.tangent[-1]), 0, 1))),
            u.reshape(-1, u.shape[2]),
        )
        times = member.origin + orbit.period * orbit.phases.nodes.ravel()
        with np.errstate(all="ignore"):
            outside = ~np.isfinite(member.problem.probe(times, states)).all(axis=1)
        if outside.any():
            return member.problem.explain_nonfinite(times[outside][0], states[outside][0]) or ""
    except (SolveError, InputError) as refusal:
        return str(refusal)
    return "The orbit may graze a switch of f there, or cease to be isolated."

"""Why a solve fell short. Each cause is named only on evidence of its own; with none, none is named."""

import numpy as np

from nairm_cli.algorithms.point.bvp import WindowProblem
from nairm_cli.algorithms.point.bvp.anchored import AnchoredProblem
from nairm_cli.algorithms.point.bvp.far_end import (
    FIRST_RELAXATION_STEPS,
    RELAXATION_REACH,
    linearised_fast_normals,
)
from nairm_cli.algorithms.point.bvp.scaled_system import ScaledSystem
from nairm_cli.algorithms.point.estimate.gap import gap_shortfall, lacks_decay
from nairm_cli.algorithms.point.findings import Cause, Diagnosis, Stop
from nairm_cli.algorithms.point.guess.cold import axes, first_state
from nairm_cli.algorithms.point.guess.slow_state import plane_at, run_free_variables
from nairm_cli.algorithms.point.request import Request
from nairm_cli.algorithms.point.window_length.steps import Continuation
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.qr import best_rows
from nairm_cli.numerics.scales import leading_eigenvalues
from nairm_cli.problems.jumps import SINGULAR_JUMP
from nairm_cli.quoting import MOST_LISTED

POOR_CHART = 20.0  # a chart this many times more oblique than the best one is blamed
TELLING_LENGTH = 20.0  # T times the rate, beyond which a missing gap is not just a short window
WEAK_GAP = 0.1  # the separation, as a share of the decay or growth, that counts as none
EQUAL_RATES = 1e-3  # the relative difference of two eigenvalues' real parts that counts as none
LOST_DIGITS = np.log(1e11)  # backward growth at which rounding errors fill the far end
NONLINEAR = 0.1  # of the rate: a Jacobian that changes less along a window is that of a linear system
SADDLE_GAP = 2.0  # the ratio of fast to slow rates at which a quasi-steady state stands for a slow manifold
STEADY_ITERATIONS = 12  # Newton's method needs far fewer where that state exists
OVERFLOWING = 1e6  # times the point's size: f may overflow there, which says nothing of its domain
ANOTHER_P = "another p (`nairm spectrum` shows where the gaps are)"

OUT_OF_TIME = Diagnosis(Cause.TIME, "solver.max_seconds ran out", ["allowing more time"])


def cause_of(continuation: Continuation, best: WindowProblem, request: Request, stop: Stop) -> Diagnosis:
    """What limits this continuation; best is the window whose point is returned."""
    window, p, T = continuation.window, request.p, f"T = {continuation.window.T:.3g}"
    if stop is Stop.TABLE:
        end, when, way = (np.inf, "future", "an earlier") if request.stable else (-np.inf, "past", "a later")
        why = f"The point depends on more of the {when} than is known: {window.system.problem.uncovered(end)}"
        return Diagnosis(Cause.TABLE, why, [f"{way} point.t", "a longer table"])
    if stop is not Stop.TIME and (
        cause := reset(window) or (continuation.failed and reset(continuation.failed))
    ):
        return cause
    if stop is not Stop.ROUNDING and (cause := not_attracting(best, request)):
        return cause
    if stop is Stop.TIME:
        return OUT_OF_TIME._replace(why=f"{OUT_OF_TIME.why} at {T}")
    if stop is Stop.BLOW_UP and continuation.failed is not None and (cause := undefined(continuation.failed)):
        return cause
    # An anchor has followed the directions for longer than any window that was solved.
    gapless = _no_gap(window.anchor.past if isinstance(window, AnchoredProblem) else window, best, stop)
    # Without a gap the frame is anywhere, and says nothing of the chart; a stable one's is taken at `about`.
    if (request.stable or (not gapless and (gap_shortfall(best) <= 1 or _separating(window)))) and (
        cause := poor_chart(best, request, POOR_CHART)
    ):
        return cause
    if stop is Stop.ROUNDING:
        return Diagnosis(
            Cause.ROUNDING, "Rounding, or a lack of smoothness in f, is the limit", ["a looser rtol"]
        )
    if gapless:
        return gapless
    if stop is Stop.TOO_LONG:
        why = f"The gap at p = {p} is too small: {T} already takes {window.mesh.n} intervals"
        return Diagnosis(Cause.SMALL_GAP, why, [ANOTHER_P])
    return _ceiling(continuation, best, request)


def _no_gap(window: WindowProblem, best: WindowProblem, stop: Stop) -> Diagnosis | None:
    p, T = window.system.p, f"T = {window.T:.3g}"
    proved = min(gap_shortfall(best), gap_shortfall(window)) <= 1
    if proved and lacks_decay(window):
        why = f"No manifold with p = {p} attracts here: direction {p + 1} does not decay"
        return Diagnosis(Cause.NO_DECAY, why, ["a larger p (`nairm spectrum` shows where the gaps are)"])
    if proved:
        return None
    why = f"directions {p} and {p + 1} have not separated by {T}"
    if _splits_a_pair(window):
        return Diagnosis(Cause.NO_GAP, f"There is no gap at p = {p}: {why}", [ANOTHER_P])
    cut_short = stop is Stop.BLOW_UP and window.T * window.system.rate < TELLING_LENGTH
    if stop is Stop.NO_GAP or not (_separating(window) or cut_short):
        return Diagnosis(Cause.NO_GAP, f"There is no gap at p = {p}, or too small a one: {why}", [ANOTHER_P])
    return None


def _separating(window: WindowProblem) -> bool:
    influence, separation = (
        window.log_influence()[window.far_index],
        window.log_separation()[window.far_index],
    )
    return bool(-separation > max(1.0, WEAK_GAP * max(abs(influence), abs(separation - influence))))


def _splits_a_pair(window: WindowProblem) -> bool:
    """Whether eigenvalues p and p + 1 decay alike all along the window, in a Jacobian that t leaves alone."""
    system, times = window.system, window.mesh.times
    if abs(system.jac(times[0], window.point) - system.jac(times[-1], window.point)).max() != 0:
        return False
    for node in (0, len(times) // 2, -1):
        values = leading_eigenvalues(system.jac(times[node], window.u[node]), system.p + 1)
        if values[-2].real - values[-1].real > EQUAL_RATES * abs(values[-1]):
            return False
    return True


def _ceiling(continuation: Continuation, best: WindowProblem, request: Request) -> Diagnosis:
    """Why no longer window does better, where there is a gap or no time for one to show."""
    window = continuation.window
    system, far, T = window.system, window.far_index, f"T = {window.T:.3g}"
    t, u, point = window.mesh.times[far], window.u[far], window.point
    if request.stable:
        remedies = ["a state nearer the manifold" if system.tracking else "a point nearer manifold.about"]
    else:
        remedies = [*_larger_p(best), "a point nearer the attractor"]
    if isinstance(window, AnchoredProblem) and window.is_anchored:
        why = f"The past of this point leaves the attractor beyond {T}, too soon for the gap"
        return Diagnosis(Cause.LEAVES_ATTRACTOR, why, remedies)
    influence, separation = window.log_influence()[far], window.log_separation()[far]
    # Only a nonlinear system blows up, and its rates change as it does.
    there, here = system.jacobians(np.array([t, t]), np.array([u, point]))
    nonlinear = not abs(there - here).max() < NONLINEAR * system.rate
    grown = np.abs(u / window.sizes(point)).max()
    if not request.stable and separation - influence - np.log(max(1.0, grown)) > LOST_DIGITS:
        why = f"Rounding is the limit: its errors grow into the past, and fill the window beyond {T}"
        return Diagnosis(Cause.ROUNDING, why, [ANOTHER_P])
    if nonlinear and request.stable:
        why = f"The future of this point blows up, or is lost to rounding, beyond {T}"
        return Diagnosis(Cause.BLOW_UP, why, remedies)
    if nonlinear and np.linalg.norm(window.u / system.scale, axis=1).max() > np.linalg.norm(
        best.point / system.scale
    ):
        return Diagnosis(Cause.BLOW_UP, f"The past of this point blows up beyond {T}", remedies)
    then, now = np.abs(system.rhs(np.array([t, request.t]), np.array([best.point] * 2)) / system.scale).max(
        axis=1
    )
    if not request.stable and np.log(then / (now + system.rate)) > -influence > 1:
        why = "The forcing grows into the past faster than the fast directions decay"
        return Diagnosis(Cause.GROWING_FORCING, why, ["a bounded forcing"])
    if not nonlinear and (cause := poor_chart(window, request, POOR_CHART)):  # it shows only as T grows
        return cause
    why = f"No window longer than {T} gave a better point"
    return Diagnosis(Cause.UNKNOWN, why, remedies if nonlinear else [ANOTHER_P])


def _larger_p(window: WindowProblem) -> list[str]:
    """The next p, if any, that splits no complex pair of the Jacobian at the point."""
    system, p = window.system, window.system.p + 1
    if p < system.d:
        values = leading_eigenvalues(system.jac(window.mesh.origin, window.point), p)
        p += int(np.count_nonzero(values.imag)) % 2
    return [f"p = {p}"] * (p < system.d)


def reset(window: WindowProblem) -> Diagnosis | None:
    """Whether an event in the window takes different states to the same one."""
    system, mesh = window.system, window.mesh
    for k, t in reversed(mesh.jumps.items()) if system.problem.jumps and not window.is_stable else ():
        if (M := system.problem.jumps.jacobian(t, window.u[k * mesh.tableau.s])) is None:  # type: ignore[union-attr]
            continue
        _, values, rows = np.linalg.svd(np.nan_to_num(M * (system.scale / system.scale[:, None])))
        if values[-1] < SINGULAR_JUMP * max(values[0], 1.0):
            lost = system.variables[int(np.argmax(np.abs(rows[-1])))]
            why = f"The event at t = {t:.6g} overwrites {lost}, which makes the past of this point ambiguous"
            return Diagnosis(Cause.RESET, why, ["a later point.t", "an event that adds to it"])
    return None


def undefined(window: WindowProblem) -> Diagnosis | None:
    """Where the model is not finite on a window's guess, which continues states that were fine nearer τ."""
    system, times, s = window.system, window.mesh.times, window.mesh.tableau.s
    moderate = (np.abs(window.u) < OVERFLOWING * window.sizes(window.point)).all(axis=1)
    fine = np.array(np.isfinite(system.rhs(times, window.u)).all(axis=1) | ~moderate)
    for node in s * np.flatnonzero((fine & moderate)[::s]):
        fine[node] = np.isfinite(system.jac(times[node], window.u[node]).sum())
    if fine.all():
        return None
    node = np.flatnonzero(~fine)[window.tau_index]
    where = str(system.explain_nonfinite(times[node], window.u[node])).rstrip(".")
    why = f"The window leaves the model's domain. {where}"
    return Diagnosis(Cause.UNDEFINED, why, ["defining f there", "another point"])


def not_attracting(window: WindowProblem, request: Request) -> Diagnosis | None:
    """Whether the slow manifold at this point has fast directions that grow, as no inertial manifold does."""
    system, p = window.system, request.p
    if (
        request.stable or not system.is_small or isinstance(window, AnchoredProblem)
    ):  # a solution settled there
        return None
    state = window.point if request.near is None else request.near
    found = _quasi_steady_rates(system, request, state)
    if found is None or not found[p:].max() > 0 or np.abs(found[p]) < SADDLE_GAP * np.abs(found[p - 1]):
        return None
    if request.given is not None:  # is there an attracting branch as well?
        rest = run_free_variables(
            system, request.t, first_state(system, request, request.guess), request.given
        )
        if (
            rest is not None
            and leading_eigenvalues(system.jac(request.t, rest), 1)[0].real < found[p:].max() / 2
        ):
            return None
    growing = int((found[p:] > 0).sum())
    rate = f"at the rate {found.max():.3g}"
    if p + growing == system.d:
        why = f"The slow manifold here repels: its fast directions are unstable, {rate}"
        return Diagnosis(Cause.REPELS, why, ["reversing time"])
    why = f"The slow manifold here is of saddle type: a fast direction is unstable, {rate}"
    return Diagnosis(Cause.SADDLE, why, [f"p = {p + growing}, which counts what grows as slow"])


def _quasi_steady_rates(system: ScaledSystem, request: Request, u: Array) -> Array | None:
    """The eigenvalues' real parts, by size, where the d − p fastest modes of f vanish; None if nowhere."""
    p = request.p
    for _ in range(STEADY_ITERATIONS):
        J = system.jac(request.t, u)
        if not (isinstance(J, np.ndarray) and np.isfinite(J).all()):
            return None
        values, vectors = np.linalg.eig(J.T)
        order = np.argsort(np.abs(values.real))
        left = vectors[:, order].T
        held = left[:p] if request.given is None else axes(system.d, request.given).T
        wanted = np.append(np.zeros(p), -left[p:] @ system.f(request.t, u))
        try:
            step = np.linalg.solve(np.vstack([held, left[p:] @ J]), wanted).real
        except np.linalg.LinAlgError:
            return None
        u = u + step
        if (np.abs(step) <= system.tolerance(u) + EQUAL_RATES * np.abs(u)).all():
            return values.real[order]
    return None


def poor_chart(window: WindowProblem, request: Request, factor: float) -> Diagnosis | None:
    """Whether other variables than the given ones would chart the manifold this many times better."""
    if request.given is None:
        return None
    system, p, d = window.system, request.p, window.system.d
    named = request.given
    if request.about is not None:  # the free variables must be able to move the point off the manifold
        frame, h = system.scaled_frame(np.zeros((d, 0)))[:, :p], RELAXATION_REACH / system.rate
        frame = linearised_fast_normals(system, request.t, request.about, frame, h, FIRST_RELAXATION_STEPS)
        named = sorted(set(range(d)) - set(named))
    elif window.is_linearised and np.isfinite(window.sweep.frames[-1]).all():
        frame = window.sweep.slow[-1]
    else:
        frame = plane_at(system, request.t, window.point).frame[:, :p]
    best = best_rows(frame)
    own, other = (np.linalg.svd(frame[rows], compute_uv=False)[-1] for rows in (named, best))
    if sorted(named) == best or other <= factor * own:
        return None
    better = sorted(set(range(d)) - set(best)) if request.stable else best
    return Diagnosis(
        Cause.POOR_CHART,
        f"The values of {_names(window, request.given)} do not chart the manifold here",
        [f"giving {_names(window, better)} instead", "a full state as point.near"],
    )


def _names(window: WindowProblem, components: list[int]) -> str:
    names, more = [window.system.variables[i] for i in components], len(components) - MOST_LISTED
    return ", ".join(names[:MOST_LISTED]) + (f" and {more} more" if more > 0 else "")

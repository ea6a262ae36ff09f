"""Running the flow through its transient and its duration, given or automatic.

Nothing is assumed about the time scale. An automatic run lengthens by a fixed factor, always takes its
first quarter for the transient, and stops when

- the Jacobian does nothing new: its last half hardly leaves the range of the quarter before;
- every exponent that is not zero has had many e-foldings, and if one is, so has the slowest eigenvalue;
- each exponent is certain to 0.01% while that is cheap, later to 1%, and for a costly run to 10%; and
- no brief input is still to come.

Work is counted in steps, so the result does not depend on the machine's speed.
"""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from nairm_cli.algorithms.progress import Progress, silent
from nairm_cli.algorithms.spectrum.averages import Averages, average
from nairm_cli.algorithms.spectrum.options import SpectrumOptions
from nairm_cli.algorithms.spectrum.pilot import LARGEST, Rest, dense_jacobian
from nairm_cli.algorithms.spectrum.record import Record
from nairm_cli.algorithms.spectrum.tangent import TangentFlow
from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.clock import now
from nairm_cli.numerics.frozen import slowest_rate

TRANSIENT_SHARE = 0.25  # of the whole run
# A duration has at least so many steps, and a small system, whose steps cost little, many more.
FEWEST_STEPS, FEWEST_SMALL_STEPS, SMALL = 50, 2000, 32
AUTO_THINNING = 8  # an automatic run has this many times fewer, since it is begun again at every length
LENGTHENING, QUICK_STEPS = 2 ** (1 / 3), 8  # but a run doubles while that takes fewer steps than these
E_FOLDINGS = 60.0
DISTINCT = 2.0  # uncertainties, beyond which an exponent is not zero
PRECISE, WANTED, ENOUGH = 1e-4, 0.01, 0.1  # the relative uncertainties sought up to each amount of work
LITTLE_WORK, FAIR_WORK, MOST_WORK = 8_000, 50_000, 500_000
FAIR_SIZE = 500  # entries of the frame; the steps of a larger one count for more, in proportion
NEW_GROUND = 0.8  # a drift gives 2, and a decay like 1/t gives 0.5
STILL = 1e-11  # a relative change of the Jacobian that counts as none
LONGEST_RUN = 1e14  # over the slowest eigenvalue; rounding hides any slower rate
FEW_BREAKS, LOOK_AHEAD = 32, 100  # a run that has met fewer looks this many times its length ahead for more
SAMPLES = 32  # frames that are kept; they fall on unrelated phases of an oscillation
RATE_SAMPLES = 4  # of those, at which the slowest eigenvalue is sought
HOPELESS_STEPS = 1e9  # a run that is heading for so many steps is stopped


@dataclass(frozen=True)
class Measurement:
    """A finished run."""

    first: TangentFlow  # where the transient ended
    last: TangentFlow
    record: Record
    averages: Averages  # of the columns, in the frame's order, and lastly of the volume
    uncertainties: Array  # (count,)
    swing: float  # about how far the Jacobian varied
    shortfall: str  # why the run is limited; empty if it is not
    samples: list[TangentFlow]  # the last few after the transient, which show how the frame turns


@dataclass(frozen=True)
class _Epoch:
    """A part of the run."""

    end: TangentFlow
    low: Array  # (d,): the range of the probes within it
    high: Array


class _Run:
    def __init__(self, flow: TangentFlow, options: SpectrumOptions, progress: Progress) -> None:
        self.flow, self.progress, self.origin, self.count = flow, progress, flow.t, flow.frame.shape[1]
        self.fewest = fewest_steps(flow.problem.d)
        self.deadline = now() + (options.max_seconds or np.inf)
        self.record = Record(flow.t, flow.t, self.count)
        self.shortfall = ""
        self.samples: deque[TangentFlow] = deque(maxlen=1 if flow.large else SAMPLES)

    def epoch(self, until: float, longest: float, finish: float | None) -> _Epoch:
        """Go on to the time until, unless there is a shortfall. finish is the run's end, if that is known."""
        flow, low, high = self.flow, np.array(np.inf), np.array(-np.inf)
        since, last = flow.snapshot(), flow.problem.defined[1]
        while flow.t < until and not self.shortfall:
            stretch = flow.advance(min(until, last), longest)
            self.record.add(stretch)
            self.samples.append(flow.snapshot())
            low, high = (
                np.minimum(low, stretch.probes.min(axis=0)),
                np.maximum(high, stretch.probes.max(axis=0)),
            )
            if finish is not None:
                self.progress(f"t = {flow.t:.6g}", (flow.t - self.origin) / (finish - self.origin))
            unfinished = flow.t < (np.inf if finish is None else finish)
            if unfinished and flow.t >= last:
                self.shortfall = f"The exponents had not settled, and {flow.problem.uncovered(np.inf)}."
            elif unfinished and now() > self.deadline:
                self.shortfall = f"spectrum.max_seconds stopped the run at t = {flow.t:.6g}."
            elif flow.work - since.work > FAIR_WORK:
                pace = (flow.t - since.t) / (flow.work - since.work)
                if (finish or until) - flow.t > HOPELESS_STEPS * pace:
                    self.shortfall = (
                        f"The run stopped at t = {flow.t:.6g}: the rest would take more than "
                        f"{HOPELESS_STEPS:.0e} steps. Shorten spectrum.transient and spectrum.duration."
                    )
                since = flow.snapshot()
        return _Epoch(flow.snapshot(), low, high)

    def measurement(self, first: TangentFlow, epochs: list[_Epoch]) -> Measurement:
        self.record.forget(first.t)
        averages = average(*self.record.arrays())
        step_error = self.flow.error_since(first) / (self.flow.t - first.t)
        low, high = _range(epochs)
        swing = float((high - low).max())
        uncertainties = averages.noise[:-1] + step_error
        samples = [each for each in self.samples if each.t >= first.t]
        return Measurement(
            first, self.flow, self.record, averages, uncertainties, swing, self.shortfall, samples
        )


def fewest_steps(d: int) -> int:
    """In a duration."""
    return FEWEST_SMALL_STEPS if d <= SMALL else FEWEST_STEPS


def measure(flow: TangentFlow, options: SpectrumOptions, progress: Progress) -> Measurement:
    """Run the flow for as long as the options ask."""
    run, duration, transient = _Run(flow, options, progress), options.duration, options.transient
    if transient == "auto":
        transient = 0.0 if duration == "auto" else duration * TRANSIENT_SHARE / (1 - TRANSIENT_SHARE)
    finish = None if duration == "auto" else flow.t + transient + duration
    run.epoch(flow.t + transient, transient / FEWEST_STEPS * AUTO_THINNING, finish)
    if run.shortfall:
        raise SolveError(f"{run.shortfall} That is within the transient, so nothing was measured.")
    first = flow.snapshot()
    run.record = Record(run.origin, flow.t, run.count)
    if finish is None:
        return _until_settled(run, moving_start=options.transient == "auto")
    return run.measurement(first, [run.epoch(finish, (finish - flow.t) / run.fewest, finish)])


def measure_rest(flow: TangentFlow, rest: Rest, options: SpectrumOptions) -> Measurement:
    """The exponents at rest are known. The frame is still carried for a while, for all that it shows."""
    rates = abs(rest.exponents)[abs(rest.exponents) > DISTINCT * rest.uncertainties]
    duration = E_FOLDINGS / (rates.min() if len(rates) else flow.norm)
    run = _Run(flow, options, silent)
    run.fewest //= AUTO_THINNING
    run.deadline, longest = np.inf, duration / run.fewest
    run.epoch(flow.t + duration * TRANSIENT_SHARE / (1 - TRANSIENT_SHARE), longest, None)
    found = run.measurement(flow.snapshot(), [run.epoch(flow.t + duration, longest, None)])
    means = found.averages.means.copy()
    ranks = np.argsort(np.argsort(-means[:-1], kind="stable"))
    means[:-1] = rest.exponents[ranks]
    return replace(
        found, averages=replace(found.averages, means=means), uncertainties=rest.uncertainties[ranks]
    )


def _until_settled(run: _Run, moving_start: bool) -> Measurement:
    flow = run.flow
    first = flow.snapshot()
    begin, first_rate, length = flow.t, _slowest([first]), QUICK_STEPS * flow.h
    epochs = [_Epoch(first, np.array(np.inf), np.array(-np.inf))]
    awaited = None
    while True:
        epochs.append(run.epoch(begin + length, length / run.fewest * AUTO_THINNING, None))
        # epochs[0] is the one with which the first quarter ends.
        while epochs[1].end.t - begin <= 1.001 * TRANSIENT_SHARE * (flow.t - begin):
            del epochs[0]
        found = run.measurement(epochs[0].end if moving_start else first, epochs[1:])
        if run.shortfall:
            return found
        earlier = [epoch for epoch in epochs[1:] if epoch.end.t - begin <= 0.501 * length]
        new, fading = _novelty(earlier, epochs[1 + len(earlier) :])
        endless = length * max(first_rate, flow.norm) > LONGEST_RUN  # the norm is cheaper, and no less
        endless = endless and length * max(first_rate, _slowest([flow])) > LONGEST_RUN
        tired = endless or flow.work > FAIR_WORK
        if not new and _settled(found, length, fading, tired):
            awaited = _last_input_awaited(flow, length) if awaited is None else awaited
            if tired or awaited - begin <= TRANSIENT_SHARE * length:
                return found
        if endless or flow.work > MOST_WORK:
            run.shortfall = f"The exponents had not settled by t = {flow.t:.6g}. Set spectrum.duration."
            return run.measurement(found.first, epochs[1:])
        run.progress(
            f"t = {flow.t:.4g}: λ₁ = {found.averages.means[0]:.4g} ± {found.uncertainties[0]:.2g}", None
        )
        length *= 2 if flow.steps - epochs[-2].end.steps <= QUICK_STEPS else LENGTHENING


def _slowest(samples: list[TangentFlow]) -> float:
    """The slowest rate that the Jacobians of these show; failing that, their norm."""
    last, step = samples[-1], -(-len(samples) // RATE_SAMPLES)
    if last.problem.d > LARGEST:
        return last.norm
    return slowest_rate(dense_jacobian(each.problem, each.t, each.u) for each in samples[::step]) or last.norm


def _last_input_awaited(flow: TangentFlow, length: float) -> float:
    """The time that the transient must reach, if a run of this length has come to rest before its inputs."""
    if flow.breaks_passed >= FEW_BREAKS:
        return -np.inf
    ahead = flow.problem.breaks_between(flow.t, flow.t + LOOK_AHEAD * length, flow.u)
    return float(ahead[:FEW_BREAKS].max(initial=-np.inf))


def _range(epochs: list[_Epoch]) -> tuple[Array, Array]:
    return np.min([epoch.low for epoch in epochs], axis=0), np.max([epoch.high for epoch in epochs], axis=0)


def _novelty(earlier: list[_Epoch], later: list[_Epoch]) -> tuple[bool, bool]:
    """Whether the Jacobian has lately covered new ground, and whether its changes are dying out."""
    if not earlier:
        return True, False
    (low, high), (later_low, later_high) = _range(earlier), _range(later)
    allowed = NEW_GROUND * (high - low) + STILL * np.maximum(np.abs(high), STILL * np.abs(high).max())
    ground = np.maximum(later_high - high, 0) + np.maximum(low - later_low, 0)
    return bool((ground > allowed).any()), bool((later_high - later_low <= allowed).all())


def _settled(found: Measurement, length: float, fading: bool, tired: bool) -> bool:
    exponents, noise = found.averages.means[:-1], found.averages.noise[:-1]
    sizes = np.abs(exponents)
    distinct = sizes > DISTINCT * found.uncertainties
    if not distinct.any():
        return tired
    # Exponents near zero are judged against the largest positive one, or else the slowest decay.
    leading = exponents[distinct].max()
    if tired:
        return bool((noise <= ENOUGH * np.maximum(sizes, abs(leading))).all())
    # But those that cannot yet be told from zero may only be slow, as the Jacobian's eigenvalues would show.
    slowest = abs(leading) if distinct.all() or leading > 0 else min(-leading, _slowest(found.samples))
    error = (noise / np.maximum(sizes, slowest)).max()
    # An irregular solution is probably chaotic, though its positive exponent may not show yet.
    believable = slowest * length >= E_FOLDINGS and (fading or found.averages.weighted or leading > 0)
    work = found.last.work * max(1, found.last.frame.size / FAIR_SIZE)
    return bool(
        believable and error <= (PRECISE if work < LITTLE_WORK else WANTED if work < FAIR_WORK else ENOUGH)
    )

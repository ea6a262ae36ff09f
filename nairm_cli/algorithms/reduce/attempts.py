"""One model on one domain: fit, validate, and tighten, or enlarge the subspace."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nairm_cli.algorithms.reduce.assembly import assembled
from nairm_cli.algorithms.reduce.domain import Domain
from nairm_cli.algorithms.reduce.fitting import Fitter
from nairm_cli.algorithms.reduce.galerkin import Galerkin
from nairm_cli.algorithms.reduce.model import ReducedModel
from nairm_cli.algorithms.reduce.request import Request
from nairm_cli.algorithms.reduce.sampling import Sampler, States
from nairm_cli.algorithms.reduce.spaces import Space
from nairm_cli.algorithms.reduce.validation import Validation, validate
from nairm_cli.algorithms.reduce.weak_gap import refine_by_invariance, slow_mode
from nairm_cli.algorithms.time_scales.verdict import TimeScales
from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array

ROUNDS = 4  # of fitting and validating on one domain
ENLARGEMENTS = 3  # of a large system's subspace
RATE_AIM = 0.2  # the share of the error allowed that the rate's error may cause, in a slow time scale
LEAST_AIM = 0.01  # a fit is never tightened further: something else must then be wrong
PROGRESS, MOST_TIGHTENING = 1.5, 5  # a round must lower the error by the first factor; the aim by the second


@dataclass(frozen=True)
class Trial:
    """What an experiment adds to an attempt."""

    rehearse: Callable[[Fitter, ReducedModel, Validation], tuple[ReducedModel, Validation]]
    is_hasty: bool  # another p is left to try


@dataclass(frozen=True)
class Attempt:
    """A model on one domain, and how it fared."""

    fitter: Fitter
    model: ReducedModel
    validation: Validation
    allowed: Array  # (d,): the errors that it was held to
    by_invariance: bool

    def require_points(self) -> "Attempt":
        """This attempt, unless points were sought, and neither they nor anything else supports its model."""
        samples = self.fitter.samples
        if len(samples.found) or not len(samples) or np.isfinite(self.validation.manifold.ratios).any():
            return self
        raise SolveError(f"No point of the manifold was found in the domain. {samples.reasons[0]}.")


@dataclass(frozen=True)
class Outcome:
    """The attempt that is returned, and the one on the whole domain, which may be the same."""

    kept: Attempt
    whole: Attempt
    covers_request: bool  # nothing was given up but the first transients of along's solutions
    scales: TimeScales | None = None  # of an experiment
    remarks: tuple[str, ...] = ()  # sentences for the message


def attempt_on(
    request: Request,
    space: Space,
    domain: Domain,
    sampler: Sampler,
    guides: States,
    trial: Trial | None = None,
) -> Attempt:
    """The attempt on this domain, repeated in a larger subspace while that is what it lacks.

    guides are full states that show which sheet is meant.
    """
    for enlargements in range(ENLARGEMENTS + 1):
        if not space.exact:
            sampler.progress(f"Working in a subspace of {len(space.kept)} modes", None)
        kept = States(*guides.place, space.contract(guides.v, guides.parameters))
        fitter = Fitter(request, space, domain, sampler, kept)
        fitter.is_hasty = bool(trial and trial.is_hasty)
        attempt = _attempt(fitter, trial)
        if enlargements == ENLARGEMENTS or not _lacks_modes(attempt) or sampler.budget.spent():
            break
        assert isinstance(space, Galerkin)
        states = np.vstack([space.snapshots, *attempt.validation.snapshots])
        space = Galerkin(request, space.chart, states, domain.p)
    return attempt


def _lacks_modes(attempt: Attempt) -> bool:
    space, validation = attempt.fitter.space, attempt.validation
    if not isinstance(space, Galerkin) or validation.passed or not validation.snapshots:
        return False
    return attempt.fitter.error <= 1 and space.misses(np.vstack(validation.snapshots))


def _attempt(fitter: Fitter, trial: Trial | None) -> Attempt:
    """The best of up to ROUNDS models. Each validation has new sites, which the next fit takes over."""
    fitter.survey()
    attempts: list[Attempt] = []
    rate_aim = RATE_AIM
    for _ in range(ROUNDS):
        fitter.refine()
        if fitter.by_invariance:
            refine_by_invariance(fitter)
        for part in fitter.parts:  # a budget may end before every piece has had its turn
            part.patch = part.patch or fitter.through_points(part) or slow_mode(fitter, part.piece)
        found = validate(fitter, model := assembled(fitter, rate_aim))
        if trial:
            model, found = trial.rehearse(fitter, model, found)
        attempts.append(Attempt(fitter, model, found, fitter.allowance.judged, fitter.by_invariance))
        errors = found.manifold.worst * fitter.tol, found.excess * fitter.tol
        fitter.sampler.progress(
            "Validated: {:.1e} from the manifold, {:.1e} on solutions".format(*errors), None
        )
        is_stuck = len(attempts) > 2 and found.worst > attempts[-2].validation.worst / PROGRESS
        is_hopeless = fitter.error > 1 or len(found.gapless) or found.undetermined or len(fitter.obstacles)
        if found.passed or is_hopeless or is_stuck or _lacks_modes(attempts[-1]) or fitter.budget.spent():
            break
        if found.worst > 1:
            rate_aim /= np.clip(3 * found.excess, 1, 1 / LEAST_AIM)
            fitter.tighten(max(fitter.aim / min(PROGRESS * found.worst, MOST_TIGHTENING), LEAST_AIM))
    return min(
        attempts, key=lambda x: (not x.validation.passed, not x.validation.complete, x.validation.worst)
    )

"""The laws of a model that is known only by its values.

A law l holds at a sample if |l·f| ≤ ROUNDING · |l|·s, where s is the size of each rate's terms.
So a slow reaction refutes a law however fast the others are, unless it is lost in the rounding of f itself.
The samples are scattered about the start, with several guesses at the sizes of the variables that are zero
there, and then about the forward solution. A true law holds at them all, so a poor guess does no harm.
"""

from contextlib import suppress
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lstsq

from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.flow import Flow
from nairm_cli.numerics.operators import similar
from nairm_cli.problems.conservation.rows import eliminate, in_whole_numbers, tidied
from nairm_cli.problems.problem import Problem

ROUNDING = 1e-14  # of a rate's terms: some tens of roundings
UNDERFLOW = 1e-280  # a rate below this has lost digits on its way
NUDGE = 1e-6  # the relative change of a state that shows the size of each rate's terms
NUDGES = 2  # in random directions, since one may miss by chance
DECADES = 6  # over which a sampled variable ranges, so that every term of f leads in some sample
DOUBT = 15  # decades each way, by which the guessed size of a variable that is zero may be off
SPAN = (-6, 16)  # the decades of time that are sampled, about the start's time scale
MOST_DENSE = 200  # variables, beyond which the forward solution needs the Jacobian's sparsity
MOST_JACOBIANS = 60  # of the forward solution; an ignition takes about 40
SPARE_SAMPLES = 40  # beyond three for each variable
TRIAL_SIZES = 10.0 ** np.arange(-60, 61, 2)  # of a variable that is zero, and that nothing makes
TYPICAL = (
    0.8  # the quantile of a start that stands for its main species: below a temperature, above the traces
)
ROUGH = (1e-3, 1e-9)  # rtol and atol of the forward solution, in the variables' sizes
NEARLY_NULL = 1e-11  # of the largest singular value: a vector that is worth testing as a law
EQUILIBRATIONS = 12  # each halves the logarithm of the imbalance
NEGLIGIBLE = 1e-8  # of a law's terms in every sample: the law is tried without such a member
NEARLY_WHOLE = 1e-6  # how near its coefficients must be, for the law in whole numbers to be tried


class Samples(NamedTuple):
    rates: Array  # (m, d)
    terms: Array  # (m, d), at least |rates|

    def miss(self, law: Array) -> float:
        """The largest share of a law's terms that does not cancel."""
        return float((np.abs(self.rates @ law) / ((self.terms + UNDERFLOW) @ np.abs(law))).max(initial=0.0))

    def keep(self, law: Array) -> bool:
        return self.miss(law) <= ROUNDING

    def pruned(self, law: Array) -> Array:
        """A law that holds, without the members that it does not need."""
        parts, sizes = self.rates * law, (self.terms + UNDERFLOW) * np.abs(law)
        rest, rest_sizes = (each.sum(axis=1, keepdims=True) - each for each in (parts, sizes))
        fewer = np.where(
            (np.abs(rest) <= ROUNDING * rest_sizes).all(axis=0) & self.rates.any(axis=0), 0.0, law
        )
        return fewer if fewer.any() and self.keep(fewer) else law


@np.errstate(all="ignore")
def null_space(problem: Problem, t: float, state: Array) -> Array:
    """A basis (c, d) of the laws that no sample refutes. Laws that will be kept face more samples."""
    sizes, time = _filled(problem, t, state)
    # A trace's part in a law is lost in rounding. If the variables share a unit, this state has no traces.
    plenty = np.copysign(np.maximum(np.abs(state), _typical(state if state.any() else sizes)), sizes)
    # If they do not, the size of one that starts at zero is a guess.
    doubt = np.random.default_rng(0).uniform(-DOUBT, DOUBT, (3 * problem.d, problem.d)) * (state == 0)
    sets = [_scattered(problem, t, time, each) for each in (plenty[None], sizes[None], sizes * 10**doubt)]
    laws = _most_laws(sets)
    if len(laws) and problem.conserved == "auto":
        times, states = _solution(problem, t, state, sizes, time)
        about = _scattered(problem, t, time, np.where(states == 0, sizes, states))
        further = _joined(_sampled(problem, times, states), about)
        if not all(map(further.keep, laws)):
            laws = _most_laws([*sets, further])
    return laws


def _most_laws(sets: list[Samples]) -> Array:
    """The largest basis that one of the sets proposes, and that all of them bear out."""
    everything = _joined(*sets)
    return tidied(max((_laws(each, everything) for each in sets), key=len), everything.keep)


@np.errstate(all="ignore")
def still_hold(laws: Array, problem: Problem, t: float, state: Array) -> bool:
    """Whether the laws (c, d) of a similar problem hold for this one too."""
    sizes, time = _filled(problem, t, state)
    return all(map(_scattered(problem, t, time, sizes[None]).keep, laws))


def _typical(state: Array) -> float:
    return float(np.quantile(np.abs(state[state != 0]), TYPICAL, method="lower"))


def _filled(problem: Problem, t: float, state: Array) -> tuple[Array, float]:
    """The state (d,) with no variable zero, and a time in which a variable changes by its own size.

    Such a variable takes what is made of it in that time, or else the least that changes another's rate.
    """
    u, given, times = np.array(state, dtype=float), state != 0, []
    while True:
        rates, known = np.nan_to_num(problem.probe(np.array([t]), u[None])[0], posinf=0, neginf=0), u != 0
        if (moving := given & (rates != 0)).any():
            times.append(float(np.abs(u / rates)[moving].min()))
        if known.all():
            return u, times[0] if times else 1.0
        time = times[-1] if times else 1.0
        if (made := np.where(known, 0.0, np.nan_to_num(time * rates))).any():
            u += made
            continue
        trials = np.tile(u, (len(TRIAL_SIZES), 1))
        trials[:, i := int(np.argmin(known))] = TRIAL_SIZES
        effects = np.abs(problem.probe(np.full(len(trials), t), trials) - rates)
        felt = np.flatnonzero(
            ~(effects <= np.abs(np.where(rates != 0, rates, u / time)))[:, known].all(axis=1)
        )
        u[i], given[i] = TRIAL_SIZES[max(felt[0] - 1, 0)] if len(felt) else 1.0, True


def _solution(problem: Problem, t: float, state: Array, sizes: Array, time: float) -> tuple[Array, Array]:
    """Times (n,) and states (n, d) of the solution, for as many steps as one leg has."""
    sizes, jacobians = np.abs(sizes), count()
    found: list[tuple[Array, Array]] = [(np.zeros(1), state[None] / sizes)]

    def many(s: float, v: Array) -> Array:
        return time * problem.probe(np.full(len(v), t + time * s), sizes * v) / sizes

    def f(s: float, v: Array) -> Array:
        return many(s, v[None])[0]

    def jac(s: float, v: Array) -> Array:
        if next(jacobians) > MOST_JACOBIANS:
            raise SolveError("it has been followed far enough")
        if problem.d > MOST_DENSE:
            return time * similar(problem.jac(t + time * s, sizes * v), sizes)
        steps = NUDGE * (np.abs(v) + NUDGE)  # far cheaper than the problem's own differences, and good enough
        return (many(s, v + np.diag(steps)) - f(s, v)).T / steps

    with suppress(SolveError, StopIteration):  # the model is not to blame at states that nobody asked for
        found.append(next(Flow(f, jac, np.append(0.0, state / sizes), 10.0 ** SPAN[1], ROUGH).legs()))
    times, states = map(np.concatenate, zip(*found, strict=True))
    return t + time * times, sizes * states


def _scattered(problem: Problem, t: float, time: float, centres: Array) -> Samples:
    """About these states (n, d). Signs are kept, so as to stay where the model is defined."""
    random, (n, d) = np.random.default_rng(0), centres.shape
    # An input that acts only between two breaks may add to a total.
    m, between = 3 * d + SPARE_SAMPLES, (problem.breaks[1:] + problem.breaks[:-1]) / 2
    wide = 10 ** random.uniform(1 - DECADES, 1, (m, d))
    # At a thousandth of a temperature, one reaction is faster than the rest by hundreds of decades.
    wide = np.where(np.abs(centres[0]) > 10 * _typical(centres[0]), wide ** (1 / DECADES), wide)
    factors = np.vstack([wide, random.uniform(0.5, 1.1, (m + len(between), d))])
    times = t + time * random.choice([-1, 1], 2 * m) * 10 ** random.uniform(*SPAN, 2 * m)
    times[::3] = t
    return _sampled(
        problem, np.append(times, between), centres[random.integers(n, size=len(factors))] * factors
    )


def _sampled(problem: Problem, times: Array, states: Array) -> Samples:
    """At those of the times (m,) and states (m, d) where f is defined."""
    rates, random = problem.probe(times, states), np.random.default_rng(0)
    terms = np.abs(rates)
    for _ in range(NUDGES):
        nudged = problem.probe(times, states * (1 + NUDGE * random.standard_normal(states.shape)))
        terms += np.abs(nudged - rates) / NUDGE
    defined = (terms < 1 / UNDERFLOW).all(axis=1)
    return Samples(rates[defined], terms[defined])


def _joined(*sets: Samples) -> Samples:
    return Samples(*map(np.vstack, zip(*sets, strict=True)))


def _laws(samples: Samples, everything: Samples) -> Array:
    """The samples' singular vectors propose laws, and each is then fitted to everything, by its own terms."""
    m, d = samples.rates.shape
    if m < d + SPARE_SAMPLES // 4:
        return np.zeros((0, d))
    present = samples.terms > 0
    # Equilibration has many fixed points. Starting from geometric means, it finds the same one in any units.
    unit = np.exp(np.log(np.where(present, samples.terms, 1.0)).sum(axis=0) / present.sum(axis=0).clip(1))
    rates, terms = samples.rates / unit, samples.terms / unit
    for _ in range(EQUILIBRATIONS):  # Ruiz's method, by powers of two
        rows, columns = (2.0 ** -(np.frexp(terms.max(axis=axis))[1] // 2) for axis in (1, 0))
        rates, terms, unit = rates * rows[:, None] * columns, terms * rows[:, None] * columns, unit / columns
    if not np.isfinite(terms).all():
        return np.zeros((0, d))
    _, values, vectors = np.linalg.svd(rates, full_matrices=False)
    proposed, pivots = vectors[values <= NEARLY_NULL * values[0]], []
    for i in range(len(proposed)):
        pivots.append(int(np.argmax(np.abs(proposed[i]))))
        eliminate(proposed, i, pivots[-1])
    laws, independent = [], np.isin(np.arange(d), pivots, invert=True)
    for pivot, law in zip(pivots, proposed, strict=True):
        found = _fitted(samples, np.where(np.abs(law) > NEGLIGIBLE, law, 0.0) / unit, pivot, independent)
        if found is not None and not everything.keep(found):  # its coefficients may only need more digits
            refits = (_fitted(everything, found, pivot, independent & each) for each in (found != 0, True))
            found = next((each for each in refits if each is not None), None)
        if found is None:
            independent[pivot] = True
        else:
            laws.append(everything.pruned(found))
    return np.reshape(laws, (-1, d))


def _fitted(samples: Samples, law: Array, pivot: int, others: Any) -> Array | None:
    """The plainest true law near this one (d,) among the pivot and the others (d,); None if there is none."""
    plain = in_whole_numbers(law, NEARLY_WHOLE)
    if (plain == np.round(plain)).all() and samples.keep(plain):  # the usual case needs no fit
        return plain
    miss = np.inf
    while True:
        law, shares = _least_squares(samples, law, pivot, others)
        miss, before = samples.miss(law), miss
        if not miss < before / 2:
            break
    for members in (shares > NEGLIGIBLE, shares > ROUNDING) if miss < NEGLIGIBLE else ():
        fewer = _least_squares(samples, np.where(members, law, np.arange(len(law)) == pivot), pivot, members)[
            0
        ]
        for trial in (in_whole_numbers(fewer, NEARLY_WHOLE), fewer):
            if samples.keep(trial):
                return trial
    return law if samples.keep(law) else None


def _least_squares(samples: Samples, law: Array, pivot: int, members: Any) -> tuple[Array, Array]:
    """The law (d,) that minimises l·f over the given law's terms, and each member's top share of those."""
    weights = samples.terms @ np.abs(law / law[pivot])
    rates = samples.rates[weights > 0] / weights[weights > 0, None]
    rates = rates.clip(-1 / UNDERFLOW, 1 / UNDERFLOW)
    largest, shares = np.abs(rates).max(axis=0, initial=0.0), np.zeros(len(law))
    if (members := members & (largest > 0)).any():
        shares[members] = lstsq(
            rates[:, members] / largest[members], -rates[:, pivot], lapack_driver="gelsy"
        )[0]
    law = shares / np.where(members, largest, 1.0)
    law[pivot] = 1.0
    return law, np.abs(shares)

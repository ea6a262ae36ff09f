"""What happens between two neighbouring orbits, and exactly where."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nairm_cli.algorithms.periodic import floquet
from nairm_cli.algorithms.periodic.first import CLOSE, repeats
from nairm_cli.algorithms.periodic.request import Kind
from nairm_cli.algorithms.periodic.result import BRANCH_POINT, DOUBLING, FOLD, TORUS
from nairm_cli.algorithms.periodic.solved import Estimates, Solved, accuracy_for
from nairm_cli.numerics.arclength import Arc
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.bordered import Diverged
from nairm_cli.numerics.curve import split
from nairm_cli.numerics.kinks import GRADES

VERTICAL = 1e-6  # |dq/ds| below this has no reliable sign, as among canards
CRITICAL = 0.05  # at a bifurcation some multiplier has |log|μ|| below this
JUNCTION = 0.1  # of rtol: the least error claimed for the place of a junction
MOST_HALVINGS = 3  # of the mesh, to locate one bifurcation
MOST_BISECTIONS = 8  # of an arc in which several things happen
ROOT_SHARE = 0.05  # of rtol, in arclength, for finding a root
KINK_SHARE = 0.1  # of the shortest interval about a kink, by which it may shift a root in arclength
SAFETY = 2.0  # times what the last halving changed

Test = Callable[[Solved], float]


class Found(NamedTuple):
    """An orbit for the record."""

    kind: str  # of bifurcation, if it is one
    orbit: Solved
    errors: Estimates
    is_junction: bool = False

    @classmethod
    def at(cls, orbit: Solved) -> "Found":
        return cls("", orbit, orbit.errors)

    @property
    def excess(self) -> float:
        """Its errors, as a multiple of the tolerance. A junction's amplitude cannot be held to that."""
        return self.orbit.excess(self.errors._replace(amplitude=0.0) if self.is_junction else self.errors)

    @property
    def is_end(self) -> bool:
        """Whether the curve would retrace itself beyond it, shifted by half a period."""
        return self.is_junction and self.kind == DOUBLING


def _turning(orbit: Solved) -> float:
    return float(orbit.tangent[-1])


def _at_one(orbit: Solved) -> float:
    return floquet.passing(orbit.multipliers, 1)


def _at_minus_one(orbit: Solved) -> float:
    return floquet.passing(orbit.multipliers, -1)


def bifurcations(arc: Arc[Solved], depth: int = 0) -> list[Found]:
    """In order. An arc is bisected until one thing happens in it."""
    a, b = arc.a, arc.b
    turns, one, minus_one = ((test(a) > 0) != (test(b) > 0) for test in (_turning, _at_one, _at_minus_one))
    vertical = min(abs(_turning(a)), abs(_turning(b))) < VERTICAL
    backbone, crossed = (
        a.request.kind is Kind.BACKBONE,
        max(b.unstable - _not_stable(a), a.unstable - _not_stable(b)),
    )
    torus = crossed > one + minus_one
    events = (turns or one) + minus_one + torus
    if depth < MOST_BISECTIONS and (events > 1 or crossed > 2):
        middle = arc.at(0.5)
        return bifurcations(Arc(a, middle), depth + 1) + bifurcations(Arc(middle, b), depth + 1)
    found = []
    if backbone and turns:  # its multipliers pass 1 where the energy turns, which is no bifurcation of it
        found.append(_located(FOLD, arc, _turning))
    elif one and not backbone:
        found.append(_located(FOLD if turns or vertical else BRANCH_POINT, arc, _at_one))
    elif turns and not vertical:
        found.append(_junction(arc))
    if minus_one:
        found.append(_located(DOUBLING, arc, _at_minus_one))
    if torus:
        found.append(_crossing(arc))
    # A test may also change sign by noise in a huge multiplier, or by a jump where the orbit meets a switch.
    is_certain = (turns and not vertical) or (crossed > 0 and not len(a.phases.kinks) + len(b.phases.kinks))
    return [each for each in found if is_certain or _is_critical(each.orbit)]


def _not_stable(orbit: Solved) -> int:
    """With the real multipliers on the unit circle, whose passage the tests at 1 and −1 report."""
    values = orbit.multipliers
    return orbit.unstable + int(((values.imag == 0) & (abs(floquet.growth(values)) <= floquet.NEUTRAL)).sum())


def _is_critical(orbit: Solved) -> bool:
    return bool(abs(floquet.growth(orbit.multipliers)).min() < CRITICAL)


def _crossing(arc: Arc[Solved]) -> Found:
    """A pair leaves the unit circle: a complex one, or by symmetry two equal real ones."""
    j = max(arc.a.unstable, arc.b.unstable) - 1
    inside = min(floquet.growth(end.multipliers)[j] for end in (arc.a, arc.b))
    level = 0.0 if inside < -floquet.NEUTRAL else floquet.NEUTRAL
    found = _located(TORUS, arc, lambda orbit: floquet.growth(orbit.multipliers)[j] - level, bias=level)
    value = found.orbit.multipliers[j]
    return (
        found if abs(value.imag) > 1e-4 else found._replace(kind=BRANCH_POINT if value.real > 0 else DOUBLING)
    )


def _rates(arc: Arc[Solved]) -> Array:
    """How fast the value, amplitude and period may change along the arc.

    They are read at its ends, since the tangent is lost where two curves cross.
    """
    request = arc.a.request
    return np.max(
        [
            (
                abs(end.tangent[-1]) * request.slope(end.q),
                abs(end.seed.split(end.tangent)[0][..., request.output]).max(),
                abs(end.stretch @ end.tangent[end.u.size :]) * end.period,
            )
            for end in (arc.a, arc.b)
        ],
        axis=0,
    )


def _located(
    kind: str, arc: Arc[Solved], test: Test, halvings: int = MOST_HALVINGS, bias: float = 0.0
) -> Found:
    """The root of the test. On a mesh twice as fine the test is not quite zero, which gives the errors.

    bias is what the test may be at the bifurcation itself.
    """
    (orbit, slope), rates = arc.root(test, ROOT_SHARE * arc.a.request.rtol), _rates(arc)
    found, shift = Found(kind, orbit, _widened(orbit, arc.length * rates)), 0.0
    for _ in range(halvings if slope else 0):
        edges, guess = orbit.phases.edges, orbit.x - shift * orbit.tangent
        finer = orbit.phases._replace(edges=split(edges, np.full(len(edges) - 1, 2)))
        try:
            orbit = replace(orbit.seed, following=finer, margin=0.0).solve(guess, orbit.tangent)
        except Diverged:
            break
        shift = test(orbit) / slope
        doubt = (
            abs(shift)
            + abs(bias / slope)
            + accuracy_for(orbit.request.rtol, 0.0)
            + KINK_SHARE * GRADES[0] * len(orbit.phases.kinks)
        )
        better = Found(kind, orbit, _widened(orbit, SAFETY * doubt * rates))
        if (found := min(better, found, key=lambda each: each.excess)).excess <= 1:
            break
    return found


def _junction(arc: Arc[Solved]) -> Found:
    """Where this curve, as the side branch of a pitchfork or a period doubling, meets the main one.

    Any asymmetry of the mesh rounds that into a fold. The parameter is quadratic in the arclength there,
    so the place along the curve is known only to the square root of the parameter's error.
    """
    kind, orbit, errors, _ = _located(BRANCH_POINT, arc, _turning, halvings=1)
    curvature, rates = abs(_turning(arc.b) - _turning(arc.a)) / arc.length, _rates(arc)
    doubt = max(errors.value / orbit.request.slope(orbit.q), JUNCTION * orbit.request.rtol)
    amplitude = errors.amplitude + rates[1] * np.sqrt(2 * doubt / curvature)
    errors = Estimates(doubt * orbit.request.slope(orbit.q), amplitude, errors.period + doubt * orbit.period)
    return Found(DOUBLING if repeats(orbit, 2, CLOSE) else kind, orbit, errors, is_junction=True)


def _widened(orbit: Solved, more: Array) -> Estimates:
    return Estimates(*np.add(orbit.errors, more).tolist())

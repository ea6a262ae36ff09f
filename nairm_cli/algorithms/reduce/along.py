"""The region that solutions cover, for every set of parameters in the ranges."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm

from nairm_cli.algorithms.reduce.domain import Domain
from nairm_cli.algorithms.reduce.galerkin import Galerkin, is_large
from nairm_cli.algorithms.reduce.sampling import States
from nairm_cli.algorithms.reduce.sites import Sites
from nairm_cli.algorithms.reduce.solutions import (
    MOST_STEPS,
    TRACE,
    Solution,
    Solutions,
    evenly,
    lengths,
    spread,
)
from nairm_cli.algorithms.reduce.spaces import Space
from nairm_cli.algorithms.reduce.standalone.manifold import SLACK
from nairm_cli.algorithms.reduce.sums import read_sums
from nairm_cli.algorithms.time_scales.totals import Coordinates
from nairm_cli.errors import SolveError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.frozen import balancing, best_chart, frozen_rates, slow_projectors, slow_slopes
from nairm_cli.numerics.regions import Cloud, Ellipsoids, cover

ELLIPSOIDS, TRANSIENT_ELLIPSOIDS = 96, 16  # the most that the model tests a point against
WELL_INSIDE = 0.9  # the radius below which an ellipsoid holds a point with room to spare
SPACING = 0.25  # of the margin: the step at which a solution is sampled
STATES_JUDGED = (
    120  # in all, at which the Jacobian's eigenvectors are taken; a quarter as many on a transient
)
STATES_KEPT = 2000  # as guides to the sheet
SETTLING = 7.0  # e-folds of the fast directions, after which a solution is on the manifold to about 1e-3
LEAD_IN = 8  # points of the path that a transient tracks
CHECKS = 8  # rounds of fresh solutions, before the region is given up as one that holds them all


@dataclass(frozen=True)
class Region:
    domain: Domain
    guides: States  # full states that show which sheet is meant
    settled: Sites  # of the solutions after their transients, which the domain must not lose
    holds_all: bool = True  # whether it held the solutions for fresh sets of parameters

    @property
    def remarks(self) -> tuple[str, ...]:
        return ("The solutions for some parameters may leave the domain. Widen reduce.margin.",) * (
            not self.holds_all
        )


def settling(space: Space, leg: States, p: int, longest: float = np.inf) -> int:
    """The first row at which the fast directions have decayed, or that is `longest` after the first."""
    leg = leg[: 1 + int(leg.t.searchsorted(leg.t[0] + longest))]
    rows = np.union1d(spread(leg.v, STATES_JUDGED // 4), len(leg) - 1)
    J = space.linearise(leg[rows], space.contract(leg.v[rows]))[1]
    rates = np.interp(leg.t, leg.t[rows], np.nan_to_num(-frozen_rates(J)[:, p]))
    decay = np.append(0, np.cumsum(np.diff(leg.t) * rates[1:].clip(0)))
    return min(int(np.searchsorted(decay, SETTLING)), len(decay) - 1)


def space_of(solutions: Solutions, coordinates: Coordinates | None, p: int) -> Space:
    request, states = solutions.request, solutions.states.v
    if is_large(request.family()):
        return Galerkin(request, coordinates.chart if coordinates else [], states, p)
    return request.space(coordinates, np.median(abs(states), axis=0))


def plain_coordinates(solutions: Solutions, p: int) -> Coordinates:
    """The p variables that take most part in the slow modes, where they take least."""
    space, variables = space_of(solutions, None, p), solutions.request.family().variables
    legs = [leg for each in solutions for leg in each.legs][:STATES_JUDGED]
    legs = [leg[settling(space, leg, p) :] for leg in legs]
    states = States.joined([leg[spread(leg.v, 2 + STATES_JUDGED // len(legs))] for leg in legs])
    J = space.linearise(states, space.contract(states.v))[1]
    if not len(J := J[np.isfinite(J).all(axis=(1, 2))]):
        raise SolveError("The Jacobian is not finite on the solutions of reduce.along.")
    chart = sorted(int(space.kept[i]) for i in best_chart(slow_projectors(J, p), p))
    return read_sums([variables[i] for i in chart], variables)


@dataclass(frozen=True)
class _Track:
    """The coordinates on one leg of a solution."""

    solution: Solution
    leg: int
    transient: Array  # (n, p)
    settled: Array  # (n, p)


def region(
    solutions: Solutions, space: Space, names: tuple[str, ...], margin: float, knees: Array | None = None
) -> Region:
    """Cover the solutions, and then further ones, until those for fresh parameters fall inside.

    names and knees are the coordinates'.
    """
    given, p = solutions.request.domain, len(names)
    box = replace(
        given,
        coordinates=names,
        low=np.append(np.zeros(p), given.low),  # until the solutions give the ranges
        high=np.append(np.ones(p), given.high),
        knees=np.append(np.zeros(p) if knees is None else knees, np.array(given.knees)),
    )
    tracks = _tracks(solutions, space, solutions)
    for _ in range(CHECKS):
        domain, holds_all = _covering(solutions, tracks, box, margin), not box.parameters
        if holds_all or solutions.budget.out_of_time():
            break
        fresh = _tracks(solutions, space, solutions.follow(solutions.fresh_sets()))
        tracks += fresh
        sites = Sites.joined([_sites(np.vstack([each.transient, each.settled]), each) for each in fresh])
        if holds_all := bool(domain.holds(_drawn_in(sites, domain)).all()):
            break
    states = solutions.states
    guides = replace(states, y=space.coordinates(states.v))[:: 1 + len(states) // STATES_KEPT]
    settled = Sites.joined([_sites(each.settled, each) for each in tracks])
    return Region(domain, guides, _drawn_in(settled[:: 1 + len(settled) // STATES_KEPT], domain), holds_all)


def _sites(y: Array, track: _Track) -> Sites:
    return Sites.along(np.zeros(len(y)), y, track.solution.parameters)


def _drawn_in(sites: Sites, domain: Domain) -> Sites:
    """With those put on the box that are well within the slack that a model allows."""
    near = abs(domain.scaled(sites.values)[:, : domain.p]) <= 1 + SLACK
    return replace(
        sites, y=np.where(near, sites.y.clip(domain.low[: domain.p], domain.high[: domain.p]), sites.y)
    )


def _tracks(solutions: Solutions, space: Space, some: list[Solution]) -> list[_Track]:
    """In an experiment, a transient's place is taken by the path on the manifold that it tracks."""
    request, tracks = solutions.request, []
    for solution in some:
        for i, leg in enumerate(solution.legs):
            first = settling(space, leg, len(space.slow), request.settle or np.inf)
            y = space.coordinates(leg.v)
            transient, settled = y[: first + 1], y[first:]
            if request.options.is_experiment:
                path = lead_in(space, leg[first], leg.t[first] - leg.t[0])
                transient, settled = path[-1:], np.vstack([path, settled])
            tracks.append(_Track(solution, i, transient, settled))
    return tracks


def lead_in(space: Space, state: States, length: float) -> Array:
    """The coordinates (n, p) up to one settled state, from `length` before, by its linearised slow motion."""
    (f,), (J,) = space.linearise(state, v := space.contract(state.v))
    p, y = len(space.slow), v[:, space.slow]
    if not (np.isfinite(J).all() and np.isfinite(f).all()):
        return y
    units = balancing(J)
    own, motion = units[space.slow], np.zeros((p + 1, p + 1))  # of ((y − y(end)) / own, reach)
    reach = abs(f[space.slow] / own).max() * length or 1.0
    motion[:p, :p] = J[space.slow] @ slow_slopes(J, space.slow, units) * own / own[:, None]
    motion[:p, p] = f[space.slow] / own / reach
    return y + reach * own * np.array([expm(-s * motion)[:p, p] for s in np.linspace(length, 0, LEAD_IN)])


def _covering(solutions: Solutions, tracks: list[_Track], box: Domain, share: float) -> Domain:
    p, request = box.p, solutions.request
    z = box.warped(np.vstack([y for each in tracks for y in (each.transient, each.settled)]))
    least, most = z.min(axis=0), z.max(axis=0)
    ranges = np.maximum(most - least, TRACE * abs(z).max(axis=0))
    margin = share * np.where(ranges > 0, ranges, 1.0)
    # A variable that keeps its sign may mean nothing with the other, as a concentration does. The path that
    # a transient tracks may have it, but only as far as need be.
    led = LEAD_IN * request.options.is_experiment
    true = box.warped(np.vstack([y for each in tracks for y in (each.transient, each.settled[led:])]))
    sign = (true >= 0).all(axis=0) * 1 - (true <= 0).all(axis=0)
    low = np.where(sign > 0, np.maximum(least - margin, np.minimum(least / 2, 2 * least)), least - margin)
    high = np.where(sign < 0, np.minimum(most + margin, np.maximum(most / 2, 2 * most)), most + margin)
    domain = replace(
        box, low=np.append(box.unwarped(low), box.low[p:]), high=np.append(box.unwarped(high), box.high[p:])
    )

    def cloud(paths: list[Array]) -> Cloud:
        """Solutions for different parameters are sampled alike, so that their points can be compared."""
        paths = [box.warped(path) / margin for path in paths]
        counts = [min(2 + int(lengths(path)[-1] / SPACING), 4 * MOST_STEPS) for path in paths]
        if box.parameters:
            counts = [min(max(counts), 4 * MOST_STEPS // len(paths))] * len(paths)
        points = margin * np.vstack([evenly(path, n) for path, n in zip(paths, counts, strict=True)])
        sets = np.repeat([each.solution.parameters for each in tracks], counts, axis=0)
        legs = np.repeat([[each.solution.start, each.leg] for each in tracks], counts, axis=0)
        keys = np.column_stack([np.concatenate([np.linspace(0, 1, n) for n in counts]), legs])
        return Cloud(points, box.warped(np.hstack([0 * points, sets]))[:, p:], keys)

    tube = cover(cloud([each.settled for each in tracks]), margin, ELLIPSOIDS, request.is_sheared)
    early = cloud([each.transient for each in tracks])
    if (outside := tube.radii(early.values).min(axis=1) > WELL_INSIDE).any():
        more = cover(
            early if box.parameters else early[outside], margin, TRANSIENT_ELLIPSOIDS, request.is_sheared
        )
        tube = Ellipsoids(np.vstack([tube.centres, more.centres]), np.vstack([tube.shapes, more.shapes]))
    return domain.around(tube)

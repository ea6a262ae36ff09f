"""Regions made from points: ellipsoids that cover them, and a box that avoids them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nairm_cli.numerics.arrays import Array

Mask = NDArray[np.bool_]

SEEDS = 40  # good points from which a box is grown
CLEARANCE = 0.06  # of an axis: how far a box keeps from a bad point, since the trouble begins before it
THIN, LONG = 0.5, 8  # an ellipsoid's points are at most so many margins from its axis, and along it
SHORTEST = 4  # points of each curve that a cluster keeps when it is cut by a key


@dataclass(frozen=True)
class Ellipsoids:
    """The union of the sets |shapes[n] (z − centres[n])| ≤ 1, where z is y (p,) and perhaps parameters.

    The rows of shapes after the first p are zero. So each is an ellipsoid in y, whose centre moves with the
    parameters.
    """

    centres: Array  # (n, w)
    shapes: Array  # (n, w, w)

    def __len__(self) -> int:
        return len(self.centres)

    def radii(self, z: Array) -> Array:
        """For the points z (m, w or more), as (m, n)."""
        z = z[:, : self.centres.shape[1]]
        pairs = zip(self.centres, self.shapes, strict=True)
        return np.column_stack([np.linalg.norm((z - centre) @ shape.T, axis=1) for centre, shape in pairs])

    def only(self, kept: Mask) -> "Ellipsoids":
        return Ellipsoids(self.centres[kept], self.shapes[kept])

    def at(self, which: Any, ball: Array, parameters: Array) -> Array:
        """The points y (m, p) that ellipsoids (m,) map to points (m, p) of the unit ball."""
        p, centres, shapes = ball.shape[1], self.centres[which], self.shapes[which]
        moved = shapes[:, :p, p:] @ (parameters[:, : centres.shape[1] - p] - centres[:, p:])[..., None]
        return centres[:, :p] + np.linalg.solve(shapes[:, :p, :p], ball[..., None] - moved)[..., 0]

    def drawn_in(self, p: int, z: Array) -> Array:
        """The y (m, p) of the points z. One that is outside moves towards a centre, until it is inside."""
        radii = self.radii(z)
        centres = self.at(radii.argmin(axis=1), 0 * z[:, :p], z[:, p:])
        return centres + (z[:, :p] - centres) / np.maximum(radii.min(axis=1, keepdims=True), 1)

    def draw(self, p: int, parameters: Array, random: np.random.Generator) -> Array:
        """A point (p,) for each row of parameters. They crowd towards the surfaces, as Chebyshev's do."""
        count = len(parameters)
        which, ball = np.resize(random.permutation(len(self)), count), random.standard_normal((count, p))
        ball *= (np.sin(np.pi / 2 * random.random(count)) / np.linalg.norm(ball, axis=1))[:, None]
        return self.at(which, ball, parameters)


@dataclass(frozen=True)
class Cloud:
    """m points on curves that depend on k parameters."""

    y: Array  # (m, p)
    parameters: Array  # (m, k)
    keys: Array  # (m, c): where each is on its curve, in terms that are the same for all parameters

    def __getitem__(self, rows: Any) -> "Cloud":
        return Cloud(self.y[rows], self.parameters[rows], self.keys[rows])

    @property
    def values(self) -> Array:
        return np.hstack([self.y, self.parameters])


def cover(cloud: Cloud, margin: Array, most: int, sheared: bool = False) -> Ellipsoids:
    """At most `most` ellipsoids that hold each of the points, with about margin (p,) to spare.

    The cluster that is thickest, across its longest axis, is halved until all are thinner than the margin.
    So a curve gets a tube, and points that fill a region get that region. A cluster always keeps points for
    every set of parameters, so that its ellipsoid also holds the curves between those.
    """
    y, (p, k) = cloud.y / margin, (len(margin), cloud.parameters.shape[1] * sheared)
    sets = np.unique(cloud.parameters, axis=0, return_inverse=True)[1].ravel()
    middle, widths = cloud.parameters.mean(axis=0)[:k], np.ptp(cloud.parameters, axis=0)[:k]
    offsets = (cloud.parameters[:, :k] - middle) / widths

    def centred(rows: Any) -> tuple[Array, Array]:
        """The points, less their linear trend in the parameters; and its slopes (k, p)."""
        slopes = np.linalg.lstsq(offsets[rows] - offsets[rows].mean(axis=0), y[rows], rcond=None)[0]
        return y[rows] - offsets[rows] @ slopes, slopes

    def halves(rows: Any) -> list[Any]:
        points, present, cuts = centred(rows)[0], np.bincount(sets[rows]) > 0, []
        for key in [points @ _axes(points)[0], *(cloud.keys[rows].T if sets.any() else ())]:
            first = key < (key.min() + key.max()) / 2
            counts = [np.bincount(sets[rows[side]], minlength=len(present)) for side in (first, ~first)]
            if np.min(counts, axis=0)[present].min() >= (SHORTEST if sets.any() else 1):
                cuts.append([rows[first], rows[~first]])
        return min(cuts, key=lambda cut: sum(_volume(centred(half)[0]) for half in cut), default=[])

    clusters = [np.arange(len(y))]
    thickness = [_thickness(centred(clusters[0])[0])]
    while len(clusters) < most and max(thickness) > THIN:
        thickest = int(np.argmax(thickness))
        if parts := halves(clusters[thickest]):
            clusters[thickest : thickest + 1] = parts
        thickness[thickest : thickest + 1] = [_thickness(centred(rows)[0]) for rows in parts] or [0.0]
    centres, shapes = np.zeros((len(clusters), p + k)), np.zeros((len(clusters), p + k, p + k))
    for centre, shape, (points, slopes) in zip(centres, shapes, map(centred, clusters), strict=True):
        inner, axes = _enclosing(points)
        centre[:], shape[:p] = (
            np.append(inner * margin, middle),
            axes @ np.hstack([np.diag(1 / margin), -slopes.T / widths]),
        )
    return Ellipsoids(centres, shapes)


def _axes(cluster: Array) -> Array:
    """The principal axes as rows, longest first."""
    centred = cluster - cluster.mean(axis=0)
    return np.linalg.eigh(centred.T @ centred)[1].T[::-1]


def _halves(cluster: Array) -> Array:
    return np.ptp(cluster @ _axes(cluster).T, axis=0) / 2


def _volume(cluster: Array) -> float:
    return float(np.prod(_halves(cluster) + 1))


def _thickness(cluster: Array) -> float:
    """Half the width; but a long cluster counts as thick, or its ellipsoid would reach far beyond it."""
    half = _halves(cluster)
    return float(max(half[0] / LONG, half[1:].max(initial=0)))


def _enclosing(cluster: Array) -> tuple[Array, Array]:
    axes = _axes(cluster)
    local = cluster @ axes.T
    middle, half = (local.max(axis=0) + local.min(axis=0)) / 2, np.ptp(local, axis=0) / 2 + 1e-9
    half *= np.linalg.norm((local - middle) / half, axis=1).max()
    return middle @ axes, axes / (half + 1)[:, None]


def box_avoiding(good: Array, bad: Array) -> tuple[Array, Array] | None:
    """The ends of a large box in the unit cube, around some good point (m, k), that holds no bad one."""
    best, volume = None, 0.0
    for seed in good[:: 1 + len(good) // SEEDS]:
        low, high = np.zeros(len(seed)), np.ones(len(seed))
        for point in bad[np.argsort(np.linalg.norm(bad - seed, axis=1))]:
            if ((low <= point) & (point <= high)).all():
                cut = point - CLEARANCE * np.sign(point - seed)
                kept = np.where(point > seed, cut - low, high - cut) / np.maximum(high - low, 1e-300)
                axis = int(np.argmax(np.where(point == seed, -np.inf, kept)))
                (high if point[axis] > seed[axis] else low)[axis] = cut[axis]
        if not ((low <= seed) & (seed <= high)).all():
            continue
        if np.prod(high - low) > volume and not ((low <= bad) & (bad <= high)).all(axis=1).any():
            best, volume = (low, high), float(np.prod(high - low))
    return best

"""Regions made from points: ellipsoids that cover them, and a box that avoids them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nairm_cli.numerics.arrays import Array

Mask = NDArray[np.bool_]

SEEDS = 40  # good points from which a box is grown
CLEARANCE = 0.06  # of an axis: how far a box keeps from a bad point, since the trouble begins before it


@dataclass(frozen=True)
class Ellipsoids:
    """The union of the sets |shapes[k] (y − centres[k])| ≤ 1."""

    centres: Array  # (k, p)
    shapes: Array  # (k, p, p)

    def __len__(self) -> int:
        return len(self.centres)

    def radii(self, y: Array) -> Array:
        """|shapes[k] (y − centres[k])| for the points y (m, p), as (m, k)."""
        return np.linalg.norm((y[None] - self.centres[:, None]) @ self.shapes.swapaxes(1, 2), axis=2).T

    def only(self, kept: Mask) -> "Ellipsoids":
        return Ellipsoids(self.centres[kept], self.shapes[kept])

    def draw(self, count: int, random: np.random.Generator) -> Array:
        """Points (count, p) that crowd towards the surfaces, as Chebyshev points do towards the ends."""
        which = np.resize(random.permutation(len(self)), count)
        ball = random.standard_normal((count, self.centres.shape[1]))
        ball *= (np.sin(np.pi / 2 * random.random(count)) / np.linalg.norm(ball, axis=1))[:, None]
        return self.centres[which] + np.linalg.solve(self.shapes[which], ball[..., None])[..., 0]


def cover(points: Array, margin: Array, most: int) -> Ellipsoids:
    """At most `most` ellipsoids that hold each of the points (m, p), with about margin (p,) to spare.

    The cluster that is thickest, across its longest axis, is halved until all are thinner than the margin.
    So a curve gets a tube, and points that fill a region get that region.
    """
    clusters = [points / margin]
    thickness = [_thickness(clusters[0])]
    while len(clusters) < most and max(thickness) > 0.5:
        thickest = int(np.argmax(thickness))
        cluster, _ = clusters.pop(thickest), thickness.pop(thickest)
        along = cluster @ _axes(cluster)[0]
        first = along < (along.min() + along.max()) / 2
        clusters += [cluster[first], cluster[~first]]
        thickness += map(_thickness, clusters[-2:])
    centres, shapes = zip(*map(_enclosing, clusters), strict=True)
    return Ellipsoids(np.array(centres) * margin, np.array(shapes) / margin)


def _axes(cluster: Array) -> Array:
    """The principal axes as rows, longest first."""
    centred = cluster - cluster.mean(axis=0)
    return np.linalg.eigh(centred.T @ centred)[1].T[::-1]


def _thickness(cluster: Array) -> float:
    """Half the width; but a long cluster counts as thick, or its ellipsoid would reach far beyond it."""
    half = np.ptp(cluster @ _axes(cluster).T, axis=0) / 2
    return float(max(half[0] / 8, half[1:].max(initial=0)))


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

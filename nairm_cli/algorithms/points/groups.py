"""Neighbours and samples among places (m, n): coordinates in which the points span 0 to 1 each way."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nairm_cli.numerics.arrays import Array

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
MOST_DISTANCES = 2**20  # held at a time


def places_of(coordinates: Array) -> Array:
    """Each column that varies, by rank: a grid then has equal steps, be it even or geometric."""
    ranks = [np.unique(column, return_inverse=True)[1] for column in coordinates.T]
    return np.column_stack([rank / rank.max() for rank in ranks if rank.any()] or [ranks[0] * 0.0])


def halves(places: Array, points: Indices, first: int | None = None) -> tuple[Indices, Indices]:
    """The points, cut across their longest extent after the first so many; by default in the middle."""
    own = places[points]
    order = np.argsort(own[:, np.argmax(np.ptp(own, axis=0))], kind="stable")
    first = len(points) // 2 if first is None else first
    return points[order[:first]], points[order[first:]]


def parts_of(places: Array, most: int) -> list[Indices]:
    """All the points, halved until no part has more than so many. Each part is in ascending order."""
    parts = [np.arange(len(places))]
    while len(parts[-1]) > most:
        parts = [half for part in parts for half in halves(places, part)]
    return [np.sort(part) for part in parts]


def groups_of(places: Array, points: Indices, size: int) -> Indices:
    """Groups (g, k) of k ≤ size neighbours, the most central first. A group short of k repeats a member."""
    if size == 1:
        return points[:, None]
    count = -(-len(points) // size)
    ends = np.array(
        [0, count]
    )  # part j is for the groups from ends[j] to ends[j + 1]; all are halved at once
    while len(ends) <= count:
        firsts, own = len(points) * ends // count, places[points]
        extents = np.maximum.reduceat(own, firsts[:-1]) - np.minimum.reduceat(own, firsts[:-1])
        part = np.arange(len(extents)).repeat(np.diff(firsts))
        along = own[np.arange(len(own)), extents.argmax(axis=1)[part]]
        points = points[np.argsort(2 * part + along, kind="stable")]
        ends = np.array(sorted({*ends.tolist(), *((ends[:-1] + ends[1:]) // 2).tolist()}))
    firsts = len(points) * ends // count
    groups = points[firsts[:-1, None] + np.arange(-(-len(points) // count)) % np.diff(firsts)[:, None]]
    own = places[groups]
    apart = np.square(own - own.mean(axis=1, keepdims=True)).sum(axis=2)
    return np.take_along_axis(groups, np.argsort(apart, axis=1, kind="stable"), axis=1)


def without(points: Indices, others: Any) -> Indices:
    """As np.setdiff1d, without its sorting."""
    return points[~np.isin(points, others, kind="table")] if len(others) else points


def nearest(places: Array, others: Array) -> tuple[Indices, Array]:
    """For each place, which of the others is nearest, and how far."""
    squares, step = np.square(others).sum(axis=1), max(MOST_DISTANCES // len(others), 1)
    which = np.concatenate(
        [(squares - 2 * places[k : k + step] @ others.T).argmin(axis=1) for k in range(0, len(places), step)]
    )
    return which, np.linalg.norm(places - others[which], axis=1)


def central(places: Array, points: Indices) -> int:
    """The point nearest to their mean."""
    return int(points[np.square(places[points] - places[points].mean(axis=0)).sum(axis=1).argmin()])


def spread(places: Array, points: Indices, count: int, taken: Indices) -> Indices:
    """Up to count more of the points, each as far as can be from those taken and from the earlier ones."""
    own = places[points]
    chosen: list[int] = []
    distance = nearest(own, places[taken] if len(taken) else own.mean(axis=0)[None] + 1e-9)[1]
    while len(chosen) < count and distance.max() > 0:
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, np.linalg.norm(own - own[chosen[-1]], axis=1))
    return points[chosen]

"""sweep.batch: the rows that differ only in point.values and point.t, solved together.

The grid alone says which rows share a batch, and a batch is always computed whole. So a row's result does not
depend on the workers, the shard, or what was saved before. A row that no batch settles is an ordinary row.
"""

import sys
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nairm_cli.algorithms.points.api import Points, PointsSolver
from nairm_cli.algorithms.points.groups import Indices, parts_of, places_of
from nairm_cli.algorithms.points.sheets import LEAST_BATCH, MOST_BATCH
from nairm_cli.algorithms.progress import silent
from nairm_cli.config import Config
from nairm_cli.config.overrides import split_name
from nairm_cli.errors import InputError
from nairm_cli.jobs import Run, Summary, completed, get_job
from nairm_cli.jobs.point import resolved_manifold
from nairm_cli.numerics.arrays import Array
from nairm_cli.sweeps.grid import Grid

WITHIN_A_BATCH = (("point", "values"), ("point", "t"))
LARGEST = sys.float_info.max


class Tile(NamedTuple):
    """The rows of one batch."""

    rows: Indices  # (m,)
    names: tuple[str, ...]  # of the given variables
    coordinates: Array  # (m, p + 1): their values, and t


class Tiling:
    """Sorts a grid's rows into batches.

    Making a row's config takes longer than solving it in a batch. But any finite number is as valid a value
    as another, so of the rows that differ only in such numbers, the first stands for all.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid, self._keys = grid, [split_name(name) for name in grid.axes]
        self._values = list(grid.axes.values())
        self._others = [k for k, key in enumerate(self._keys) if key[:2] not in WITHIN_A_BATCH]
        entries = [k for k, key in enumerate(self._keys) if key[:2] == ("point", "values") and len(key) == 3]
        plain = all(type(x) in (int, float) and abs(x) < LARGEST for k in entries for x in self._values[k])
        self._free = entries if plain else []
        self._numbers = np.arange(len(grid)).reshape(grid.shape)
        self._found: dict[tuple, list[tuple[Indices, Array]]] = {}

    def firsts(self) -> list[int]:
        """The rows whose configs add() needs."""
        index = tuple(0 if k in self._free else slice(None) for k in range(len(self._keys)))
        return self._numbers[index].ravel().tolist()

    def add(self, row: int, config: Config) -> None:
        """One of those, with the rows that it stands for."""
        values = config.point.values
        if values is None:
            return
        names = list(values) if isinstance(values, dict) else config.build_problem().variables[: len(values)]
        place = np.unravel_index(row, self._grid.shape)
        rows = self._numbers[
            tuple(slice(None) if k in self._free else at for k, at in enumerate(place))
        ].ravel()
        first = [*(values.values() if isinstance(values, dict) else values), config.point.t]
        coordinates, places = np.tile(first, (len(rows), 1)), np.unravel_index(rows, self._grid.shape)
        for k in self._free:
            entry = self._keys[k][2]
            coordinates[:, names.index(entry) if entry in names else int(entry)] = np.take(
                self._values[k], places[k]
            )
        self._found.setdefault((tuple(names), *(place[k] for k in self._others)), []).append(
            (rows, coordinates)
        )

    def tiles(self) -> list[Tile]:
        found = []
        for (names, *_), pieces in self._found.items():
            rows, coordinates = map(np.concatenate, zip(*pieces, strict=True))
            for part in parts_of(places_of(coordinates), MOST_BATCH) if len(rows) >= LEAST_BATCH else ():
                found.append(Tile(rows[part], names, coordinates[part]))
        return found


def check_batch(config: Config, axes: Sequence[str]) -> None:
    """Refuse sweep.batch where it could do nothing."""
    if config.sweep.command != "solve-point":
        cause = f"solves points, and the rows are of {config.sweep.command}"
    elif not any(split_name(name)[:2] in WITHIN_A_BATCH for name in axes):
        cause = "solves a grid over point.values or point.t, and sweep.over has neither"
    else:
        return
    raise InputError(f"sweep.batch {cause}. Remove it.", ("sweep", "batch"))


def solve_tile(config: Config, tile: Tile) -> tuple[Points, float]:
    """On a worker, from the config of the tile's first row: the points, and the seconds that each took."""
    began = time.perf_counter()
    manifold, values, t = resolved_manifold(config, silent), tile.coordinates[:, :-1], tile.coordinates[:, -1]
    solver = PointsSolver(
        config.build_problem(), manifold, config.solver, tile.names, values, t, config.point.guess
    )
    points = solver.together()
    return points, (time.perf_counter() - began) / max(points.batched.sum(), 1)


def batched_rows(tile: Tile, points: Points, seconds: float) -> Iterator[tuple[int, Summary]]:
    """The rows that the batch settled, each with what its single run would print."""
    shared = {key: getattr(points, key) for key in ("variables", "p", "kind", "conserved")} | {
        "start": "batch"
    }
    blank = completed(get_job("solve-point"), Run(), shared, float(seconds))
    own = {key: getattr(points, key) for key in ("status", "t", "u", "T", "error_estimate", "errors")}
    for k in np.flatnonzero(points.batched):
        entries = {key: array[k].tolist() for key, array in own.items()}
        yield int(tile.rows[k]), {**blank, **entries, "message": points.message[k]}

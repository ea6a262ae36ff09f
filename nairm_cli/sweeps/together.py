"""sweep.batch: the rows that differ only in point.values, point.t and problem.parameters, solved together.

The grid alone says which rows share a batch, and a batch is always computed whole. So a row's result does not
depend on the workers, the shard, or what was saved before. A row that no batch settles is an ordinary row.
"""

import sys
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nairm_cli.algorithms.points.api import Points, PointsSolver, Totals
from nairm_cli.algorithms.points.asked import Asked
from nairm_cli.algorithms.points.groups import Indices, parts_of, places_of
from nairm_cli.algorithms.points.sheets import LEAST_BATCH, MOST_BATCH
from nairm_cli.algorithms.progress import silent
from nairm_cli.config import Config
from nairm_cli.config.overrides import split_name
from nairm_cli.errors import InputError
from nairm_cli.jobs import Run, Summary, completed, get_job
from nairm_cli.jobs.point import resolved_manifold
from nairm_cli.numerics.arrays import Array
from nairm_cli.problems import Problem
from nairm_cli.sweeps.grid import Grid

WITHIN_A_BATCH = (("point", "values"), ("point", "t"))
PARAMETERS = ("problem", "parameters")
LARGEST = sys.float_info.max


class Tile(NamedTuple):
    """The rows of one batch."""

    rows: Indices  # (m,)
    names: tuple[str, ...]  # of the given variables
    coordinates: Array  # (m, p + 1): their values, and t
    varied: tuple[str, ...]  # the axes over parameters
    parameters: Array  # (m, len(varied))


class Tiling:
    """Sorts a grid's rows into batches.

    Making a row's config takes longer than solving it in a batch. But any finite number is as valid a value
    as another, so of the rows that differ only in such numbers, the first stands for all.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid, self._keys = grid, [split_name(name) for name in grid.axes]
        self._values = list(grid.axes.values())
        plain = [all(type(x) in (int, float) and abs(x) < LARGEST for x in values) for values in self._values]
        entries = [k for k, key in enumerate(self._keys) if key[:2] == ("point", "values") and len(key) == 3]
        self._free = entries if all(plain[k] for k in entries) else []
        self._varied = [k for k, key in enumerate(self._keys) if key[:-1] == PARAMETERS and plain[k]]
        self._others = [
            k for k, key in enumerate(self._keys) if key[:2] not in WITHIN_A_BATCH and k not in self._varied
        ]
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
        variables = config.build_problem().variables  # a parameter may be a number of them
        names = list(values) if isinstance(values, dict) else variables[: len(values)]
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
        self._found.setdefault((tuple(names), variables, *(place[k] for k in self._others)), []).append(
            (rows, coordinates)
        )

    def tiles(self) -> list[Tile]:
        found, varied = [], tuple(list(self._grid.axes)[k] for k in self._varied)
        for (names, *_), pieces in self._found.items():
            rows, coordinates = map(np.concatenate, zip(*pieces, strict=True))
            places, parameters = (
                np.unravel_index(rows, self._grid.shape),
                np.empty((len(rows), len(self._varied))),
            )
            for column, k in enumerate(self._varied):
                parameters[:, column] = np.take(self._values[k], places[k])
            if len(rows) >= LEAST_BATCH:
                parts = parts_of(places_of(np.hstack([coordinates, parameters])), MOST_BATCH)
                found += [
                    Tile(rows[part], names, coordinates[part], varied, parameters[part]) for part in parts
                ]
        return found


def check_batch(config: Config, axes: Sequence[str]) -> None:
    """Refuse sweep.batch where it could do nothing."""
    if config.sweep.command != "solve-point":
        cause = f"solves points, and the rows are of {config.sweep.command}"
    elif not any(split_name(name)[:2] in (*WITHIN_A_BATCH, PARAMETERS) for name in axes):
        cause = "solves a grid over point.values, point.t or problem.parameters, and sweep.over has none"
    else:
        return
    raise InputError(f"sweep.batch {cause}. Remove it.", ("sweep", "batch"))


def solve_tile(config: Config, tile: Tile) -> tuple[Points, Totals, float]:
    """On a worker, from the config of the tile's first row: the points, and each one's totals and seconds."""
    began = time.perf_counter()
    manifold, values, t = resolved_manifold(config, silent), tile.coordinates[:, :-1], tile.coordinates[:, -1]

    def problem(parameters: Array) -> Problem:
        numbers = [int(x) if x.is_integer() else x for x in parameters.tolist()]  # a model may count with one
        return config.with_settings(dict(zip(tile.varied, numbers, strict=True))).build_problem()

    asked = Asked(problem, tile.names, values, t, tile.parameters)
    solver = PointsSolver(asked, manifold, config.solver, config.point.guess)
    points = solver.together()
    return points, solver.totals(), (time.perf_counter() - began) / max(points.batched.sum(), 1)


def batched_rows(tile: Tile, points: Points, totals: Totals, seconds: float) -> Iterator[tuple[int, Summary]]:
    """The rows that the batch settled, each with what its single run would print."""
    shared = {key: getattr(points, key) for key in ("variables", "p", "kind")} | {"start": "batch"}
    blank = completed(get_job("solve-point"), Run(), shared, float(seconds))
    own = {key: getattr(points, key) for key in ("status", "t", "u", "T", "error_estimate", "errors")}
    for k in np.flatnonzero(points.batched):
        entries = {key: array[k].tolist() for key, array in own.items()}
        yield int(tile.rows[k]), {**blank, **entries, "message": points.message[k], "conserved": totals[k]}

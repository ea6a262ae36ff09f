"""The points that are asked for, as a table: from solve_points' arguments, checked."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nairm_cli.algorithms.points.groups import Indices
from nairm_cli.errors import InputError
from nairm_cli.numerics.arrays import Array
from nairm_cli.problems import Problem, require_problem
from nairm_cli.problems.family import Family
from nairm_cli.quoting import quoted


@dataclass(frozen=True)
class Asked:
    """m points, each of the problem that has its parameters."""

    problem: Callable[[Array], Problem]  # from a row of the parameters
    names: Sequence[str]  # of the given variables
    values: Array  # (m, len(names))
    t: Array  # (m,)
    parameters: Array  # (m, q)

    def problems(self) -> tuple[list[Problem], Indices]:
        """The different ones, and which of those is each point's, (m,)."""
        if not self.parameters.shape[1]:
            return [self.problem(self.parameters[0])], np.zeros(len(self.t), np.intp)
        sets, which = np.unique(self.parameters, axis=0, return_inverse=True)
        problems = [self.problem(row) for row in sets]
        if any(each.variables != problems[0].variables for each in problems):
            raise InputError("The parameters change the problem's variables. Solve each size by itself.")
        return problems, which.ravel()


def checked(problem: Problem, values: Any, t: Any, parameters: Mapping[str, Any]) -> Asked:
    require_problem(problem)
    if hasattr(values, "columns"):  # a data frame
        values = {name: values[name] for name in values.columns}
    if isinstance(values, list | tuple) and values and all(isinstance(row, Mapping) for row in values):
        if any(row.keys() != values[0].keys() for row in values):
            raise InputError("Every row of values must name the same variables.")
        values = {name: [row[name] for row in values] for name in values[0]}
    names: Sequence[str]
    if isinstance(values, Mapping) and values:
        names = [str(name) for name in values]
        columns = [as_numbers(column, f"values[{quoted(name)}]") for name, column in values.items()]
    else:
        rows = as_numbers(values, "values")
        if rows.ndim != 2 or not 0 < rows.shape[1] < problem.d:
            raise InputError(
                f"values must have a row for each point, of 1 to {problem.d - 1} numbers, but has shape "
                f"{rows.shape}. For one variable, give values.reshape(-1, 1), or name it: {{name: numbers}}."
            )
        names, columns = problem.variables[: rows.shape[1]], list(rows.T)
    if not isinstance(parameters, Mapping):
        raise InputError("parameters must map names to numbers, as in {'k': [1, 2, 3]}.")
    columns.append(as_numbers(t, "t"))
    columns += [as_numbers(column, f"parameters[{quoted(name)}]") for name, column in parameters.items()]
    shapes = {column.shape for column in columns} - {()}
    if len(shapes) > 1 or any(len(shape) > 1 or not shape[0] for shape in shapes):
        found = ", ".join(
            f"{name} {column.shape}" for name, column in zip([*names, "t", *parameters], columns, strict=True)
        )
        raise InputError(
            "Each of values, t and parameters must be one number, or one for each point; their shapes "
            f"are {found}. For a grid, flatten the arrays of numpy.meshgrid."
        )
    table = np.column_stack(np.broadcast_arrays(*columns))
    p, family = len(names), Family(problem, list(parameters))
    return Asked(family, names, table[:, :p], table[:, p], table[:, p + 1 :])


def as_numbers(given: Any, name: str) -> Array:
    try:
        numbers = np.asarray(given)
    except ValueError:
        raise InputError(f"The rows of {name} differ in length.") from None
    if numbers.dtype.kind not in "iuf" or not np.isfinite(numbers).all():
        raise InputError(f"{name} must hold finite real numbers only.")
    return numbers.astype(float)

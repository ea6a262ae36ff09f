"""A reduced model in a run folder."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

import h5py

from nairm_cli.algorithms.reduce.model import ReducedModel
from nairm_cli.errors import InputError
from nairm_cli.storage.reader import open_run

if TYPE_CHECKING:
    from nairm_cli.storage.hdf5 import ResultWriter


def write_model(result: "ResultWriter", model: ReducedModel) -> None:
    result.attributes(
        name=model.name,
        **{key: model.report[key] for key in ("tol", "method", "error_estimate", "trajectory_error")},
    )
    result.axis("variable", model.variables)
    result.axis("coordinate", model.coordinates)
    result.axis("range", [*model.coordinates, *model.parameters])
    if model.parameters:
        result.axis("parameter", list(model.parameters))
    if model.inputs:
        result.axis("input", list(model.inputs))
    for name, values, axes, meaning in model.arrays():
        result.add(name, values, axes, meaning)


def read_model(file: h5py.File) -> ReducedModel:
    """The model of an open result.h5, without its report."""
    names = {x: file[x].asstr()[()] for x in ("variable", "coordinate", "parameter", "input") if x in file}
    attributes = {name: file.attrs[name] for name in ("tol", "name") if name in file.attrs}
    return ReducedModel.from_arrays({name: file[name][()] for name in file} | names | attributes)


def load_reduced(run: str | os.PathLike[str]) -> ReducedModel:
    """The model of a run folder of `nairm reduce`. Only numbers are read: no code of the folder runs."""
    if not isinstance(run, str | os.PathLike):
        raise InputError(f"run must be the path of a run folder, not {type(run).__name__}.")
    stored = open_run(Path(os.path.expanduser(run)))
    if stored.command != "reduce":
        raise InputError(
            f"{stored.path} is a run of {stored.command}, and holds no reduced model. Use `nairm reduce`."
        )
    if stored.summary["status"] == "failed":
        raise InputError(f"{stored.path} holds no reduced model. {stored.summary['message']}")
    with stored.result() as file:
        model = read_model(file)
    model.report = stored.summary
    return model

"""The libraries that only some problems need, and the files that those problems are read from."""

import os
from importlib import import_module
from typing import Any

from nairm_cli.errors import InputError
from nairm_cli.quoting import quoted


def library(module: str, extra: str) -> Any:
    """Import the module of the setting problem.EXTRA, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        absent = isinstance(error, ModuleNotFoundError) and error.name == module
        why = "is not installed" if absent else f"cannot be loaded ({error})"
        message = (
            f"problem.{extra} needs {module}, which {why}. In nairm's clone, run: pip install '.[{extra}]'"
        )
        raise InputError(message, ("problem", extra)) from None


def file_name(path: Any, setting: str) -> str:
    """A path that was given in Python, as text."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{setting} must be a file's name, not {quoted(path)}.", tuple(setting.split(".")))
    return os.fsdecode(path)

"""Problems written in Python: a config's model file, or a plug-in. Loading one runs its code."""

import linecache
import os
import sys
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from functools import partial
from importlib.util import decode_source
from types import ModuleType
from typing import Any

import numpy as np

from nairm_cli.errors import InputError, ModelError
from nairm_cli.problems.blame import definition_of, describe_exception
from nairm_cli.problems.family import member
from nairm_cli.problems.parameters import key_of, resolve
from nairm_cli.problems.problem import Problem
from nairm_cli.quoting import suggestion

PYTHON_KEY = ("problem", "python")


def from_python(
    source: str | bytes, filename: str, attribute: str, parameters: Mapping[str, Any] | None = None
) -> Problem:
    """Run a model file, and take from it a Problem, or a function of the parameters that returns one.

    filename is the name that messages show. The file need not exist; if its folder does, the model
    can import the modules beside it.
    """
    with _as_script(filename):
        module = _run(source, filename)
    if not hasattr(module, attribute):
        candidates = [
            name
            for name, value in vars(module).items()
            if isinstance(value, Problem) or getattr(value, "__module__", None) == module.__name__
        ]
        hint = suggestion(attribute, candidates, "It defines")
        raise InputError(f"problem.python: {filename} does not define {attribute}.{hint}", PYTHON_KEY)
    name = f"{os.path.basename(filename)}:{attribute}"
    build = partial(_built, getattr(module, attribute), name, PYTHON_KEY)
    return member(_as_script(filename)(build), parameters or {})


def build_problem(source: Any, parameters: Mapping[str, Any], name: str, key: tuple[str, ...]) -> Problem:
    """The Problem that a user's object stands for. Mistakes not about one parameter get this key."""
    return member(partial(_built, source, name, key), parameters)


def _built(source: Any, name: str, key: tuple[str, ...], parameters: Mapping[str, Any]) -> Problem:
    if isinstance(source, Problem):
        if parameters and not source.parameters:
            raise InputError(
                f"{name} is a ready Problem, so it takes no parameters. Remove them, or name a function "
                "that takes them and returns a Problem.",
                key_of(next(iter(parameters))),
            )
        problem = copy(source.with_parameters(parameters))  # the user's own object keeps its name
    elif callable(source) and source is not Problem:
        problem = _call(source, parameters, name, key)
    else:
        raise InputError(f"{name} must be a Problem, or a function that returns one.", key)

    try:
        problem.check_size()
    except ModelError as error:
        raise InputError(f"{name}: {error}", key) from None
    problem.name = problem.name or name
    return problem


def _call(build: Any, parameters: Mapping[str, Any], name: str, key: tuple[str, ...]) -> Problem:
    advice = "Name a function that takes the parameters and returns Problem(f, variables=[...])."
    try:
        keywords, values = resolve(build, parameters, name)
    except InputError:
        arguments = getattr(getattr(build, "__code__", None), "co_varnames", ())
        if "t" in arguments[:2] and "t" not in parameters:
            raise InputError(f"{name} looks like a right-hand side f(t, u). {advice}", key) from None
        raise
    except (TypeError, ValueError):  # it has no signature
        raise InputError(f"{name} cannot build a problem. {advice}", key) from None
    try:
        problem = build(**keywords)
    except (Exception, SystemExit) as error:
        if isinstance(error, InputError) and all(mistake.key for mistake in error.mistakes):
            raise
        what = describe_exception(error, definition_of(build))
        raise InputError(f"{name} {what}.", key) from error
    if not isinstance(problem, Problem):
        found = "None" if problem is None else f"a {type(problem).__name__}"
        raise InputError(f"{name} returned {found}, not a Problem. {advice}", key)
    problem = copy(problem)
    problem.parameters, problem.sensitivities = values, None  # the function's parameters are not its own
    return problem


def _run(source: str | bytes, filename: str) -> ModuleType:
    try:
        text = decode_source(source) if isinstance(source, bytes) else source.removeprefix("\ufeff")
    except (SyntaxError, UnicodeError) as error:
        raise InputError(
            f"problem.python: {filename} is not UTF-8 text. Save it as such.", PYTHON_KEY
        ) from error
    module = ModuleType(f"nairm_model_{zlib.crc32(text.encode(errors='replace')):08x}")
    module.__file__ = filename
    sys.modules[module.__name__] = module  # dataclasses and pickle look a class's module up by name
    # Messages must quote the text that ran, even where the file is absent or has changed since.
    linecache.cache[filename] = (len(text), None, text.splitlines(keepends=True), filename)
    try:
        exec(compile(text, filename, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        what = describe_exception(error, filename)
        raise InputError(f"problem.python: loading the model {what}.", PYTHON_KEY) from error
    return module


@contextmanager
def _as_script(filename: str) -> Iterator[None]:
    """Let a model import the modules beside it. Its np.seterr does not last, as the solvers rely on NaN."""
    folder = os.path.dirname(os.path.abspath(filename))
    # Last, so that a file there named like a library does not replace it.
    sys.path.append(folder)
    try:
        with np.errstate(**np.geterr()):
            yield
    finally:
        if folder in sys.path:
            del sys.path[len(sys.path) - 1 - sys.path[::-1].index(folder)]

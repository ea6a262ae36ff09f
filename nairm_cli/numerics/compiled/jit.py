"""The decorators of kernels.

Numba renews a cached kernel when its own file changes, but not when a file that it calls does. So each
module's kernels are kept in a folder named by the sources of all the modules of nairm that it draws on here.
"""

import hashlib
import re
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache

from nairm_cli.numerics import clock
from nairm_cli.numerics.compiled.backend import announce_compiling, cache_folder

Function = Callable[..., Any]

IMPORT = re.compile(rb"^from (nairm_cli[\w.]*) import", re.MULTILINE)
# 1/0 is inf, as in the twins. What is not set here, a function would inherit from its first caller.
OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "fastmath": False, "forceinline": False}
INNER = OPTIONS | {"_nrt": False, "no_cpython_wrapper": True}


def kernel(function: Function) -> Function:
    """Compiled on its first call, and cached. Python calls it, and so may other kernels."""
    compiled = numba.njit(function, _nrt=True, nogil=True, **OPTIONS)
    if folder := cache_folder():
        before = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(Path(folder, _digest(function.__module__)))
        with suppress(RuntimeError):  # Numba's word for a folder that it cannot write in
            compiled._cache = _Cache(function)
        numba.config.CACHE_DIR = before
    return compiled


def inner(function: Function) -> Function:
    """A part of kernels that makes no array, and so need not count references to those that it is given."""
    return numba.njit(function, **INNER)


def inlined(function: Function) -> Function:
    """The same for a hot loop, where passing a tuple's arrays would cost as much as the work.

    Its sums may be taken in any order, and so by vector instructions.
    """
    return numba.njit(function, **INNER | {"forceinline": True, "fastmath": {"reassoc", "contract"}})


class _Cache(FunctionCache):
    """A full disk, or files that belong to another user or were cut short, only cost the compiling."""

    def load_overload(self, *arguments: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(*arguments)

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


@cache
def _digest(module: str) -> str:
    return hashlib.sha256(b"".join(sorted(_sources(module)))).hexdigest()[:16]


def _sources(module: str) -> set[bytes]:
    """Its text and that of the modules that it imports, followed further only within this package."""
    text = _text(module)
    imported = [name.decode() for name in IMPORT.findall(text)]
    return {text}.union(*(_sources(x) if x.startswith(__package__ or "") else {_text(x)} for x in imported))


def _text(module: str) -> bytes:
    spec = find_spec(module)
    return Path(spec.origin).read_bytes() if spec and spec.origin else b""


class _Compiling(event.Listener):
    """Keeps the time of compiling out of a solve's max_seconds."""

    def __init__(self) -> None:
        self._began: list[float] = []

    def on_start(self, _: Any) -> None:
        announce_compiling()
        self._began.append(time.perf_counter())

    def on_end(self, _: Any) -> None:
        began = self._began.pop()
        if not self._began:
            clock.set_back(time.perf_counter() - began)


event.register("numba:compile", _Compiling())

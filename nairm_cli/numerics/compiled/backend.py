"""The choice between NumPy's loops and the compiled ones.

Loading Numba costs more than a short run does. So a process uses NumPy until its loops that have a kernel
have cost about as much, and the kernels from then on. That cost is counted and not timed, so a command
that is run again makes the same choices.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Literal

from nairm_cli.errors import InputError

Backend = Literal["numpy", "numba"]

VARIABLE = "NAIRM_BACKEND"
LOADING = 0.3  # seconds to import Numba and load a cached kernel
COMPILING = 20.0  # seconds to compile them, which every process pays where no cache can be written


@dataclass
class _State:
    charged: float = 0.0  # seconds
    pin: Backend | None = None
    uses: int = 0  # of kernels
    on_compiling: Callable[[], None] | None = None


_state = _State()
if hasattr(os, "register_at_fork"):  # a worker must not draw on its parent's screen
    os.register_at_fork(after_in_child=lambda: setattr(_state, "on_compiling", None))


def charge(seconds: float) -> None:
    """Note about how long NumPy has taken over a loop that a kernel could have run."""
    _state.charged += seconds


def chosen(ahead: float = 0.0) -> bool:
    """Whether to call a kernel, for a loop that would take NumPy about so many seconds."""
    charge(ahead)
    choice = for_work(_state.charged)
    _state.uses += choice == "numba"
    return choice == "numba"


def for_work(seconds: float) -> Backend:
    """The back end for so much work, whatever this process has done before."""
    return _state.pin or _asked() or ("numba" if _pays(seconds) else "numpy")


@contextmanager
def pinned(backend: Backend) -> Iterator[None]:
    """With one back end throughout, for work that must give the same bits in another process.

    An outer pin holds. A worker that lacks Numba uses NumPy.
    """
    outer = _state.pin
    _state.pin = outer or ("numpy" if backend == "numpy" or _failure() else backend)
    try:
        yield
    finally:
        _state.pin = outer


@contextmanager
def briefly() -> Iterator[None]:
    """With NumPy, whatever is pinned, for a first look that must not wait for kernels to be compiled."""
    outer, _state.pin = _state.pin, _asked() or "numpy"
    try:
        yield
    finally:
        _state.pin = outer


@contextmanager
def watched(on_compiling: Callable[[], None]) -> Iterator[Callable[[], Backend]]:
    """Gives a function that names the back end used since. The callback is called once at most."""
    _asked()
    before, _state.on_compiling = _state.uses, on_compiling
    try:
        yield lambda: "numba" if _state.uses > before else "numpy"
    finally:
        _state.on_compiling = None


def announce_compiling() -> None:
    callback, _state.on_compiling = _state.on_compiling, None
    if callback:
        callback()


def _asked() -> Backend | None:
    word = os.environ.get(VARIABLE, "").strip().lower()
    if word == "numba" and (why := _failure()):
        raise InputError(f"{VARIABLE} is numba, which {why}. In nairm's clone, run: pip install '.[fast]'")
    if word not in ("", "auto", "numpy", "numba"):
        raise InputError(f"{VARIABLE} must be auto, numpy or numba, not {word!r}.")
    return "numba" if word == "numba" else "numpy" if word == "numpy" else None


def _pays(seconds: float) -> bool:
    return seconds >= LOADING and (seconds >= COMPILING or cache_folder() is not None) and not _failure()


@cache
def _failure() -> str | None:
    """Why Numba cannot be used. It refuses a NumPy that is newer than it knows."""
    if find_spec("numba") is None:
        return "is not installed"
    try:
        import_module("numba")
    except (ImportError, OSError) as error:
        return f"cannot be loaded ({error})"
    return None


@cache
def cache_folder() -> str | None:
    """Where the kernels are kept, or None if nothing can be written there."""
    if find_spec("numba") is None:
        return None
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser(os.path.join("~", ".cache"))
    folder = os.path.join(os.environ.get("NUMBA_CACHE_DIR") or home, "nairm")
    try:
        os.makedirs(folder, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None

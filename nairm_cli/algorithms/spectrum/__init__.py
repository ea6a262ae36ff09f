"""Lyapunov exponents and vectors, the gap, and which p to take.

The names here are imported on first use, so that reading a config pays only for options.py.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from nairm_cli.algorithms.spectrum.api import spectrum
    from nairm_cli.algorithms.spectrum.compute import choose_p, compute_spectrum
    from nairm_cli.algorithms.spectrum.request import check_spectrum
    from nairm_cli.algorithms.spectrum.result import Spectrum

__all__ = ["Spectrum", "check_spectrum", "choose_p", "compute_spectrum", "spectrum"]


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(import_module(f"{__name__}.{'api' if name == 'spectrum' else 'compute'}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

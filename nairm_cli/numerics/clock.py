"""The clock of deadlines. It stands still while kernels are compiled, which happens once for an install."""

import time

_stood_still = 0.0


def now() -> float:
    """Seconds since some fixed time."""
    return time.perf_counter() - _stood_still


def wall() -> float:
    """The same by the clock that all processes share, for a deadline that is sent to a worker."""
    return time.time() - _stood_still


def set_back(seconds: float) -> None:
    global _stood_still
    _stood_still += seconds

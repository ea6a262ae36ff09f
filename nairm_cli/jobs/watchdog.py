"""Telling a model that hangs from a computation that is merely long.

A solve calls the model thousands of times, so one call that lasts many seconds will never lead to an
answer. A thread looks at the main thread's stack now and then, which costs the calls nothing.
"""

import os
import sys
import threading
from types import FrameType

from nairm_cli import problems

NAIRM = os.path.dirname(os.path.dirname(problems.__file__)) + os.sep
CALLERS = tuple(os.path.join(NAIRM, "problems", name) for name in ("guard.py", "model.py"))
LOADER = CALLERS[1]


class Watchdog:
    """Follows the main thread's calls into a user's code. look() is for another thread."""

    def __init__(self) -> None:
        self._call: FrameType | None = None  # holding the frame keeps a later call from taking its identity
        self.looks = 0  # how many earlier looks found this same call
        self.loading = False  # the call runs the model's file or builds its Problem

    def look(self) -> None:
        frame, callee = sys._current_frames().get(threading.main_thread().ident or 0), None
        while frame is not None and not frame.f_code.co_filename.startswith(NAIRM):
            frame, callee = frame.f_back, frame
        if frame is None or frame.f_code.co_filename not in CALLERS:
            self._call, self.looks = None, 0
            return
        call = callee or frame  # a compiled function has no frame of its own
        self._call, self.looks = call, self.looks + 1 if call is self._call else 0
        self.loading = frame.f_code.co_filename == LOADER

    def place(self) -> str:
        """Where in the user's code that call stands, as " (model.py:12)"; empty if unknown."""
        if self._call is None or (file := self._call.f_code.co_filename).startswith(NAIRM):
            return ""
        return f" ({os.path.basename(file)}:{self._call.f_lineno})"

"""Child processes for tests of faults. They are forked, so that none pays for the imports again."""

import os
import signal
import sys
import traceback
import warnings

import pytest

from tests.conftest import Outcome

CRASHED = 99


def fork(work):
    """Run work() in a child, whose exit code is an integer that it returns. Returns the child's id."""
    if not hasattr(os, "fork"):
        pytest.skip("needs fork")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # about the test runner's own threads
        child = os.fork()
    if child:
        return child
    code = CRASHED
    try:
        # A test run that was started in the background, or under nohup, ignores these.
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.signal(signal.SIGHUP, signal.SIG_DFL)
        result = work()
        code = result if isinstance(result, int) else 0
    except SystemExit as end:
        code = end.code
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(code)


def wait(child):
    """The child's exit code; minus the signal's number if one killed it."""
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


class Nairm:
    """The nairm command in a child, from its entry point on. prepare() runs there first."""

    def __init__(self, *arguments, prepare=lambda: None):
        from nairm_cli.cli import main

        # Pipes, since a limit on the size of files would cut the output short.
        self._pipes = [os.pipe() for _ in range(2)]

        def command():
            for descriptor, (_, end) in enumerate(self._pipes, start=1):
                os.dup2(end, descriptor)
            sys.stdout, sys.stderr = (open(n, "w", buffering=1, closefd=False) for n in (1, 2))  # noqa: SIM115
            sys.unraisablehook = sys.__unraisablehook__
            sys.argv = ["nairm", *map(str, arguments)]
            # A limit on the size of files would leave compiled modules cut short, also those of workers.
            sys.dont_write_bytecode, os.environ["PYTHONDONTWRITEBYTECODE"] = True, "1"
            prepare()
            main()

        self.id = fork(command)
        for _, end in self._pipes:
            os.close(end)

    def outcome(self):
        """Wait for the end. Standard error must fit in a pipe's buffer."""
        texts = []
        for end, _ in self._pipes:
            with open(end, encoding="utf-8") as stream:
                texts.append(stream.read())
        return Outcome(wait(self.id), *texts)

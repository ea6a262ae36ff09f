"""The commands of nairm_cli.commands: read, call, print. cli.running shows how to write one."""

import gc
import os
import signal
import sys
from importlib import import_module
from importlib.util import LazyLoader, find_spec, module_from_spec
from typing import NoReturn

from nairm_cli.cli.threads import default_to_one_thread
from nairm_cli.commands import COMMANDS

UNUSED_NUMPY = ("f2py", "testing")  # together they take about as long to import as NumPy itself


def _reserve_standard_output() -> None:
    """Move the real standard output to a private descriptor, and point descriptor 1 at standard error.

    What a model's compiled code or a worker process prints then cannot reach the JSON.
    """
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # started with it closed
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
    private = os.dup(sys.stdout.fileno())
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    sys.stdout = open(private, "w", encoding=sys.stdout.encoding, errors="backslashreplace")  # noqa: SIM115


def _defer_unused_numpy() -> None:
    """SciPy touches every name in NumPy, which would import these. They now load when first used."""
    import numpy

    for name in UNUSED_NUMPY:
        if f"numpy.{name}" not in sys.modules and (spec := find_spec(f"numpy.{name}")) and spec.loader:
            spec.loader = LazyLoader(spec.loader)
            module = sys.modules[spec.name] = module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, name, module)


def _import_quickly(arguments: list[str]) -> None:
    """Import what a run needs with the garbage collector off: it would search all of it in vain."""
    # Looking for plug-ins reads every package's metadata.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    gc.disable()
    first = {name: command.job.partition(":")[0] for name, command in COMMANDS.items() if command.job}
    first |= dict.fromkeys(("sweep", "sweep-T"), "sweeps.sweep")
    if arguments and arguments[0] in first and not {"-h", "--help"} & set(arguments):
        _defer_unused_numpy()
        for module in "cli.app", "jobs.runner", first[arguments[0]]:
            import_module(f"nairm_cli.{module}")
    gc.freeze()
    gc.enable()


def main() -> NoReturn:
    """The entry point: prepare the process, run the command, and exit."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # no traceback from a Ctrl-C during the imports
    default_to_one_thread()
    _reserve_standard_output()
    _import_quickly(sys.argv[1:])

    from nairm_cli.cli.app import SIGNAL_EXIT, run

    code = run(sys.argv[1:])
    sys.stdout = sys.stderr
    if code == SIGNAL_EXIT + signal.SIGINT and os.name == "posix":
        signal.raise_signal(signal.SIGINT)  # a shell leaves its loop only if the command died of Ctrl-C
    gc.freeze()  # the last collection, through all of SciPy, takes longer than a solve
    sys.exit(code)

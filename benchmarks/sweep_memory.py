"""The peak memory of a sweep with 1,000 variables, and of showing it, for 400 and for 4,000 rows.

Each figure is the largest resident size of the command or of its worker.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

MODEL = """\
import numpy as np
from scipy.sparse import diags_array
from nairm_cli import Problem

rates = -np.concatenate([[1.0], np.linspace(100, 200, 999)])
model = Problem(
    lambda t, u: rates * u + 1, diags_array(rates), variables=1000, batched=True, autonomous=True
)
"""
CONFIG = """\
problem: {python: 'model.py:model'}
solver: {T: 0.001, rtol: 1e-2, atol: 1e-2, far_end: {householder: 0}}
sweep: {over: {point.values.u1: {from: 1, to: 2, count: %d}}}
"""
COUNTS = (400, 4000)
BYTES_PER_UNIT = 1 if sys.platform == "darwin" else 1024  # of ru_maxrss


def peak_megabytes(folder: Path, *arguments: str) -> float:
    """Of one nairm command."""
    command = [sys.executable, "-m", "nairm_cli", *arguments, "--json"]
    process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode not in (0, 3):
        sys.exit(f"nairm {arguments[0]} failed.")
    return usage.ru_maxrss * BYTES_PER_UNIT / 1e6


def main() -> None:
    print("| rows | `sweep --json` | `show --json` | run folder |\n| --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "model.py").write_text(MODEL)
        for count in COUNTS:
            (folder / "grid.yaml").write_text(CONFIG % count)
            swept = peak_megabytes(folder, "sweep", "grid.yaml", "--quiet", "--out", str(count))
            shown = peak_megabytes(folder, "show", str(count))
            stored = sum(file.stat().st_size for file in (folder / str(count)).iterdir()) / 1e6
            print(f"| {count:,} | {swept:.0f} MB | {shown:.0f} MB | {stored:.0f} MB |", flush=True)


if __name__ == "__main__":
    main()

"""The beam's curve by AUTO-07p, with the model compiled. Debian's package is auto-07p; it needs gfortran."""

import os
import resource
import subprocess
from pathlib import Path

import numpy as np

from benchmarks.response import beam
from nairm_cli import simulate
from nairm_cli.numerics.arrays import Array

HOME = Path(os.environ.get("AUTO_DIR", "/usr/lib/auto-07p"))
CONSTANTS = """dat='first', IPS=2, IRS=0, NDIM={d}, ICP=[1, 11], ILP=1, ISP=2, ISW=1, JAC=1, IAD=3, IID=0
NTST={intervals}, NCOL={degree}, NMX=200, NPR=0, ITMX=10, ITNW=7, NWTN=3, IADS=1, THL={{11: 0.0}}
EPSL={accuracy}, EPSU={accuracy}, EPSS={root}, DS=0.05, DSMIN=1e-6, DSMAX={step}, UZSTOP={{1: {last}}}
"""


def is_installed() -> bool:
    return (HOME / "lib" / "main.o").exists()


def prepare(folder: Path, elements: int) -> None:
    """Compile the model, and write the first orbit. Neither counts towards AUTO's time."""
    K, M, load, _, _, strain, S, weight = beam.mesh(elements)
    inverse, first = np.linalg.inv(M.toarray()), beam.RANGE[0]
    arrays = {"K": inverse @ K, "W": weight * inverse, "load": inverse @ load, "strain": strain, "S": S}
    lines = [f"#define N {len(load)}", f"#define DAMPING {beam.DAMPING}", f"#define FIRST {first}"]
    for name, values in arrays.items():
        braced = str(values.tolist()).replace("[", "{").replace("]", "}")
        lines.append(f"static const double {name}{''.join(f'[{k}]' for k in values.shape)} = {braced};")
    (folder / "arrays.h").write_text("\n".join(lines))
    source = [Path(__file__).with_name("beam.c"), f"-I{folder}", f"-I{HOME / 'include'}"]
    objects = [*sorted(HOME.glob("lib/*.o")), f"-L{HOME / 'lib'}", "-lauto_c"]
    subprocess.run(["gfortran", "-O3", "-fopenmp", *source, *objects, "-o", folder / "beam"], check=True)

    t = np.linspace(0, 2 * np.pi / first, 201)
    u = simulate(beam.build(elements, first), np.append(0, 80 * t[-1] + t), rtol=1e-7, atol=1e-9)[1:]
    np.savetxt(folder / "first.dat", np.column_stack([t, u, np.cos(first * t), np.sin(first * t)]))


def run(folder: Path, intervals: int, degree: int, step: float, accuracy: float) -> tuple[Array, float]:
    """The folds, and the processor time."""
    d = np.loadtxt(folder / "first.dat").shape[1] - 1
    settings = {"intervals": intervals, "degree": degree, "step": step, "accuracy": accuracy}
    constants = CONSTANTS.format(d=d, root=100 * accuracy, last=beam.RANGE[1], **settings)
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run(folder / "beam", cwd=folder, input=constants, text=True, capture_output=True, check=True)
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    rows = [line.split() for line in (folder / "fort.7").read_text().splitlines()]
    return np.array([float(row[4]) for row in rows if row[:1] != ["0"] and row[2:3] == ["5"]]), seconds

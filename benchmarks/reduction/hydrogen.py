"""The table of configs/flame_table.yaml: its exported file against Cantera's reactor, at fresh mixtures."""

import runpy
import tempfile
import time
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from nairm_cli import reduce
from nairm_cli.config import load_config

CONFIG = Path(__file__).parents[2] / "configs/flame_table.yaml"
MIXTURES = 40  # at random, beside the corners
DURATION = 3e-3  # seconds, by which every mixture is at equilibrium


def burn(T0: float, phi: float) -> tuple[Any, Any]:
    """The times and the states (mass fractions, T) of Cantera's steps, from the fresh mixture."""
    import cantera

    gas = cantera.Solution("h2o2.yaml")
    gas.TP = T0, cantera.one_atm
    gas.set_equivalence_ratio(phi, "H2", {"O2": 1, "N2": 3.76})
    network, rows = cantera.ReactorNet([cantera.IdealGasConstPressureReactor(gas, clone=False)]), []
    network.rtol, network.atol = 1e-9, 1e-16
    while network.time < DURATION:
        rows.append([network.step(), *gas.Y, gas.T])
    return np.array(rows)[:, 0], np.array(rows)[:, 1:]


def main() -> None:
    config, began = load_config(CONFIG), time.process_time()
    model = reduce(config.build_problem(), **config.reduce.model_dump(exclude_unset=True))
    print(f"{model.status} in {time.process_time() - began:.0f} s, with {model.terms} terms")
    with tempfile.TemporaryDirectory() as folder:
        model.export(folder)
        file = runpy.run_path(f"{folder}/reduced.py")
    low, high = model.low[1:], model.high[1:]
    mixtures = [
        *product(*zip(low, high, strict=True)),
        *np.random.default_rng(7).uniform(low, high, (MIXTURES, 2)),
    ]
    states, looked_up, followed, ends = [], [], [], []
    for T0, phi in mixtures:
        (t, u), given = burn(T0, phi), {"T0": T0, "phi": phi}
        inside = model.coordinates_of(u, given)[:, 0] >= model.low[0]
        t, u = t[inside], u[inside]
        y = [file["project"](0, each, **given) for each in u]
        looked_up.append([file["lift"](0, each, **given) for each in y])
        followed.append(file["simulate"](t, y[0], **given))
        states.append(u)
        ends.append(y[-1][0])
    sizes = np.vstack(states).max(axis=0).clip(np.finfo(float).tiny)
    for name, found in {"looked up": looked_up, "followed to equilibrium": followed}.items():
        errors = abs(np.vstack(found) - np.vstack(states)).max(axis=0) / sizes
        print(f"{name}: {errors.max():.1e} of its size, in {model.variables[errors.argmax()]}")
    print(f"{len(mixtures)} mixtures, whose progress ends between {min(ends):.4f} and {max(ends):.4f}")

"""What Cantera knows of an ideal gas: its heats, and its reactions' rates with their derivatives.

Cantera gets the mass fractions Y as they are. Its usual setters clip and normalise, which puts kinks in f.
"""

import warnings
from contextlib import suppress
from threading import Lock
from typing import Any

import numpy as np

from nairm_cli.numerics.arrays import Array
from nairm_cli.problems.conservation.restriction import ENERGY_ITERATIONS, ENERGY_STEP, SEAM

# The kinds of rate whose derivatives Cantera has in full. Any other, such as Blowers–Masel's, is differenced.
BY_CONCENTRATION = {"Arrhenius", "falloff", "chemically-activated"}
BY_PRESSURE = {"pressure-dependent-Arrhenius", "Chebyshev"}
STEP = 1e-5  # relative, about ε^⅓, of a difference of second order
LEAST_STEP = 1e-9  # of the total concentration: rounding then leaves a derivative seven digits
UNSEEN_IMBALANCE = 1e-9  # of an element in a reaction, such as 0.3333333333 leaves; it is mended unasked


class Gas:
    """Each method takes m states, and gives NaN for any that Cantera refuses.

    With balance, the reactions' coefficients are changed by the least that conserves every element.
    """

    def __init__(self, solution: Any, cantera: Any, balance: bool) -> None:
        from scipy.sparse import csr_array

        self.solution, self.cantera = solution, cantera
        self._error, self.R = cantera.CanteraError, cantera.gas_constant
        self.lock = Lock()  # the solution holds one state at a time
        self.masses: Array = solution.molecular_weights
        self.atoms = np.array(
            [
                [solution.n_atoms(k, element) for k in range(solution.n_species)]
                for element in solution.element_names
            ]
        )
        changes = _dense(solution.product_stoich_coeffs - solution.reactant_stoich_coeffs)
        self.changes = _balanced(
            changes, self.atoms, np.inf if balance else UNSEEN_IMBALANCE
        )  # ν, (n, reactions)
        self._changes = csr_array(self.changes)
        kinds = np.array([reaction.rate.type for reaction in solution.reactions()])
        self._by_pressure = bool(np.isin(kinds, list(BY_PRESSURE)).any())
        self._inexact = np.isin(kinds, list(BY_CONCENTRATION | BY_PRESSURE), invert=True)
        self._takes_part = _dense(solution.product_stoich_coeffs + solution.reactant_stoich_coeffs) != 0
        solution.derivative_settings = {"skip-third-bodies": False, "skip-falloff": False, "rtol-delta": 1e-7}

    def heats(self, T: Array, closed: bool) -> tuple[Array, Array]:
        """Specific enthalpies, or internal energies if closed, and their slopes by T; each (m, n)."""
        h, c, gas = *np.full((2, len(T), len(self.masses)), np.nan), self.solution
        with self.lock:
            for k, temperature in enumerate(T.tolist()):
                if 0 < temperature < np.inf:
                    gas.TD = temperature, 1.0
                    h[k], c[k] = gas.standard_enthalpies_RT, gas.standard_cp_R
        return (h - closed) * (self.R * T[:, None] / self.masses), (c - closed) * (self.R / self.masses)

    def temperatures(self, Y: Array, T: Array, energy: float, closed: bool) -> Array:
        """Those (m,) with this energy, by Newton's method from T. Cantera's own stops at nine digits."""
        found, gas = np.full(len(T), np.nan), self.solution
        with self.lock:
            for k, temperature in enumerate(T.tolist()):
                with suppress(self._error, ZeroDivisionError):
                    gas.set_unnormalized_mass_fractions(Y[k])
                    for _ in range(ENERGY_ITERATIONS):
                        gas.TD = temperature, 1.0
                        h, c = (
                            (gas.int_energy_mass, gas.cv_mass) if closed else (gas.enthalpy_mass, gas.cp_mass)
                        )
                        temperature -= (step := (h - energy) / c)
                        if not (temperature > 0 and abs(step) > ENERGY_STEP * temperature):
                            break
                    found[k] = temperature if abs(step) < SEAM * temperature else np.nan
        return found

    def production(self, Y: Array, T: Array, density: Array) -> Array:
        """The molar rates ω, (m, n)."""
        progress = np.full((len(T), self.changes.shape[1]), np.nan)
        with self.lock:
            for k in _possible(T, density):
                with suppress(self._error):
                    progress[k] = self._progress(Y[k], T[k], density[k])
        return progress @ self.changes.T

    def derivatives(self, Y: Array, T: Array, density: Array) -> Array:
        """∂ω/∂C, ∂ω/∂T at fixed concentrations C, and ω, side by side: (m, n, n + 2)."""
        found = np.full((*Y.shape, Y.shape[1] + 2), np.nan)
        with self.lock, warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*ddT")  # that a derivative is not exact
            for k in _possible(T, density):
                with suppress(self._error):
                    found[k] = self._changes @ self._slopes(Y[k], T[k], density[k])
        return found

    def _progress(self, Y: Array, T: float, density: float) -> Array:
        """Each reaction's net rate."""
        self.solution.set_unnormalized_mass_fractions(Y)
        self.solution.TD = T, density
        return self.solution.net_rates_of_progress

    def _slopes(self, Y: Array, T: float, density: float) -> Array:
        """The same as derivatives, for the reactions' rates at one state."""
        gas, n, progress = self.solution, len(Y), self._progress(Y, T, density)
        slopes = np.column_stack(
            [_dense(gas.net_rates_of_progress_ddCi), gas.net_rates_of_progress_ddT, progress]
        )
        if self._by_pressure:  # Cantera holds P fixed, but P = R T Σ C
            slopes[:, :-1] += np.outer(gas.net_rates_of_progress_ddP, [*[self.R * T] * n, gas.P / T])
        # Cantera's derivatives are also wrong for every reaction of a species that is negative.
        rows = self._inexact | self._takes_part[Y < 0].any(axis=0)
        state = np.append(density * Y / self.masses, T)
        for j in (
            range(n + 1) if self._inexact.any() else np.flatnonzero(self._takes_part[:, rows].any(axis=1))
        ):
            slopes[rows, j] = self._differenced(state, j, progress)[rows]
        return slopes

    def _differenced(self, state: Array, j: Any, progress: Array) -> Array:
        """By entry j of C and T, to one side: rates have a kink at C = 0, and data a seam above 1000 K."""
        least = np.copysign(LEAST_STEP * np.abs(state[:-1]).sum(), state[j] or 1.0)
        step, changes = STEP * state[j] + least if j < len(self.masses) else -STEP * state[j], []
        for moved in state + np.outer([step, 2 * step], np.arange(len(state)) == j):
            masses = moved[:-1] * self.masses
            changes.append(self._progress(masses / masses.sum(), moved[-1], masses.sum()) - progress)
        return (4 * changes[0] - changes[1]) / (2 * step)


def _possible(T: Array, density: Array) -> list[int]:
    return np.flatnonzero((T > 0) & (density > 0) & (density < np.inf)).tolist()


def _dense(matrix: Any) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def _balanced(changes: Array, atoms: Array, most: float) -> Array:
    """ν with atoms @ ν = 0, for the reactions that miss that by a share of at most `most`."""
    misses = (np.abs(atoms @ changes) / (np.abs(atoms) @ np.abs(changes)).clip(np.finfo(float).tiny)).max(
        axis=0
    )
    for j in np.flatnonzero((misses > 0) & (misses <= most)):
        weights = np.sqrt(np.abs(changes[:, j]))
        changes[:, j] -= weights * np.linalg.lstsq(atoms * weights, atoms @ changes[:, j], rcond=1e-10)[0]
    return changes

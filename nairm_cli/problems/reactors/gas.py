"""The equations of an ideal gas that reacts at the constant pressure P, with mass fractions Y:

    Y' = W ω / ρ,        T' = −h·Y' / (c·Y) if it is adiabatic.

W holds the molar masses, ω(T, C) the molar production rates, and h(T) and c(T) = h'(T) the species' specific
enthalpies and heat capacities. The concentrations are C = ρ Y / W, with 1/ρ = (R T / P) Σ Y / W.

Y is given to Cantera as it is. Its usual setters clip and normalise, which would put kinks in f.
"""

import warnings
from contextlib import suppress
from threading import Lock
from typing import Any

import numpy as np

from nairm_cli.numerics.arrays import Array
from nairm_cli.problems.conservation.restriction import ENERGY_ITERATIONS, ENERGY_STEP, SEAM

DIFFERENCE_STEP = 1e-7  # relative, in T: Cantera has no c'(T)
ROUGH = (1e-5, 1e-14)  # rtol and atol of a solution that serves only as a guess
MOST_STEPS = 3000  # of that; an ignition takes about 500
AT_REST = (1e-2, 1e-10)  # it ends this close to equilibrium


class Gas:
    """Each method takes m states, as Y (m, n) and T (m,), and gives NaN for any that Cantera refuses."""

    def __init__(self, solution: Any, cantera: Any) -> None:
        self.solution, self._cantera = solution, cantera
        self._error, self._R = cantera.CanteraError, cantera.gas_constant
        self.lock = Lock()  # the solution holds one state at a time
        self.masses: Array = solution.molecular_weights
        solution.derivative_settings = {"skip-third-bodies": False, "skip-falloff": False}

    def thermo(self, T: Array) -> tuple[Array, Array]:
        """h and c, each (m, n). An ideal gas's depend on T alone."""
        h, c, gas = *np.full((2, len(T), len(self.masses)), np.nan), self.solution
        with self.lock:
            for k, temperature in enumerate(T.tolist()):
                if 0 < temperature < np.inf:
                    gas.TD = temperature, 1.0
                    h[k], c[k] = gas.standard_enthalpies_RT, gas.standard_cp_R
        return h * (self._R * T[:, None] / self.masses), c * (self._R / self.masses)

    def temperatures(self, Y: Array, T: Array, enthalpy: float) -> Array:
        """Where h·Y is this enthalpy, (m,), by Newton's method from T. Cantera's own stops at nine digits."""
        found, gas = np.full(len(T), np.nan), self.solution
        with self.lock:
            for k, temperature in enumerate(T.tolist()):
                with suppress(self._error, ZeroDivisionError):
                    gas.set_unnormalized_mass_fractions(Y[k])
                    for _ in range(ENERGY_ITERATIONS):
                        gas.TD = temperature, 1.0
                        temperature -= (step := (gas.enthalpy_mass - enthalpy) / gas.cp_mass)
                        if not (temperature > 0 and abs(step) > ENERGY_STEP * temperature):
                            break
                    found[k] = temperature if abs(step) < SEAM * temperature else np.nan
        return found

    @np.errstate(all="ignore")
    def rates(self, Y: Array, T: Array, P: float) -> Array:
        """Y', (m, n)."""
        omega, density, gas = np.full(Y.shape, np.nan), self._density(Y, T, P), self.solution
        with self.lock:
            for k in self._possible(T, density):
                with suppress(self._error):
                    gas.set_unnormalized_mass_fractions(Y[k])
                    gas.TD = T[k], density[k]
                    omega[k] = gas.net_production_rates
        return omega * self.masses / density[:, None]

    @np.errstate(all="ignore")
    def derivatives(self, Y: Array, T: Array, P: float) -> tuple[Array, Array, Array]:
        """Y' (m, n), ∂Y'/∂Y (m, n, n) and ∂Y'/∂T (m, n), from Cantera's ∂ω/∂C and ∂ω/∂T."""
        (m, n), W, density, gas = Y.shape, self.masses, self._density(Y, T, P), self.solution
        (omega, by_T), by_C = np.full((2, m, n), np.nan), np.full((m, n, n), np.nan)
        with self.lock:
            for k in self._possible(T, density):
                with suppress(self._error):
                    gas.set_unnormalized_mass_fractions(Y[k])
                    gas.TD = T[k], density[k]
                    omega[k], by_T[k] = gas.net_production_rates, gas.net_production_rates_ddT
                    matrix = gas.net_production_rates_ddCi
                    by_C[k] = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
        rates, moles = omega * W / density[:, None], Y / W
        # ρ ∂Y'/∂ρ, where ρ falls with T and with Σ Y / W alike.
        by_density = W * (by_C @ moles[:, :, None])[:, :, 0] - rates
        by_C *= W[:, None] / W
        by_C -= (by_density / moles.sum(axis=1)[:, None])[:, :, None] / W
        return rates, by_C, by_T * W / density[:, None] - by_density / T[:, None]

    def _density(self, Y: Array, T: Array, P: float) -> Array:
        return P / (self._R * T * (Y / self.masses).sum(axis=1))

    def _possible(self, T: Array, density: Array) -> list[int]:
        return np.flatnonzero((T > 0) & (density > 0) & (density < np.inf)).tolist()

    def equilibrium(self, Y: Array, T: float, P: float, held: str) -> tuple[Array, float]:
        """Y (n,) and T there, with "HP" or "TP" held; the state itself if Cantera finds none."""
        with self.lock, suppress(self._error), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of a T beyond the data's range: this state is only a guide
            self.solution.TPY = T, P, Y
            self.solution.equilibrate(held)
            return self.solution.Y, self.solution.T
        return Y, T

    def path(self, Y: Array, T: float, P: float, adiabatic: bool) -> Array:
        """Y and T, (m, n + 1), at the steps of Cantera's own reactor, until it is nearly at rest."""
        last, states = self.equilibrium(Y, T, P, "HP" if adiabatic else "TP"), [np.append(Y, T)]
        cantera, gas = self._cantera, self.solution
        shared = {"clone": False} if hasattr(cantera.ReactorBase, "phase") else {}  # from version 3.2
        with self.lock, suppress(self._error):
            gas.TPY = T, P, Y
            reactor = cantera.IdealGasConstPressureReactor(gas, energy="on" if adiabatic else "off", **shared)
            network = cantera.ReactorNet([reactor])
            network.rtol, network.atol = ROUGH
            for step in range(MOST_STEPS):
                network.step()
                state = network.get_state()  # the mass, T and Y
                states.append(np.append(state[2:], state[1]))
                if step % 16 == 0 and np.allclose(state[2:], last[0], *AT_REST):
                    break
        return np.abs(states)


class Isothermal:
    """The state u is Y."""

    def __init__(self, gas: Gas, T: float, P: float) -> None:
        self.gas, self.T, self.P = gas, T, P

    def f(self, t: Array, u: Array) -> Array:
        return self.gas.rates(u, np.full(len(u), self.T), self.P)

    def jac(self, t: Array, u: Array) -> Array:
        return self.gas.derivatives(u, np.full(len(u), self.T), self.P)[1]

    def rest(self, u: Array) -> Array:
        return self.gas.equilibrium(u, self.T, self.P, "TP")[0]

    def path(self, u: Array) -> Array:
        return self.gas.path(u, self.T, self.P, False)[:, :-1]


class Adiabatic:
    """The state u is Y, and then T."""

    def __init__(self, gas: Gas, P: float) -> None:
        self.gas, self.P = gas, P

    @np.errstate(all="ignore")
    def f(self, t: Array, u: Array) -> Array:
        Y, T = u[:, :-1], u[:, -1]
        rates, (h, c) = self.gas.rates(Y, T, self.P), self.gas.thermo(T)
        return np.column_stack([rates, -(h * rates).sum(axis=1) / (c * Y).sum(axis=1)])

    @np.errstate(all="ignore")
    def jac(self, t: Array, u: Array) -> Array:
        Y, T, J = u[:, :-1], u[:, -1], np.empty((*u.shape, u.shape[1]))
        rates, J[:, :-1, :-1], J[:, :-1, -1] = self.gas.derivatives(Y, T, self.P)
        (h, c), warmer = self.gas.thermo(T), self.gas.thermo(T * (1 + DIFFERENCE_STEP))[1]
        capacity, slope = (c * Y).sum(axis=1), ((warmer - c) * Y).sum(axis=1) / (T * DIFFERENCE_STEP)
        heating = -(h * rates).sum(axis=1) / capacity
        # The derivative of (c·Y) T' + h·Y' = 0.
        direct = np.column_stack([c * heating[:, None], slope * heating + (c * rates).sum(axis=1)])
        J[:, -1] = -((h[:, None, :] @ J[:, :-1])[:, 0] + direct) / capacity[:, None]
        return J

    def enthalpy(self, u: Array) -> tuple[Array, Array]:
        """h·Y (m,), which is conserved, and its gradient (m, d)."""
        Y, (h, c) = u[:, :-1], self.gas.thermo(u[:, -1])
        return (h * Y).sum(axis=1), np.column_stack([h, (c * Y).sum(axis=1)])

    def temperatures(self, u: Array, enthalpy: float) -> Array:
        return self.gas.temperatures(u[:, :-1], u[:, -1], enthalpy)

    def rest(self, u: Array) -> Array:
        return np.append(*self.gas.equilibrium(u[:-1], u[-1], self.P, "HP"))

    def path(self, u: Array) -> Array:
        return self.gas.path(u[:-1], u[-1], self.P, True)

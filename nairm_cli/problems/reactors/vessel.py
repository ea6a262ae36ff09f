"""The equations of a well-stirred ideal gas with mass fractions Y:

    Y' = W ω / ρ,        T' = −h·Y' / (c·Y) unless it is isothermal.

W holds the molar masses, and ω(T, C) the molar production rates at the concentrations C = ρ Y / W. At the
constant pressure P, 1/ρ = (R T / P) Σ Y / W, and h(T) holds the species' specific enthalpies. In a closed
vessel ρ is constant, and h holds their internal energies. In both, c = h'(T).
"""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from nairm_cli.numerics.arrays import Array
from nairm_cli.problems.reactors.gas import Gas

HELD = {"adiabatic": "HP", "isothermal": "TP", "constant-volume": "UV"}  # by each kind, in Cantera's letters
DIFFERENCE_STEP = 1e-7  # relative, in T: Cantera has no c'(T)
ROUGH = (1e-5, 1e-14)  # rtol and atol of a solution that serves only as a guess
MOST_STEPS = 3000  # of that; an ignition takes about 500
AT_REST = (1e-2, 1e-10)  # it ends this close to equilibrium
STILL = 1e9  # or, if irreversible steps stop short of that, at this many times the time of its last change


class Vessel:
    """The state u is Y, and then T unless that is held. Y (n,), T and P are the first."""

    def __init__(self, gas: Gas, kind: str, Y: Array, T: float, P: float) -> None:
        self.gas, self._held, self._T, self._P, self._n = gas, HELD[kind], T, P, len(Y)
        self.closed, self.isothermal = "V" in self._held, "T" in self._held
        self.start = Y if self.isothermal else np.append(Y, T)
        self._first_density = P / (gas.R * T * (Y / gas.masses).sum())

    def _state(self, u: Array) -> tuple[Array, Array, Array]:
        """Y (m, n), T (m,) and ρ (m,)."""
        Y, T = u[:, : self._n], np.full(len(u), self._T) if self.isothermal else u[:, -1]
        if self.closed:
            return Y, T, np.full(len(u), self._first_density)
        return Y, T, self._P / (self.gas.R * T * (Y / self.gas.masses).sum(axis=1))

    @np.errstate(all="ignore")
    def f(self, t: Array, u: Array) -> Array:
        Y, T, density = self._state(u)
        rates = self.gas.production(Y, T, density) * self.gas.masses / density[:, None]
        if self.isothermal:
            return rates
        h, c = self.gas.heats(T, self.closed)
        return np.column_stack([rates, -(h * rates).sum(axis=1) / (c * Y).sum(axis=1)])

    @np.errstate(all="ignore")
    def jac(self, t: Array, u: Array) -> Array:
        (Y, T, density), W = self._state(u), self.gas.masses
        found = self.gas.derivatives(Y, T, density) * (W / density[:, None])[:, :, None]
        J, rates = found[:, :, :-1], found[:, :, -1]
        J[:, :, :-1] *= (density[:, None] / W)[:, None, :]
        if not self.closed:  # ρ falls with Σ Y / W and with T alike
            by_density = J[:, :, :-1] @ Y[:, :, None] - rates[:, :, None]  # ρ ∂Y'/∂ρ
            J -= by_density * np.column_stack([1 / np.outer((Y / W).sum(axis=1), W), 1 / T])[:, None, :]
        if self.isothermal:
            return J[:, :, :-1].copy()
        (h, c), warmer = (
            self.gas.heats(T, self.closed),
            self.gas.heats(T * (1 + DIFFERENCE_STEP), self.closed)[1],
        )
        capacity, slope = (c * Y).sum(axis=1), ((warmer - c) * Y).sum(axis=1) / (T * DIFFERENCE_STEP)
        heating = -(h * rates).sum(axis=1) / capacity
        # The derivative of (c·Y) T' + h·Y' = 0.
        direct = np.column_stack([c * heating[:, None], slope * heating + (c * rates).sum(axis=1)])
        return np.concatenate(
            [J, -(h[:, None, :] @ J + direct[:, None, :]) / capacity[:, None, None]], axis=1
        )

    def energy(self, u: Array) -> tuple[Array, Array]:
        """h·Y (m,), which is conserved, and its gradient (m, d)."""
        Y, (h, c) = u[:, :-1], self.gas.heats(u[:, -1], self.closed)
        return (h * Y).sum(axis=1), np.column_stack([h, (c * Y).sum(axis=1)])

    def temperatures(self, u: Array, energy: float) -> Array:
        return self.gas.temperatures(u[:, :-1], u[:, -1], energy, self.closed)

    def rest(self, u: Array) -> Array:
        """The chemical equilibrium (d,) of a state (d,); that state if Cantera finds none."""
        gas = self.gas.solution
        with self.gas.lock, suppress(self.gas.cantera.CanteraError), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of a T beyond the data's range: this state is only a guide
            self._set(u)
            gas.equilibrate(self._held)
            return np.append(gas.Y, gas.T)[: len(u)]
        return u

    def path(self, u: Array) -> Array:
        """The states (m, d) at the steps of Cantera's own reactor, until it is nearly at rest."""
        last, states = self.rest(u), [u]
        with self.gas.lock, suppress(self.gas.cantera.CanteraError):
            network = self._network(u)
            network.rtol, network.atol = ROUGH
            changed, since = u, np.inf
            for step in range(MOST_STEPS):
                t = network.step()
                states.append(self._state_of(network)[: len(u)])
                if step % 16 == 0:
                    if not np.allclose(states[-1], changed, *AT_REST):
                        changed, since = states[-1], t
                    if t > STILL * since or np.allclose(states[-1], last, *AT_REST):
                        break
        return np.abs(states)

    def simulate(self, times: Array, u: Array, atol: Array) -> Array:
        """The states (n, d) of Cantera's own reactor at these times."""
        with self.gas.lock:
            network, states = self._network(u), [u]
            network.rtol, network.atol = (atol / (abs(u) + atol)).min(), atol.min()
            for t in times[1:]:
                network.advance(t - times[0])
                states.append(self._state_of(network)[: len(u)])
        return np.array(states)

    def _network(self, u: Array) -> Any:
        cantera = self.gas.cantera
        shared = {"clone": False} if hasattr(cantera.ReactorBase, "phase") else {}  # from version 3.2
        kind = cantera.IdealGasReactor if self.closed else cantera.IdealGasConstPressureReactor
        self._set(u)
        return cantera.ReactorNet(
            [kind(self.gas.solution, energy="off" if self.isothermal else "on", **shared)]
        )

    def _state_of(self, network: Any) -> Array:
        state = network.get_state()  # this ends with T and Y
        return np.append(state[-self._n :], state[-self._n - 1])

    def _set(self, u: Array) -> None:
        (Y,), (T,), (density,) = self._state(u[None])
        self.gas.solution.TDY = T, density, Y

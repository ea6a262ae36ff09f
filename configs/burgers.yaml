# A pseudo-spectral code without a Jacobian: forced Burgers on 512 points, of which three give the rest.
problem:
  python: burgers.py:build
  parameters: {points: 512, viscosity: 1, drag: 0.2}
point:
  values: {u1: 0.117, u171: 0.109, u342: -0.236}
solver: {rtol: 1e-6, atol: 1e-6}
spectrum: {transient: 10, duration: 6.3, count: 5}

# Finite elements with a mass matrix: reaction and diffusion on an L-shaped plate. Needs scikit-fem.
problem:
  python: elements.py:build
  parameters: {refinements: 4, growth: 14, forcing: 5}
point:
  values: {west: 1.22, corner: 2.06, south: 1.83}
solver: {rtol: 1e-6, atol: 1e-6}
spectrum: {transient: 1, duration: 1.26, count: 5}

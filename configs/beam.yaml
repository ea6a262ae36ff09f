# A forced cantilever with 1% damping and a cubic spring: the tip's place and speed give its whole shape.
problem:
  python: beam.py:build
  parameters: {elements: 20, damping: 0.01, spring: 0.2, load: 0.03}
point:
  values: {tip: 0.2, tip_rate: 0}
solver: {rtol: 1e-6, atol: 1e-6}

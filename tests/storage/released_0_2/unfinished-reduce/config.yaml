problem:
  equations:
    y: -y
    x: -40*(x - y^2 - k*cos(t) - c) - 2*y^2 - k*sin(t)
  parameters:
    k: 0.5
    c: 0
  start:
    y: 1.0
    x: 1.0
manifold:
  kind: inertial
point:
  t: 0.0
  values:
    y: 0.5
solver:
  T: auto
  rtol: 1.0e-06
  atol: 1.0e-09
  far_end: auto
  frame: qr
  start: continuation
trajectory:
  t_end: 1.0
  method: dopri5
  every: 0.25
  compare: true
  restart: false
  max_steps: 1000000
spectrum:
  t: 0.0
  transient: 2.0
  duration: 10.0
  rtol: 0.0001
  vectors: false
  seed: 0
  bound:
    tol: 1.0e-06
reduce:
  over:
    y: [0.0, 1.0]
  duration: auto
  margin: 0.03
  period: [6.283185307179586]
  parameters: {}
  tol: 0.0001
  atol: 0.0
  horizon: 1.0
sweep:
  command: solve-point
  over:
    point.values.y: [0.25, 0.5]

problem:
  equations:
    x: -x/10
    y: -y + x^2
manifold:
  kind: inertial
point:
  t: 0.0
  values:
    x: 0.5
solver:
  T: auto
  rtol: 1.0e-06
  atol: 1.0e-09
  far_end: auto
  frame: qr
  start: continuation
trajectory:
  t_end: 2.0
  method: ab3
  dt: 0.25
  compare: true
  restart: false
  max_steps: 1000000
sweep:
  command: solve-point
  over:
    point.values.x: [0.1, 0.2, 0.3, 0.4]

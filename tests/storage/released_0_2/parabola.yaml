problem:
  equations: {y: -y, x: -40*(x - y^2 - k*cos(t) - c) - 2*y^2 - k*sin(t)}
  parameters: {k: 0, c: 0}
  start: {y: 1, x: 1}
point:
  values: {y: 0.5}
trajectory: {t_end: 1, every: 0.25}
spectrum: {transient: 2, duration: 10}
sweep:
  over:
    point.values.y: [0.25, 0.5]

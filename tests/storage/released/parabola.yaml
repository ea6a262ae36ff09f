problem:
  equations: {x: -x/10, y: -y + x^2}
point:
  values: {x: 0.5}
trajectory: {t_end: 2, method: ab3, dt: 0.25}
sweep:
  over:
    point.values.x: [0.1, 0.2, 0.3, 0.4]

# A response curve: a stiffening spring, whose resonance leans over, so that two motions are stable at once.
problem:
  equations:
    x: v
    v: -x - x^3 - damping*v + force*cos(Om*t)
  parameters: {damping: 0.1, force: 0.2, Om: 1}
  start: {x: 0, v: 0}
response:
  parameter: Om
  range: [0.6, 2]
  period: 2*pi/Om
  output: x
  at: [1.4]

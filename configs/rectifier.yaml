# Algebraic equations: a diode charges a capacitor through a resistor.
# The node n between those two has no capacitor, so its equation is algebraic. The small capacitor behind
# the filter's resistor is fast.
problem:
  equations:
    v: (diode - (v - out)/R2)/C1
    out: ((v - out)/R2 - out/load)/C2
  algebraic:
    n: (source - n)/R1 - diode      # no current gathers at the node
  definitions:
    source: 5*sin(2*pi*50*t)
    diode: 1e-12*expm1((n - v)/0.026)
  parameters: {R1: 50, R2: 100, load: 2000, C1: 1e-4, C2: 1e-6}
  start: {v: 0, out: 0}
point:
  t: 0.004
  values: {v: 3}

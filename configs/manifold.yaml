# For sweep --plot: a picture of the Kuramoto-Sivashinsky inertial manifold, where it is a surface.
# At this viscosity two Fourier modes are unstable, and they determine all the others.
# quick: --set sweep.over.point.values.b1.count=2 --set sweep.over.point.values.b2.count=2
problem:
  name: kse
  parameters: {modes: 10, xi: 0.2}
solver: {rtol: 1e-3, atol: 1e-3}
sweep:
  batch: true
  over:
    point.values.b1: {from: -1.4, to: 1.4, count: 29}
    point.values.b2: {from: -1.3, to: 1.3, count: 27}

# One table for hydrogen and air after ignition, at any first temperature and mixture. Needs the extra cantera.
# Its coordinate is the progress of the temperature, from 0 in the fresh mixture to 1 at equilibrium.
problem:
  cantera:
    mechanism: h2o2.yaml
    reactor: adiabatic
    T: 1200
    fuel: {H2: 1}
    oxidizer: {O2: 1, N2: 3.76}
    phi: 1
reduce:
  over: {T: [0.55, 1]}
  scaled: true
  parameters: {T0: [1000, 1400], phi: [0.6, 1.4]}
  tol: 1e-3

# Hydrogen and air after ignition, with Cantera's own mechanism. Needs the extra cantera.
# The elements and the enthalpy are conserved, so the water alone fixes the radicals and the temperature.
problem:
  cantera:
    mechanism: h2o2.yaml
    reactor: adiabatic
    T: 1100
    P: 101325
    X: {H2: 2, O2: 1, N2: 3.76}
point:
  values: {H2O: 0.18}

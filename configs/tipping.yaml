# A threshold: the pulse of meltwater that tips a two-box ocean, and how it depends on the pulse's length.
problem:
  equations:                  # Cessi's differences between the equator and the pole, without dimensions
    salinity: 1.1 + melt*exp(-(t/length)^2/2) - exchange*salinity
    temperature: -360*(temperature - 1) - exchange*temperature
  definitions: {exchange: 1 + 6.2*(temperature - salinity)^2}
  parameters: {melt: 0.4, length: 1}
  start: {salinity: 0.2527, temperature: 0.98806}
threshold:
  parameter: melt
  between: [0.1, 1.5]
  t: [-30, 30]
sweep:
  command: threshold
  over:
    problem.parameters.length: {from: 0.25, to: 4, count: 16}

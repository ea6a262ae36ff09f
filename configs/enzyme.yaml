# Michaelis and Menten's enzyme, scaled: the complex c follows the substrate s.
# `nairm reduce` gives s' = g(s, K) and c = U(s, K) as files of Python, C and MATLAB, for a range of K.
problem:
  equations:
    s: -s + (s + K - lambda)*c
    c: (s - (s + K)*c)/epsilon
  parameters: {K: 1, lambda: 0.5, epsilon: 0.02}
reduce:
  over: {s: [0, 2]}
  parameters: {K: [0.8, 2]}
  tol: 1e-5
# quick: --set reduce.tol=1e-3

"""Prints y', u and y at t = 0, y = 0.5 and c = 0.25; u for the default c; and 1 for a refusal."""

from reduced import MODEL, coordinates, lift, project, rhs, variables

assert (coordinates, variables, MODEL.parameters) == (("y",), ("y", "x"), {"c": 0})
assert (MODEL.low, MODEL.high, MODEL.chart) == ([0, 0], [1, 1], [0])
u = lift(0, [0.5], c=0.25)
print(*rhs(0, [0.5], c=0.25), *u, *project(0, u, c=0.25), *MODEL.lift(0, 0.5))
try:
    rhs(0, [2])
except ValueError:
    print(1)

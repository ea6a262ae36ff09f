"""The value of a parameter at which the solution from a start changes its fate.

From the top down: api, compute; connection, the boundary value problem; edge, its guess; search, by forward
solutions; fates and tipping, the two ways to judge those; runs and rest; result and options.
"""

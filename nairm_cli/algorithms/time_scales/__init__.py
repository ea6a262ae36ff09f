"""Which directions are fast over an experiment, and which coordinates are left.

`experiment` follows the solutions, `verdict` judges the eigenvalues of their Jacobians, and `totals` finds
sums of variables that the fast directions leave alone.
"""

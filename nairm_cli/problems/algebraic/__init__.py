"""Algebraic equations: M u' = f(t, u) with a singular M, as ordinary differential equations.

form          the constant matrices that part the variables and the equations, and the index
constraints   Newton's method for the algebraic variables, on one branch
nearby        the same for an integrator's next state, quickly
state_space   the equations of the differential variables alone, and the way back to all
flow          a solution in those variables, told in all
stabilised    the equations of all variables, which are what the Problem itself gives
"""

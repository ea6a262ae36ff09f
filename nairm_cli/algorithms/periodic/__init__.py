"""Curves of periodic orbits: forced ones, limit cycles and backbones.

options, request   what is asked, and the problem at each value of the parameter
equations          one orbit as a boundary value problem, for numerics/bordered.py
floquet            its multipliers
solved             an orbit with its mesh, errors and tangent: a point for numerics/arclength.py
first              the orbit that the start settles on, or the smallest of a mode
bifurcations       what happens between two orbits
curve, result      from the first orbit to the last, and what is returned
saved              a curve as arrays, to store and to resume
"""

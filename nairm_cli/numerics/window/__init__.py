"""The formulas of the error estimate, for one window or many: `…` in a shape is any leading axes.

defect        what the collocation polynomial misses of f, and each interval's local error
mesh_error    their effect at τ, and the mesh that would lessen it
truncation    the error of a finite T
criteria      whether there is a gap, and whether two points lie on one sheet

Callers bring their own linear solver, and the norms of its Green's function G(τ, t). Variables are scaled.
"""

"""How far a window's point may be from the true, T = ∞, manifold.

`solution` adds up the errors of one window, from `mesh_error` and `truncation`, and `compare` holds them
against other windows. No error is computed or changed outside this package.
"""

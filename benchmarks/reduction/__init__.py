"""Reduced models: whether `converged` can be trusted, and how fast the exported files run."""

"""Lyapunov exponents and vectors, the gap, and which p to take."""

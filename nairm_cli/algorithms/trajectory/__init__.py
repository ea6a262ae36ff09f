"""Algorithm 2: a trajectory on the manifold."""

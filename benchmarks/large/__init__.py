"""Large models as engineers bring them: one cold point each, timed against SciPy's BDF."""

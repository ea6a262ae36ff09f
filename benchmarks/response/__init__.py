"""Response curves: their speed beside AUTO and shooting, and their error estimates beside the true errors."""

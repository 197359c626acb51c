"""Small helpers that know nothing of optimization."""

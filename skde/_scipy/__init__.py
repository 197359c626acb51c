"""The entry points that imitate SciPy."""

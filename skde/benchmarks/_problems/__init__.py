"""Benchmark problems and the names that they go by."""

"""`minimize`, and the entry points that follow SciPy's conventions."""

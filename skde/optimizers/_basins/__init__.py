"""Descents by local models into many basins, with DE to move between them."""

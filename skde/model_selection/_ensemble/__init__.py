"""`ensemble=k`: from out-of-fold predictions to a fitted voting model."""

"""Default spaces: what to search for each kind of model."""

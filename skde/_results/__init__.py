"""Results: as they are told, as they are compared, and the best of them."""

"""`AutoDE` and its machinery."""

"""Reading and writing tables of trials."""

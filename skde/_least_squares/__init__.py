"""`least_squares`, and how well it knows each parameter."""

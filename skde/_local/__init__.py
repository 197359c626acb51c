"""Local solvers: quasi-Newton descents, and trust regions with their models."""

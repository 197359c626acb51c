"""The ask/tell engine, and its contract with an algorithm."""

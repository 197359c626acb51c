"""The ask/tell engine and the machinery of differential evolution."""

"""The machinery of generational evolution, from which the published variants are made."""

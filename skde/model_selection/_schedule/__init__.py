"""Which fit runs next, and how many folds each candidate gets."""

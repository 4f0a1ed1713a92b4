"""Our functions in place of another package's, in a program that knows nothing of us."""

"""Stage 2: the samples' imaging weights."""

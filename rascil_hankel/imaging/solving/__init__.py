"""Stage 4: from the data to dirty images and, in a clean, to a model and its residual."""

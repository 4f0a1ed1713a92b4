"""FITS images: writing ours, and reading anybody's as a model."""

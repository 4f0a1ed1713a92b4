"""Stage 3: the way between samples and a sky, in both directions."""

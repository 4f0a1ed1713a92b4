"""File formats, and the way from a file to its image and back."""

"""Stage 5: the images and lists that a run makes. They know nothing of files."""

"""From a file to its image, and from a model into a file."""

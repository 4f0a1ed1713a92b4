"""A stand-in for `wsclean`. Its flags become our options, and our products become its files."""

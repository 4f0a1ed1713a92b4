"""Convolution kernels and the transforms that make them. Nothing here sees a visibility."""

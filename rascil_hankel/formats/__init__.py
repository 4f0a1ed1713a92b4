"""Measurement Sets, UVFITS and FITS images. Coordinates and data are passed on as stored."""

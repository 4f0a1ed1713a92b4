"""From files of visibilities to images and back. These are the functions behind the commands."""

from rascil_hankel.imaging.api import clean, image, predict, undo
from rascil_hankel.imaging.results import CleanResult, Cycle, Image, Summary

__all__ = ["CleanResult", "Cycle", "Image", "Summary", "clean", "image", "predict", "undo"]

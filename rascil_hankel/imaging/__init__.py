"""From files of visibilities to images and back. These are the functions behind the commands."""

from rascil_hankel.imaging.api import clean, image, predict, restore, undo
from rascil_hankel.imaging.files.image import CleanResult, Image
from rascil_hankel.imaging.solving.reports import Cycle, Summary

__all__ = [
    "CleanResult",
    "Cycle",
    "Image",
    "Summary",
    "clean",
    "image",
    "predict",
    "restore",
    "undo",
]

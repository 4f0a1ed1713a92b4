"""Make dirty images of Measurement Sets, MSv4 processing sets or UVFITS files."""

import argparse
import time

from rascil_hankel import imaging
from rascil_hankel.cli import arguments
from rascil_hankel.imaging.options.definitions import ImageOptions


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_files(parser)
    arguments.add_options(parser, ImageOptions, required="output")


def execute(args: argparse.Namespace) -> None:
    start = time.perf_counter()
    image = imaging.image(args.file, progress=print, **arguments.keywords(args, ImageOptions))
    paths = image.path, *(each.path for each in image.products.values()), image.picture
    written = ", ".join(str(path) for path in paths if path)
    print(f"wrote {written} in {time.perf_counter() - start:.1f} s")

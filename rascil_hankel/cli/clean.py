"""Make a cleaned image, with WSClean's flags. The default output is FILE-clean.fits."""

import argparse
import time
from functools import partial

from rascil_hankel import imaging
from rascil_hankel.cli import arguments
from rascil_hankel.core.spelling import as_flag, spelt
from rascil_hankel.imaging.options.definitions import CleanOptions


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_files(parser)
    arguments.add_options(parser, CleanOptions)


def execute(args: argparse.Namespace) -> None:
    start = time.perf_counter()
    keywords = arguments.keywords(args, CleanOptions)
    keywords.setdefault("output", f"{args.file[0].resolve().stem}-clean.fits")
    result = imaging.clean(args.file, progress=partial(print, flush=True), **keywords)
    major, minor, angle = next(iter((result.mfs or result.restored).beams.values()))
    beam = f"{major * 3600:.4g} x {minor * 3600:.4g} arcsec at {angle:.1f} degrees"
    print(f"the restoring beam{' of the mean' if result.mfs else ''} is {beam}")
    print(f"stopped because {spelt(result.ending, as_flag)}")
    written = [*map(str, result.paths), *(["MODEL_DATA"] if args.update_model else [])]
    print(f"wrote {', '.join(written)} in {time.perf_counter() - start:.1f} s")

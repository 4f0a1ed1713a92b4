"""Add a model image or a source list to a residual image, under a restoring beam."""

import argparse
from pathlib import Path

from rascil_hankel import imaging
from rascil_hankel.cli import arguments
from rascil_hankel.core.spelling import as_flag
from rascil_hankel.imaging.options.definitions import ImageOptions

_BEAM = ["beam_size", "beam_shape"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("residual", type=Path, help="a FITS image, whose beam is the default")
    parser.add_argument("model", type=Path, help="a FITS image of the same pixels, or a list")
    parser.add_argument("--output", type=Path, required=True, metavar="FITS")
    parser.add_argument("--overwrite", action="store_true", help="replace existing output")
    for name in _BEAM:
        keyword = ImageOptions.keywords()[name]
        parser.add_argument(as_flag(name), help=keyword.help, **keyword.flag_details)


def execute(args: argparse.Namespace) -> None:
    beam = arguments.given(args, _BEAM)
    imaging.restore(args.residual, args.model, args.output, overwrite=args.overwrite, **beam)
    print(f"wrote {args.output}")

"""Predict the visibilities of FITS models or source lists into Measurement Sets."""

import argparse
import time
from pathlib import Path

from rascil_hankel import imaging
from rascil_hankel.cli import arguments
from rascil_hankel.imaging.options.definitions import PredictOptions


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, nargs="*", help="Measurement Sets of one field")
    task = parser.add_mutually_exclusive_group(required=True)
    text = "FITS images in Jy/pixel, or source lists as WSClean and DP3 write them"
    task.add_argument("--model", type=Path, nargs="+", action="append", metavar="FILE", help=text)
    task.add_argument("--undo", action="store_true", help="take back a predict that was killed")
    arguments.add_options(parser, PredictOptions)
    parser.set_defaults(refuse=parser.error)


def execute(args: argparse.Namespace) -> None:
    start = time.perf_counter()
    paths, models = _sets_and_models(args)
    if args.undo:
        for path in paths:
            restored = ", ".join(imaging.undo(path))
            print(f"restored {restored} of {path}" if restored else f"{path} has nothing to undo")
        return
    samples = imaging.predict(paths, models, **arguments.keywords(args, PredictOptions))
    done = "added {} to" if args.add else "subtracted {} from" if args.subtract else "wrote {} to"
    column = args.column or PredictOptions.column
    print(done.format(f"{samples:,} samples"), f"{column} in {time.perf_counter() - start:.1f} s")


def _sets_and_models(args: argparse.Namespace) -> tuple[list[Path], list[Path]]:
    """The sets may follow the models."""
    lists = args.model or [[]]
    paths = args.file + [path for listed in lists for path in listed[1:] if path.is_dir()]
    if not (paths := paths or lists[-1][1:][-1:]):
        args.refuse("the following arguments are required: file")
    others = [[path for path in listed[1:] if path not in paths] for listed in lists]
    return paths, [
        path for listed, rest in zip(lists, others, strict=True) for path in listed[:1] + rest
    ]

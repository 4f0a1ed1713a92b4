"""Predict the visibilities of FITS models or source lists into Measurement Sets."""

import argparse
import time
from pathlib import Path

from rascil_hankel.cli import arguments, choosing, clusters
from rascil_hankel.formats.faults import warn


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, nargs="*", help="Measurement Sets of one field")
    what = parser.add_mutually_exclusive_group(required=True).add_argument
    about = "FITS images in Jy/pixel, or source lists as WSClean and DP3 write them"
    what("--model", type=Path, nargs="+", action="append", metavar="FILE", help=about)
    what("--undo", action="store_true", help="take back an --add or a --subtract that was killed")
    about = "give each channel the polynomial of N terms that fits the planes, not the nearest one"
    add("--fit-spectral-pol", type=arguments.count, metavar="N", help=about)
    add("--column", type=_column, default="MODEL_DATA", metavar="NAME", help="default: MODEL_DATA")
    change = parser.add_mutually_exclusive_group().add_argument
    change("--add", action="store_true", help="add the model to the column")
    change("--subtract", action="store_true", help="subtract it from the column")
    choosing.add_arguments(parser)
    arguments.add_memory(parser)
    clusters.add_arguments(parser)
    arguments.add_settings(parser)
    parser.set_defaults(refuse=parser.error)


def _column(text: str) -> str:
    if not (0 < len(text) <= 100 and text.isascii() and text.isprintable()):
        raise argparse.ArgumentTypeError(f"{text!r} is not a name of 1 to 100 ASCII characters")
    return text


def execute(args: argparse.Namespace) -> None:
    start, settings = time.perf_counter(), arguments.settings_from(args)
    paths, models = _sets_and_models(args)
    if args.undo:
        return _undo(paths)

    from rascil_hankel.core import checks
    from rascil_hankel.formats.journal import recover
    from rascil_hankel.formats.measurement_set import MeasurementSet
    from rascil_hankel.formats.opening import open_fields
    from rascil_hankel.imaging.predicting.run import open_model, predict_into
    from rascil_hankel.imaging.runners import progress_bar

    if settings.method == "auto":
        checks.precision_holds("complex64", settings.epsilon)
    for path in paths:
        recover(path.resolve())
    files = []
    for file in open_fields(paths, args.field, weight_column="none"):
        if not isinstance(file, MeasurementSet):
            kind = "an MSv4 processing set" if file.path.is_dir() else "UVFITS"
            raise ValueError(f"{file.path} is {kind}, which has no {args.column} to predict into")
        files.append(file)
    choosing.choose(args, files)
    files, model = (
        [file for file in files if file.windows],
        open_model(models, settings, args.fit_spectral_pol),
    )
    samples = sum(w.row_count * len(w.freq_hz) for file in files for w in file.windows)
    with clusters.connect(args) as cluster, progress_bar(None, "predicting", total=samples) as bar:
        change = args.column, args.add - args.subtract, settings.epsilon or 1.0
        samples = predict_into(files, model, *change, args.memory_mb, cluster, bar.update)
    done = "added {} to" if args.add else "subtracted {} from" if args.subtract else "wrote {} to"
    print(
        done.format(f"{samples:,} samples"), f"{args.column} in {time.perf_counter() - start:.1f} s"
    )


def _sets_and_models(args: argparse.Namespace) -> tuple[list[Path], list[Path]]:
    """The sets may follow the models."""
    *earlier, models = args.model or [[]]
    if earlier:
        warn("only the last --model counts: name all the files after one")
    paths = args.file + [path for path in models[1:] if path.is_dir()]
    if not (paths := paths or models[1:][-1:]):
        args.refuse("the following arguments are required: file")
    return paths, models[:1] + [path for path in models[1:] if path not in paths]


def _undo(paths: list[Path]) -> None:
    from rascil_hankel.formats.journal import undo

    for path in paths:
        restored = ", ".join(undo(path.resolve()))
        print(f"restored {restored} of {path}" if restored else f"{path} has nothing to undo")

"""Predict the visibilities of a FITS model into a Measurement Set's MODEL_DATA."""

import argparse
import time
from pathlib import Path

from rascil_hankel.cli import arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, nargs="+", help="Measurement Sets of one field")
    parser.add_argument("--model", type=Path, required=True, metavar="FITS", help="in Jy/pixel")
    arguments.add_field(parser)
    arguments.add_memory(parser)
    arguments.add_settings(parser)


def execute(args: argparse.Namespace) -> None:
    start, settings = time.perf_counter(), arguments.settings_from(args)

    from rascil_hankel.core import checks
    from rascil_hankel.formats.fits_model import read_model
    from rascil_hankel.formats.measurement_set import MeasurementSet
    from rascil_hankel.formats.model_column import MODEL_COLUMN
    from rascil_hankel.formats.opening import open_fields
    from rascil_hankel.imaging.model import predict_into
    from rascil_hankel.imaging.runners import progress_bar

    if settings.method == "auto":
        checks.precision_holds("complex64", settings.epsilon)
    files = []
    for file in open_fields(args.file, args.field, weight_column="none"):
        if not isinstance(file, MeasurementSet):
            kind = "an MSv4 processing set" if file.path.is_dir() else "UVFITS"
            raise ValueError(f"{file.path} is {kind}, which has no {MODEL_COLUMN} to predict into")
        files.append(file)
    samples = sum(w.row_count * len(w.freq_hz) for file in files for w in file.windows)
    with progress_bar(None, "predicting", total=samples) as bar:
        samples = predict_into(files, read_model(args.model), settings, args.memory_mb, bar.update)
    print(f"wrote {samples:,} samples to {MODEL_COLUMN} in {time.perf_counter() - start:.1f} s")

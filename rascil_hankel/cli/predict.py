"""Predict the visibilities of a FITS model into a Measurement Set's MODEL_DATA."""

import argparse
import time
from pathlib import Path

from rascil_hankel.cli import arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="a Measurement Set")
    parser.add_argument("--model", type=Path, required=True, metavar="FITS", help="in Jy/pixel")
    arguments.add_field(parser)
    arguments.add_settings(parser)


def execute(args: argparse.Namespace) -> None:
    start, settings = time.perf_counter(), arguments.settings_from(args)

    from rascil_hankel.core import checks
    from rascil_hankel.files.imaging.model import predict_into
    from rascil_hankel.files.imaging.runners import progress_bar
    from rascil_hankel.files.io.fits_model import read_model
    from rascil_hankel.files.io.formats import open_observation
    from rascil_hankel.files.io.measurement_set import MeasurementSet
    from rascil_hankel.files.io.model_column import MODEL_COLUMN

    if settings.method == "auto":
        checks.precision_holds("complex64", settings.epsilon)
    observation = open_observation(args.file, args.field, weight_column="none")
    if not isinstance(observation, MeasurementSet):
        raise ValueError(f"{args.file} is UVFITS, which has no {MODEL_COLUMN} to predict into")
    samples = sum(window.row_count * len(window.freq_hz) for window in observation.windows)
    with progress_bar(None, "predicting", total=samples) as bar:
        samples = predict_into(observation, read_model(args.model), settings, bar.update)
    print(f"wrote {samples:,} samples to {MODEL_COLUMN} in {time.perf_counter() - start:.1f} s")

"""`--update-model`: a clean's model, written into MODEL_DATA as `predict` would write it."""

from pathlib import Path

import numpy as np

from rascil_hankel.core import checks
from rascil_hankel.formats.measurement_set import MODEL_COLUMN
from rascil_hankel.imaging.options import CleanOptions
from rascil_hankel.imaging.predicting.images import ImageModel
from rascil_hankel.imaging.predicting.run import checked_targets, open_sets, predict_into
from rascil_hankel.imaging.results import Image, as_model
from rascil_hankel.imaging.runner import Runner


def check_sets(inputs: list[Path], options: CleanOptions, polarisations: tuple[str, ...]) -> None:
    """Before the clean, so that none of it is wasted."""
    if options.settings.method == "auto":
        checks.precision_holds("complex64", options.settings.epsilon)
    if options.data_column == MODEL_COLUMN:
        raise ValueError("--update-model would replace the column that is being cleaned")
    files = open_sets(inputs, options, MODEL_COLUMN)
    checked_targets(files, polarisations, MODEL_COLUMN, 0, options.settings)


def update_sets(
    inputs: list[Path], model: Image, terms: int | None, options: CleanOptions, runner: Runner
) -> None:
    """With `terms`, each channel gets the value of the clean's own polynomials."""
    image = as_model(model)
    assert image.weights is not None
    live_bands = np.count_nonzero(image.weights[:, image.weights.any(0)], axis=0).min()
    fitted = ImageModel(image, options.settings, terms and min(terms, int(live_bands)))
    predict_into(open_sets(inputs, options, MODEL_COLUMN), fitted, MODEL_COLUMN, 0, options, runner)

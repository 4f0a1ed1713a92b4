"""A model's visibilities, written into Measurement Sets."""

import math
from collections import deque
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from rascil_hankel.core import checks
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.settings import Settings
from rascil_hankel.formats import source_list
from rascil_hankel.formats.faults import warn
from rascil_hankel.formats.fits_files import is_fits
from rascil_hankel.formats.journal import Journal, recover
from rascil_hankel.formats.measurement_set import DATA_COLUMNS, MODEL_COLUMN, MeasurementSet
from rascil_hankel.formats.model_column import (
    ColumnWriter,
    Conversion,
    ModelRows,
    TargetColumn,
    check_target,
    has_column,
)
from rascil_hankel.formats.model_files import check_finite, read_models
from rascil_hankel.formats.opening import open_fields
from rascil_hankel.imaging.batches import batch_bytes
from rascil_hankel.imaging.connecting import connect
from rascil_hankel.imaging.inputs import narrow
from rascil_hankel.imaging.options import DataOptions, PredictOptions
from rascil_hankel.imaging.predicting.images import ImageModel
from rascil_hankel.imaging.predicting.lists import ListModel
from rascil_hankel.imaging.progress import progress_bar
from rascil_hankel.imaging.results import Image, as_model
from rascil_hankel.imaging.runner import Runner
from rascil_hankel.imaging.stokes import to_correlations

_CELL_BYTES = 9


class Model(Protocol):
    polarisations: tuple[str, ...]
    shape: tuple[int, int]  # of its images
    is_whole_sky: bool  # whether a Stokes parameter that it lacks is zero, and not just left out

    def check(self, files: list[MeasurementSet]) -> None:
        """Refuse a set that it does not fit."""

    def warn(self, files: list[MeasurementSet]) -> None: ...

    def beyond_limits(self, rows: ModelRows) -> Array:
        """The rows that are too long for it."""

    def predict(self, rows: ModelRows, used: Array) -> Array:
        """[row, channel, polarisation], which is zero in the rows that are not used."""


def predict_model(
    paths: list[Path], source: list[Path] | Image, options: PredictOptions, client: Any
) -> int:
    """Returns the number of samples written."""
    if options.settings.method == "auto":
        checks.precision_holds("complex64", options.settings.epsilon)
    files = open_sets(paths, options, options.column)
    model = _open_model(source, options.settings, options.fit_spectral_pol)
    with connect(options, client) as runner:
        return predict_into(
            files, model, options.column, options.add - options.subtract, options, runner
        )


def open_sets(paths: list[Path], options: DataOptions, column: str) -> list[MeasurementSet]:
    """Each chosen field of each set, with its chosen channels and times."""
    for path in paths:
        recover(path.resolve())
    files = []
    for file in open_fields(paths, options.field, weight_column="none"):
        if not isinstance(file, MeasurementSet):
            kind = "an MSv4 processing set" if file.path.is_dir() else "UVFITS"
            raise ValueError(f"{file.path} is {kind}, which has no {column} to predict into")
        files.append(file)
    narrow(files, options)
    return [file for file in files if file.windows]


def _open_model(source: list[Path] | Image, settings: Settings, terms: int | None) -> Model:
    if isinstance(source, Image):
        check_finite(image := as_model(source), "that is given")
        if image.unit != "Jy/pixel":
            raise ValueError(
                f"the image is in {image.unit}, so it is no model: give a clean's `model`"
            )
        return ImageModel(image, settings, terms)
    paths = source
    if missing := [path for path in paths if not path.exists()]:
        raise FileNotFoundError(f"{missing[0]} does not exist")
    if len({path.resolve() for path in paths}) < len(paths):
        raise ValueError("--model names a file twice")
    images = [path for path in paths if is_fits(path) or ".fits" in path.name.lower()[-8:]]
    if not images:
        if terms:
            raise ValueError("--fit-spectral-pol is for images: a source list has its own spectra")
        return ListModel(source_list.joined([*map(source_list.read_source_list, paths)]), settings)
    if len(images) < len(paths):
        raise ValueError("--model takes images or source lists: predict the other kind with --add")
    return ImageModel(read_models(paths), settings, terms)


def checked_targets(
    files: list[MeasurementSet],
    polarisations: tuple[str, ...],
    column: str,
    sign: int,
    settings: Settings,
    is_whole_sky: bool = False,
) -> list[TargetColumn]:
    """One for each set, once all are known to be able to take a model. Nothing is changed."""
    sets = [list(fields) for _, fields in groupby(files, lambda ms: ms.path)]
    if lacking := [fields[0].path for fields in sets if not has_column(fields[0], column)]:
        is_needed = sign < 0 or len(lacking) < len(sets) or column in DATA_COLUMNS
        if sign and is_needed:
            raise ValueError(f"{lacking[0]} has no column {column} to change")
        sign = 0
    keeps_others = column == MODEL_COLUMN and not is_whole_sky
    if set(polarisations) <= set("QUV") and not (keeps_others or sign):
        given = " ".join(polarisations)
        warn("the model holds %s alone, so Stokes I becomes zero: give --model all files", given)
    targets = [
        TargetColumn(
            fields,
            _conversions(fields, polarisations),
            column,
            sign,
            settings.epsilon or 1.0,
            keeps_others,
        )
        for fields in sets
    ]
    for target in targets:
        check_target(target)
    return targets


def predict_into(
    files: list[MeasurementSet],
    model: Model,
    column: str,
    sign: int,
    options: DataOptions,
    runner: Runner,
) -> int:
    """The model is added with this sign, or with zero replaces. Returns the samples written."""
    for ms in files:
        for window in ms.windows:
            window.check_frequencies()
        ms.warn_of_feeds(model.polarisations)
    model.check(files)
    targets = checked_targets(
        files, model.polarisations, column, sign, options.settings, model.is_whole_sky
    )
    windows = [window for target in targets for window in target.windows]
    samples = sum(window.row_count * len(window.freq_hz) for window in windows)
    block_bytes = batch_bytes(options.memory_mb, model.shape)
    if runner.workers:
        whole_bytes = max(_CELL_BYTES * w.row_count * math.prod(w.shape) for w in windows)
        block_bytes = min(block_bytes, whole_bytes // runner.workers)
    junk_rows = 0
    with (
        progress_bar(None, "predicting", total=samples) as bar,
        Journal(column, replaces=not targets[0].sign) as journal,
    ):
        for target in targets:
            with journal.changing(target.path) as tables:
                writer = ColumnWriter(target, tables)
                for rows, vis, junk in _predictions(model, writer.rows(block_bytes), runner):
                    writer.write(rows, vis)
                    junk_rows += junk
                    bar.update(math.prod(vis.shape[:2]))
                writer.finish()
        if junk_rows:
            warn(f"the model is zero in {junk_rows:,} rows whose uvw are junk")
        model.warn(files)
    return samples


def _predictions(
    model: Model, wanted: Iterator[ModelRows], runner: Runner
) -> Iterator[tuple[ModelRows, Array, int]]:
    waiting: deque[ModelRows] = deque()

    def noted() -> Iterator[ModelRows]:
        for rows in wanted:
            waiting.append(rows)
            yield rows

    for vis, junk_rows in runner.map(_predict, noted(), model):
        yield waiting.popleft(), vis, junk_rows


def _predict(rows: ModelRows, model: Model) -> tuple[Array, int]:
    """The visibilities, and the number of rows that are zero because their uvw are junk."""
    is_junk = rows.flagged & model.beyond_limits(rows) | ~np.isfinite(rows.uvw_m).all(1)
    return model.predict(rows, ~is_junk), int(is_junk.sum())


def _conversions(fields: list[MeasurementSet], model: tuple[str, ...]) -> dict[int, Conversion]:
    conversions = {}
    kept: dict[str, None] = {}
    for window in (window for ms in fields for window in ms.windows):
        conversions[window.number] = Conversion(
            *to_correlations(model, window.correlations, window.sums_hands)
        )
        kept |= dict.fromkeys(np.delete(window.correlations, conversions[window.number][0]))
    given = " ".join(model)
    if not any(len(written) for written, _ in conversions.values()):
        raise ValueError(f"a model of {given} gives none of the correlations {' '.join(kept)}")
    if kept:
        warn("the model holds %s, so %s stay as they are", given, " ".join(kept))
    return conversions

"""A model's visibilities, written into a column of Measurement Sets."""

import math
from collections import deque
from collections.abc import Iterator
from itertools import groupby

import numpy as np

from rascil_hankel.core import checks
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.machine import free_cores
from rascil_hankel.core.settings import Settings
from rascil_hankel.core.spelling import Message
from rascil_hankel.formats.faults import warn
from rascil_hankel.formats.ms.reader import DATA_COLUMNS, MODEL_COLUMN, MeasurementSet
from rascil_hankel.formats.ms_writing.journal import Journal
from rascil_hankel.formats.ms_writing.model_column import (
    ColumnWriter,
    Conversion,
    ModelRows,
    TargetColumn,
    check_target,
    has_column,
)
from rascil_hankel.formats.stokes import to_correlations
from rascil_hankel.imaging.operators.models import Model
from rascil_hankel.imaging.options.definitions import DataOptions, GriddingOptions
from rascil_hankel.imaging.reading.job import Job, batch_bytes
from rascil_hankel.imaging.runners.local import Runner
from rascil_hankel.imaging.runners.progress import progress_bar

_CELL_BYTES = 9
#: A block of this size, or of so much for each pixel, outweighs the FFTs that every block repeats.
_USUAL_BLOCK_BYTES = 1 << 30
_PIXEL_BYTES = 64


def check_precision(settings: Settings) -> None:
    if settings.method == "auto":
        checks.precision_holds("complex64", settings.epsilon)


def check_update(sets: list[MeasurementSet], job: Job, options: GriddingOptions) -> None:
    """Refuse sets that cannot take a clean's model, before any of that clean is wasted."""
    check_precision(job.settings)
    if options.data_column == MODEL_COLUMN:
        raise ValueError(Message("{update_model} would replace the column that is being cleaned"))
    _checked_targets(sets, job.selection.polarisations, options, is_whole_sky=False)


def write(sets: list[MeasurementSet], model: Model, options: DataOptions, runner: Runner) -> int:
    """Predict the model into the column that the options name. Returns the samples written."""
    for ms in sets:
        for window in ms.windows:
            window.check_frequencies()
        ms.warn_of_feeds(model.polarisations)
    model.check(sets)
    targets = _checked_targets(sets, model.polarisations, options, model.is_whole_sky)
    windows = [window for target in targets for window in target.windows]
    samples = sum(window.row_count * len(window.freq_hz) for window in windows)
    block_bytes = batch_bytes(options.memory_mb, model.shape)
    block_bytes = min(block_bytes, max(_USUAL_BLOCK_BYTES, _PIXEL_BYTES * math.prod(model.shape)))
    if runner.workers:
        whole_bytes = max(_CELL_BYTES * w.row_count * math.prod(w.shape) for w in windows)
        block_bytes = min(block_bytes, whole_bytes // runner.workers)
    junk_rows = 0
    with (
        progress_bar(None, "predicting", total=samples) as bar,
        Journal(targets[0].column, replaces=not targets[0].sign) as journal,
    ):
        for target in targets:
            with journal.changing(target.path) as tables:
                writer = ColumnWriter(target, tables)
                for rows, vis, junk in _predictions(model, writer.rows(block_bytes), runner):
                    writer.write(rows, vis, options.settings.threads or free_cores())
                    junk_rows += junk
                    bar.update(math.prod(vis.shape[:2]))
                writer.finish()
        if junk_rows:
            warn(f"the model is zero in {junk_rows:,} rows whose uvw are junk")
        model.warn(sets)
    return samples


def _checked_targets(
    fields: list[MeasurementSet],
    polarisations: tuple[str, ...],
    options: DataOptions,
    is_whole_sky: bool,
) -> list[TargetColumn]:
    """One for each set, once all are known to be able to take a model. Nothing is changed."""
    column, sign = options.target
    sets = [list(of_set) for _, of_set in groupby(fields, lambda ms: ms.path)]
    if lacking := [of_set[0].path for of_set in sets if not has_column(of_set[0], column)]:
        is_needed = sign < 0 or len(lacking) < len(sets) or column in DATA_COLUMNS
        if sign and is_needed:
            raise ValueError(f"{lacking[0]} has no column {column} to change")
        sign = 0
    keeps_others = column == MODEL_COLUMN and not is_whole_sky
    if set(polarisations) <= set("QUV") and not (keeps_others or sign):
        template = "the model holds {} alone, so Stokes I becomes zero: give {model} all files"
        warn(Message(template, " ".join(polarisations)))
    epsilon = options.settings.epsilon or 1.0
    targets = []
    for of_set in sets:
        conversions = _conversions(of_set, polarisations)
        targets.append(TargetColumn(of_set, conversions, column, sign, epsilon, keeps_others))
        check_target(targets[-1])
    return targets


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

"""A model's visibilities, written into Measurement Sets."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.settings import Settings
from rascil_hankel.formats import source_list
from rascil_hankel.formats.faults import warn
from rascil_hankel.formats.fits_files import is_fits
from rascil_hankel.formats.journal import Journal
from rascil_hankel.formats.measurement_set import DATA_COLUMNS, MeasurementSet
from rascil_hankel.formats.model_column import (
    ColumnWriter,
    Conversion,
    ModelRows,
    Target,
    check_target,
    has_column,
)
from rascil_hankel.imaging.batches import batch_bytes
from rascil_hankel.imaging.predicting.lists import ListModel
from rascil_hankel.imaging.stokes import to_correlations

_CELL_BYTES = 9


def open_model(paths: list[Path], settings: Settings, terms: int | None) -> Any:
    """An `ImageModel` or a `ListModel`."""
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
    from rascil_hankel.formats.model_files import read_models  # astropy is slow to import
    from rascil_hankel.imaging.predicting.images import ImageModel

    return ImageModel(read_models(paths), settings, terms)


def predict_into(
    files: list[MeasurementSet],
    model: Any,
    column: str,
    sign: int,
    epsilon: float,
    memory_mb: int | None,
    cluster: Any,
    advance: Callable[[int], Any],
) -> int:
    """Returns the number of samples written. Every file is checked before any is changed."""
    for ms in files:
        for window in ms.windows:
            window.check_frequencies()
        ms.warn_of_feeds(model.polarisations)
    model.check(files)
    sets = [list(fields) for _, fields in groupby(files, lambda ms: ms.path)]
    if lacking := [fields[0].path for fields in sets if not has_column(fields[0], column)]:
        is_needed = sign < 0 or len(lacking) < len(sets) or column in DATA_COLUMNS
        if sign and is_needed:
            raise ValueError(f"{lacking[0]} has no column {column} to change")
        sign = 0
    targets = [
        Target(fields, _conversions(fields, model.polarisations), column, sign, epsilon)
        for fields in sets
    ]
    for target in targets:
        check_target(target)
    windows = [window for target in targets for window in target.windows]
    block_bytes = batch_bytes(memory_mb, model.shape)
    if cluster:
        whole_bytes = max(_CELL_BYTES * w.row_count * math.prod(w.shape) for w in windows)
        block_bytes = min(block_bytes, whole_bytes // len(cluster.workers))
    junk_rows = 0
    with Journal(column, in_place=bool(sign)) as journal:
        for target in targets:
            with journal.changing(target.path) as tables:
                writer = ColumnWriter(target, tables, journal)
                for rows, vis, junk in _predictions(model, writer.rows(block_bytes), cluster):
                    writer.write(rows, vis)
                    junk_rows += junk
                    advance(math.prod(vis.shape[:2]))
                writer.warn()
        if junk_rows:
            warn(f"the model is zero in {junk_rows:,} rows whose uvw are junk")
        model.warn(files)
    return sum(window.row_count * len(window.freq_hz) for window in windows)


def _predictions(
    model: Any, wanted: Iterator[ModelRows], cluster: Any
) -> Iterator[tuple[ModelRows, Array, int]]:
    waiting: deque[ModelRows] = deque()

    def noted() -> Iterator[ModelRows]:
        for rows in wanted:
            waiting.append(rows)
            yield rows

    if cluster:
        results = cluster.map(_predict, noted(), model)
    else:
        results = (_predict(rows, model) for rows in noted())
    for vis, junk_rows in results:
        yield waiting.popleft(), vis, junk_rows


def _predict(rows: ModelRows, model: Any) -> tuple[Array, int]:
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
    elif set(model) <= set("QUV"):
        warn("the model holds %s alone, so Stokes I becomes zero: give --model all files", given)
    return conversions

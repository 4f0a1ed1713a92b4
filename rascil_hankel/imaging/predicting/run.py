"""A model's visibilities, written into Measurement Sets."""

import math
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.settings import Settings
from rascil_hankel.formats import journal, source_list
from rascil_hankel.formats.faults import warn
from rascil_hankel.formats.fits_files import is_fits
from rascil_hankel.formats.measurement_set import MeasurementSet
from rascil_hankel.formats.model_column import (
    Request,
    Target,
    check_writable,
    has_column,
    write_model,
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
        if sign < 0 or (sign and len(lacking) < len(sets)):
            raise ValueError(f"{lacking[0]} has no column {column} to change")
        sign = 0
    targets = [Target(own, _conversions(own, model.polarisations), column, sign) for own in sets]
    for target in targets if sign else targets[1:]:
        check_writable(target)
    windows = [
        w for t in targets for ms in t.fields for w in ms.windows if len(t.conversions[w.number][0])
    ]
    block_bytes, zeroed = batch_bytes(memory_mb, model.shape), []
    if cluster:
        whole_bytes = max(_CELL_BYTES * w.row_count * math.prod(w.shape) for w in windows)
        block_bytes = min(block_bytes, whole_bytes // len(cluster.workers))

    def with_used_rows(request: Request) -> tuple[Request, Array]:
        junk = request.flagged & model.beyond_limits(request) | ~np.isfinite(request.uvw_m).all(1)
        zeroed.append(junk.sum())
        return request, ~junk

    def predict(requests: Iterator[Request]) -> Iterator[Array]:
        asked = map(with_used_rows, requests)
        for vis in (
            cluster.map(_predict, asked, model)
            if cluster
            else (_predict(own, model) for own in asked)
        ):
            yield vis
            advance(math.prod(vis.shape[:2]))

    with journal.all_or_nothing([own[0].path for own in sets], column) if sign else nullcontext():
        for target in targets:
            write_model(target, predict, block_bytes)
    if sum(zeroed):
        warn(f"the model is zero in {sum(zeroed):,} rows whose uvw are junk")
    model.warn(files)
    return sum(window.row_count * len(window.freq_hz) for window in windows)


def _predict(asked: tuple[Request, Array], model: Any) -> Array:
    return model.predict(*asked)


def _conversions(
    fields: list[MeasurementSet], model: tuple[str, ...]
) -> dict[int, tuple[Array, Array]]:
    conversions = {}
    kept: dict[str, None] = {}
    for window in (window for ms in fields for window in ms.windows):
        conversions[window.number] = to_correlations(model, window.correlations, window.sums_hands)
        kept |= dict.fromkeys(np.delete(window.correlations, conversions[window.number][0]))
    given = " ".join(model)
    if not any(len(written) for written, _ in conversions.values()):
        raise ValueError(f"a model of {given} gives none of the correlations {' '.join(kept)}")
    if kept:
        warn("the model holds %s, so %s stay as they are", given, " ".join(kept))
    elif set(model) <= set("QUV"):
        warn("the model holds %s alone, so Stokes I becomes zero: give --model all files", given)
    return conversions

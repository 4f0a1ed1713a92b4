"""The visibilities of a FITS model, written into a Measurement Set."""

import math
from collections.abc import Callable
from itertools import groupby
from typing import Any

import numpy as np

from rascil_hankel.core import checks
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.geometry import SPEED_OF_LIGHT_M_S, Geometry
from rascil_hankel.core.settings import Settings
from rascil_hankel.formats.directions import TOLERANCE_PIXELS
from rascil_hankel.formats.faults import warn
from rascil_hankel.formats.fits_image import SkyImage
from rascil_hankel.formats.measurement_set import MeasurementSet
from rascil_hankel.formats.model_column import check_writable, write_model
from rascil_hankel.formats.observation import Window
from rascil_hankel.imaging.batches import batch_bytes
from rascil_hankel.imaging.dirty import needs_double, plan_centre, plan_uvw
from rascil_hankel.imaging.stokes import to_correlations
from rascil_hankel.methods import make_plan

_MOST_DOPPLER = 50e3 / SPEED_OF_LIGHT_M_S  # between the Earth and the local standard of rest


def predict_into(
    files: list[MeasurementSet],
    model: SkyImage,
    settings: Settings,
    memory_mb: int | None,
    advance: Callable[[int], Any],
) -> int:
    """Returns the number of samples written. Every file is checked before any is changed."""
    for ms in files:
        _check_direction(ms, model)
        _check_spectrum(ms, model)
        ms.warn_of_feeds(model.polarisations)
    if not np.isfinite(model.pixels).all():
        raise ValueError("the model holds NaN or infinity: set its blank pixels to zero")
    sets = [list(fields) for _, fields in groupby(files, lambda ms: ms.path)]
    jobs = [(fields, *_polarisations(fields, model)) for fields in sets]
    for fields, written, _ in jobs[1:]:
        check_writable(fields, written)
    most_bytes = batch_bytes(memory_mb, model.pixels.shape[2:])
    samples = sum(_predict(*job, model, settings, most_bytes, advance) for job in jobs)
    _warn_of_uncovered(np.concatenate([w.freq_hz for ms in files for w in ms.windows]), model)
    return samples


def _distances_hz(freq_hz: Array, model: SkyImage) -> Array:
    """[channel, plane]: zero where a plane spans the channel, as ours do those imaged into it."""
    low, high = [model.freq_hz] * 2 if model.spans_hz is None else model.spans_hz.T
    return np.maximum(np.maximum(low - freq_hz[:, None], freq_hz[:, None] - high), 0)


def _warn_of_uncovered(freq_hz: Array, model: SkyImage) -> None:
    reach_hz = 0.99 * model.widths_hz  # a weighted mean may lie anywhere in its band
    if model.spans_hz is not None:
        reach_hz = 0.51 * model.widths_hz - np.ptp(model.spans_hz, axis=1) / 2
    freq_hz = np.unique(freq_hz)
    uncovered = freq_hz[(_distances_hz(freq_hz, model) > reach_hz).all(1)]
    if len(uncovered) and model.widths_hz.all():
        warn(
            "the model does not cover %d of the channels, from %.6g to %.6g MHz: each has taken "
            "the nearest plane",
            len(uncovered),
            *uncovered[[0, -1]] / 1e6,
        )


def _predict(
    fields: list[MeasurementSet],
    written: dict[int, Array],
    matrices: dict[int, Array],
    model: SkyImage,
    settings: Settings,
    most_bytes: int,
    advance: Callable[[int], Any],
) -> int:
    centre = plan_centre(model.centre)
    geometry = Geometry.checked(model.pixels.shape[2:], model.cell_rad[::-1], centre)
    zeroed, pixels = [], model.pixels if needs_double(settings) else model.pixels.astype(np.float32)

    def predict(
        window: Window, uvw_m: Array, flagged: Array, baselines: Array, times: Array
    ) -> Array:
        matrix, uvw_m = matrices[window.number], plan_uvw(uvw_m)
        per_metre = window.freq_hz.max() / SPEED_OF_LIGHT_M_S
        junk = flagged & checks.beyond_limits(uvw_m, per_metre, geometry, settings.do_wstacking)
        junk |= ~np.isfinite(uvw_m).all(1)
        zeroed.append(junk.sum())
        vis = np.zeros((len(uvw_m), len(window.freq_hz), len(matrix)), np.complex64)
        nearest = _distances_hz(window.freq_hz, model).argmin(1)
        for plane in np.unique(nearest):
            freq_hz = window.freq_hz[nearest == plane]
            mask = np.broadcast_to(~junk[:, None], (len(uvw_m), len(freq_hz)))
            plan = make_plan(
                uvw_m,
                freq_hz,
                geometry.shape,
                geometry.cell_rad,
                settings,
                centre=centre,
                mask=mask,
                baselines=baselines,
                times=times,
            )
            values = plan.predict(pixels[plane])
            own = slice(None) if len(freq_hz) == len(nearest) else nearest == plane
            converted = values.reshape(-1, values.shape[2]) @ matrix.T.astype(values.dtype)
            vis[:, own] = converted.reshape(*values.shape[:2], -1)
        advance(len(uvw_m) * len(window.freq_hz))
        return vis

    write_model(fields, written, predict, most_bytes)
    if sum(zeroed):
        warn(f"the model is zero in {sum(zeroed):,} rows whose uvw are junk")
    windows = [w for ms in fields for w in ms.windows if len(written[w.number])]
    return sum(window.row_count * len(window.freq_hz) for window in windows)


def _check_direction(ms: MeasurementSet, model: SkyImage) -> None:
    field, own = ms.centre, model.phase_centre
    if not field.frame.agrees_with(own.frame):
        raise ValueError(
            f"the model is in the frame {own.frame}, and the field in {field.frame}: regrid it"
        )
    distance, turn = field.offset_of(own)
    pixel, half_diagonal = (
        min(model.cell_rad),
        np.multiply(model.pixels.shape[:1:-1], model.cell_rad) / 2,
    )
    arcsec = math.degrees(distance) * 3600
    if distance > TOLERANCE_PIXELS * pixel:
        raise ValueError(
            f"the model's reference point lies {arcsec:.3g} arcsec from the field's phase centre: "
            "regrid the model, or choose another --field"
        )
    if abs(turn) * math.hypot(*np.abs(model.centre) + half_diagonal) > TOLERANCE_PIXELS * pixel:
        raise ValueError(
            "so near the pole, the model's longitude leaves it rotated by "
            f"{math.degrees(turn):.3g} degrees from the field: regrid it"
        )
    if distance > TOLERANCE_PIXELS / 10 * pixel:
        warn("the model's reference point is taken as the phase centre, %.2g arcsec away", arcsec)


def _check_spectrum(ms: MeasurementSet, model: SkyImage) -> None:
    for window in ms.windows:
        window.check_frequencies()
    frames = model.description.spectral_frame, ms.description.spectral_frame
    spacing_hz = np.abs(np.diff(model.freq_hz)).min(initial=np.inf)
    if all(frames) and len(set(frames)) > 1 and spacing_hz < 2 * _MOST_DOPPLER * model.freq_hz[0]:
        raise ValueError(
            "the model's frequencies are in {}, and the data's in {}: its planes are so narrow "
            "that channels would take the wrong ones, so regrid one of the two".format(*frames)
        )


def _polarisations(
    fields: list[MeasurementSet], model: SkyImage
) -> tuple[dict[int, Array], dict[int, Array]]:
    """For each window, the correlations to write and their matrix [correlation, model plane]."""
    written, matrices = {}, {}
    kept: dict[str, None] = {}
    for window in (window for ms in fields for window in ms.windows):
        chosen, matrices[window.number] = to_correlations(
            model.polarisations, window.correlations, window.sums_hands
        )
        written[window.number] = chosen
        kept |= dict.fromkeys(np.delete(window.correlations, chosen))
    given = " ".join(model.polarisations)
    if not any(map(len, written.values())):
        raise ValueError(f"a model of {given} gives none of the correlations {' '.join(kept)}")
    if kept:
        warn("the model holds %s, so %s stay as they are", given, " ".join(kept))
    elif set(model.polarisations) <= set("QUV"):
        warn("the model holds %s alone, so Stokes I becomes zero: put all in one file", given)
    return written, matrices

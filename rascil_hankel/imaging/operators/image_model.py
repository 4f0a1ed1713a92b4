"""The visibilities of a FITS model."""

import math
from dataclasses import replace

import numpy as np
from numpy.polynomial import legendre

from rascil_hankel.core.arrays import Array, as_index
from rascil_hankel.core.spelling import Message
from rascil_hankel.formats.directions import TOLERANCE_PIXELS
from rascil_hankel.formats.faults import warn
from rascil_hankel.formats.fits.axes import check_spectral_frames
from rascil_hankel.formats.fits.image import SkyImage
from rascil_hankel.formats.ms.reader import MeasurementSet
from rascil_hankel.formats.ms_writing.model_column import ModelRows
from rascil_hankel.imaging.operators.projection import Projection
from rascil_hankel.imaging.reading.job import needs_double


class ImageModel:
    """A channel takes one plane or, given a number of `terms`, a polynomial that fits all."""

    is_whole_sky = False

    def __init__(self, image: SkyImage, projection: Projection, terms: int | None) -> None:
        image = _without_blank_bands(image)
        pixels = image.pixels
        self._projection = projection
        self._terms = terms
        self.polarisations = projection.sampled(image.polarisations)
        self.shape = (pixels.shape[2], pixels.shape[3])
        self._image = replace(image, pixels=np.broadcast_to(0.0, pixels.shape))
        if terms:
            pixels = self._fitted(pixels, _fit_weights(image), terms)
        elif not np.isfinite(pixels).all():
            pixels = np.nan_to_num(pixels, nan=0, posinf=0, neginf=0)
        real = np.float64 if needs_double(projection.settings) else np.float32
        self._pixels: Array = np.asarray(pixels, real)

    def check(self, files: list[MeasurementSet]) -> None:
        for ms in files:
            _check_direction(ms, self._image)
            frame = self._image.description.spectral_frame
            data_frame = ms.description.spectral_frame
            check_spectral_frames("model", frame, self._image.freq_hz, data_frame)

    def warn(self, files: list[MeasurementSet]) -> None:
        freq_hz = np.concatenate([window.freq_hz for ms in files for window in ms.windows])
        taken = "the polynomial's value" if self._terms else "the nearest plane"
        _warn_of_uncovered(freq_hz, self._image, taken)
        self._projection.warn_of_lost_flux(self._pixels.reshape(-1, *self.shape))

    def beyond_limits(self, rows: ModelRows) -> Array:
        return self._projection.beyond_limits(rows)

    def predict(self, rows: ModelRows, used: Array) -> Array:
        freq_hz = rows.freq_hz
        vis = np.zeros((len(used), len(freq_hz), len(self.polarisations)), np.complex64)
        if self._terms:
            forward = self._projection.onto(rows, freq_hz, used)
            for pixels, factors in zip(self._pixels, self._basis(freq_hz).T, strict=True):
                vis += forward(pixels, np.broadcast_to(factors.astype(pixels.dtype), vis.shape[:2]))
            return vis
        nearest = _distances_hz(freq_hz, self._image).argmin(1)
        for plane in np.unique(nearest):
            channels = as_index(np.flatnonzero(nearest == plane))
            forward = self._projection.onto(rows, freq_hz[channels], used)
            vis[:, channels] = forward(self._pixels[plane], None)
        return vis

    def _fitted(self, pixels: Array, weights: Array, terms: int) -> Array:
        """The coefficients [term, polarisation, y, x], by weighted least squares."""
        freq_hz = self._image.freq_hz
        fitted = np.zeros((terms, *pixels.shape[1:]), pixels.dtype)
        for pol in np.flatnonzero(weights.any(0)):
            planes = np.flatnonzero(weights[:, pol])
            if terms > (count := len(np.unique(freq_hz[planes]))):
                template = (
                    "{fit_spectral_pol} is {}, but the model has only {} planes that are not blank"
                )
                raise ValueError(Message(template, terms, count))
            roots = np.sqrt(weights[planes, pol] / weights[:, pol].max())
            solver = np.linalg.pinv(self._basis(freq_hz[planes]) * roots[:, None]) * roots
            fitted[:, pol] = np.tensordot(solver, pixels[planes, pol], 1)
        return fitted

    def _basis(self, freq_hz: Array) -> Array:
        """Each term's value at each channel, as [channel, term]."""
        planes_hz = np.nan_to_num(self._image.freq_hz)
        x = 2 * (np.nan_to_num(freq_hz) - planes_hz.min()) / (np.ptp(planes_hz) or 1) - 1
        return legendre.legvander(x, (self._terms or 1) - 1)


def _without_blank_bands(model: SkyImage) -> SkyImage:
    """A channel of such a band takes the nearest other, or the fit."""
    kept = np.any(np.isfinite(model.pixels).all((2, 3)), axis=1)
    if not kept.any():
        raise ValueError("every plane of the model is blank")
    if kept.all():
        return model
    return replace(
        model,
        pixels=model.pixels[kept],
        freq_hz=model.freq_hz[kept],
        widths_hz=model.widths_hz[kept],
        spans_hz=None if model.spans_hz is None else model.spans_hz[kept],
        weights=None if model.weights is None else model.weights[kept],
    )


def _fit_weights(model: SkyImage) -> Array:
    """The weights [plane, polarisation] that the files state or, unless all do, equal ones."""
    is_finite = np.isfinite(model.pixels).all((2, 3))
    stated = np.full(is_finite.shape, np.nan) if model.weights is None else model.weights
    if not stated[is_finite].any():  # a program that makes models has no weights to give
        return is_finite.astype(float)
    if np.isfinite(stated).all():
        return stated
    if (stated > 0).any():
        warn("only some planes of the model state their weight, so all count alike in the fit")
    return (stated != 0).astype(float)


def _distances_hz(freq_hz: Array, model: SkyImage) -> Array:
    """The distances [channel, plane], which are zero where a plane spans the channel."""
    low, high = [model.freq_hz] * 2 if model.spans_hz is None else model.spans_hz.T
    return np.maximum(np.maximum(low - freq_hz[:, None], freq_hz[:, None] - high), 0)


def _warn_of_uncovered(freq_hz: Array, model: SkyImage, taken: str) -> None:
    reach_hz = 0.99 * model.widths_hz  # a weighted mean may lie anywhere in its band
    if model.spans_hz is not None:
        reach_hz = 0.51 * model.widths_hz - np.ptp(model.spans_hz, axis=1) / 2
    freq_hz = np.unique(freq_hz)
    uncovered = freq_hz[(_distances_hz(freq_hz, model) > reach_hz).all(1)]
    if len(uncovered) and model.widths_hz.all():
        warn(
            "the model does not cover %d of the channels, from %.6g to %.6g MHz: each has taken %s",
            len(uncovered),
            *uncovered[[0, -1]] / 1e6,
            taken,
        )


def _check_direction(ms: MeasurementSet, model: SkyImage) -> None:
    field = ms.centre
    reference = model.phase_centre
    if not field.frame.agrees_with(reference.frame):
        raise ValueError(
            f"the model is in the frame {reference.frame}, and the field in {field.frame}: "
            "regrid it"
        )
    distance, turn = field.offset_of(reference)
    pixel = min(model.cell_rad)
    half_diagonal = np.multiply(model.pixels.shape[:1:-1], model.cell_rad) / 2
    arcsec = math.degrees(distance) * 3600
    if distance > TOLERANCE_PIXELS * pixel:
        template = (
            "the model's reference point lies {:.3g} arcsec from the field's phase centre: "
            "regrid the model, or choose another {field}"
        )
        raise ValueError(Message(template, arcsec))
    if abs(turn) * math.hypot(*np.abs(model.centre) + half_diagonal) > TOLERANCE_PIXELS * pixel:
        raise ValueError(
            "so near the pole, the model's longitude leaves it rotated by "
            f"{math.degrees(turn):.3g} degrees from the field: regrid it"
        )
    if distance > TOLERANCE_PIXELS / 10 * pixel:
        warn("the model's reference point is taken as the phase centre, %.2g arcsec away", arcsec)

"""Several FITS models as one cube, such as WSClean's for each channel and Stokes parameter."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rascil_hankel.core.spelling import Message
from rascil_hankel.formats.directions import TOLERANCE_PIXELS
from rascil_hankel.formats.fits.image import SkyImage
from rascil_hankel.formats.fits.model import read_model


def read_models(paths: Sequence[Path]) -> SkyImage:
    images = [read_model(path) for path in paths]
    for path, image in zip(paths, images, strict=True):
        check_finite(image, str(path))
    if len(images) == 1:
        return images[0]
    first = images[0]
    planes = {}
    weights = {}
    bands: dict[float, Any] = {}  # by frequency: the span and the width
    for path, image in zip(paths, images, strict=True):
        if not _on_one_grid(first, image):
            raise ValueError(
                Message("{} and {} have different pixels or frames: use {add}", paths[0], path)
            )
        for band, pol in np.ndindex(image.pixels.shape[:2]):
            span_hz = _span_hz(image, band)
            # WSClean's frequencies are weighted means, which may differ between polarisations.
            hz = float(np.nan_to_num(image.freq_hz[band]))
            hz = next(
                (known_hz for known_hz, (span, _) in bands.items() if _is_same(span, span_hz)), hz
            )
            if (key := (hz, image.polarisations[pol])) in planes or _overlapped(bands, hz, span_hz):
                template = (
                    "{} gives {} at frequencies that an earlier file gives: leave out any MFS "
                    "model, or use {add}"
                )
                raise ValueError(Message(template, path, key[1]))
            planes[key] = image.pixels[band, pol]
            bands[hz] = (span_hz, image.widths_hz[band])
            weights[key] = np.nan if image.weights is None else image.weights[band, pol]
    freq_hz = sorted(bands)
    names = tuple(dict.fromkeys(name for _, name in planes))
    if lacking := [(hz, name) for hz in freq_hz for name in names if (hz, name) not in planes]:
        raise ValueError(
            "no model gives {1} at {0:.9g} Hz, as others do elsewhere".format(*lacking[0])
        )
    spans_hz, widths_hz = map(np.array, zip(*(bands[hz] for hz in freq_hz), strict=True))
    return replace(
        first,
        pixels=np.array([[planes[hz, name] for name in names] for hz in freq_hz]),
        weights=np.array([[weights[hz, name] for name in names] for hz in freq_hz]),
        polarisations=names,
        freq_hz=np.array(freq_hz),
        widths_hz=widths_hz,
        spans_hz=spans_hz if len(freq_hz) > 1 else None,
    )


def check_finite(model: SkyImage, name: str) -> None:
    """Refuse NaN and infinity, except in a plane whose stated weight is zero."""
    is_faulty = ~np.isfinite(model.pixels).all((2, 3))
    if model.weights is not None:
        is_faulty &= model.weights != 0
    if is_faulty.any():
        raise ValueError(f"the model {name} holds NaN or infinity: set its blank pixels to zero")


def _span_hz(image: SkyImage, band: int) -> tuple[float, float]:
    if image.spans_hz is not None:
        return tuple(image.spans_hz[band])
    hz = np.nan_to_num(image.freq_hz[band])
    half_hz = image.widths_hz[band] / 2
    return hz - half_hz, hz + half_hz


def _is_same(first: tuple[float, float], second: tuple[float, float]) -> bool:
    return bool(
        np.allclose(first, second, rtol=1e-9, atol=0.2 * min(np.ptp(first), np.ptp(second)))
    )


def _overlapped(bands: dict[float, Any], hz: float, span_hz: tuple[float, float]) -> bool:
    """Whether this span overlaps a band by more than half of the narrower."""
    return any(
        min(span[1], span_hz[1]) - max(span[0], span_hz[0]) > min(np.ptp(span), np.ptp(span_hz)) / 2
        for known_hz, (span, _) in bands.items()
        if known_hz != hz or not _is_same(span, span_hz)
    )


def _on_one_grid(first: SkyImage, other: SkyImage) -> bool:
    shape = first.pixels.shape[2:]
    pixel_rad = min(first.cell_rad)
    slips_rad = (
        first.phase_centre.offset_of(other.phase_centre)[0],
        *np.subtract(first.centre, other.centre),
        *np.subtract(first.cell_rad, other.cell_rad) * max(shape),
    )
    return (
        shape == other.pixels.shape[2:]
        and first.phase_centre.frame.agrees_with(other.phase_centre.frame)
        and first.description.spectral_frame == other.description.spectral_frame
        and np.abs(slips_rad).max() < TOLERANCE_PIXELS / 1000 * pixel_rad
    )

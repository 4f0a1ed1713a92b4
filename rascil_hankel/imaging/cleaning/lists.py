"""A clean's components as a source list."""

from pathlib import Path

import numpy as np
from numpy.polynomial import polynomial

from rascil_hankel.cleaners.minor.noise import FWHM_SIGMAS
from rascil_hankel.cleaners.minor.rules import Components
from rascil_hankel.core.arrays import Array
from rascil_hankel.formats.fits_image import SkyImage
from rascil_hankel.formats.source_list import NO_SOURCES, SourceList, read_source_list

_SAME_FLUX = 0.01  # a wide component near the edge has a little flux outside the image


def as_sources(found: Components, image: SkyImage, terms: int | None) -> SourceList:
    """Their fluxes are those of the bands with data. Each spectrum becomes a plain polynomial."""
    assert image.weights is not None
    is_live = image.weights.any(1)
    freq_hz, weights = image.freq_hz[is_live], image.weights[is_live, 0]
    count, (ny, nx), cell_rad = len(found.sigmas), image.pixels.shape[2:], image.cell_rad[0]
    if not count:
        return NO_SOURCES
    reference_hz = np.average(freq_hz, weights=weights)
    degree = min(terms or 1, int(np.count_nonzero(weights))) - 1
    spectra = polynomial.polyfit(
        freq_hz / reference_hz - 1, found.fluxes.T, degree, w=np.sqrt(weights)
    ).T
    l = image.centre[0] + (nx // 2 - found.places[:, 1]) * cell_rad
    m = image.centre[1] + (found.places[:, 0] - ny // 2) * cell_rad
    ra_rad, dec_rad = image.phase_centre.direction_of(l, m)
    return SourceList(
        ra_rad=ra_rad,
        dec_rad=dec_rad,
        stokes_jy=np.outer(spectra[:, 0], [1, 0, 0, 0]),
        reference_hz=np.full(count, reference_hz),
        is_logarithmic=np.zeros(count, bool),
        shapes_rad=np.outer(found.sigmas * FWHM_SIGMAS * cell_rad, [1, 1, 0]),
        is_absolute=np.zeros(count, bool),
        terms=spectra[:, 1:] if degree else np.zeros((count, 1)),
        fraction_hz=np.zeros(count),
    )


def as_points(model: Array) -> Components:
    """Each pixel of `model[band, y, x]` that has flux."""
    places = np.argwhere(model.any(0))
    return Components(
        np.zeros(len(places)), places, model[:, places[:, 0], places[:, 1]].T.astype(float)
    )


def earlier_sources(path: Path, model: Array, freq_hz: Array) -> SourceList | None:
    """The list at this path, if it has the flux of `model[band, y, x]` in every band."""
    sources = read_source_list(path)
    errors = np.abs(sources.flux_jy(freq_hz).sum(0) - model.sum((1, 2), float))
    return sources if (errors <= _SAME_FLUX * np.abs(model).sum((1, 2), float)).all() else None

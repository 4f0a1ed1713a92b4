"""A residual's FITS file plus a model's, or plus a source list, under a restoring beam."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

from rascil_hankel.cleaners.minor.noise import FWHM_SIGMAS
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.machine import free_cores
from rascil_hankel.core.spelling import Message
from rascil_hankel.formats.fits.files import is_fits, open_fits
from rascil_hankel.formats.fits.image import Beam
from rascil_hankel.formats.lists.sources import SourceList, read_source_list
from rascil_hankel.formats.outputs import check_writable, whole_or_nothing
from rascil_hankel.imaging.products.restoring import add_under_beam

_REACH_SIGMAS = 6
_BAND_POINTS = (np.arange(8) - 3.5) / 8  # of a band's width, over which a spectrum is averaged
_SAME_PIXEL = 0.1


def write_restored(
    residual: Path,
    model: Path,
    output: Path,
    beam_rad: tuple[float, float, float] | None,
    overwrite: bool,
) -> None:
    """The output has the residual's header, with the beam."""
    check_writable(output, overwrite)
    pixels, header = _read(residual, needs_one_beam=not beam_rad)
    beam = Beam(*map(math.degrees, beam_rad)) if beam_rad else _stated_beam(residual, header)
    wcs = WCS(header, fix=False)
    steps_rad = np.radians(wcs.celestial.pixel_scale_matrix)
    if (wcs.wcs.lng, wcs.wcs.lat) != (0, 1) or steps_rad[0, 1] or steps_rad[1, 0]:
        raise ValueError(f"{residual} must have longitude along x, and latitude along y")
    cell_rad = -steps_rad[0, 0], steps_rad[1, 1]
    planes = pixels.reshape(-1, *pixels.shape[-2:])
    if not model.exists() or is_fits(model):
        with Team(free_cores()) as team:
            for plane, image in zip(planes, _model_planes(model, planes.shape, wcs), strict=True):
                add_under_beam(plane, image, beam, cell_rad, team)
    else:
        sources = read_source_list(model)
        for plane, flux_jy in zip(planes, _fluxes(sources, residual, wcs), strict=True):
            _add_sources(plane, sources, flux_jy, wcs, beam, cell_rad)
    header.update(zip(("BMAJ", "BMIN", "BPA"), beam, strict=True))
    header.remove("CASAMBM", ignore_missing=True)
    with whole_or_nothing(output, overwrite) as draft:
        fits.writeto(draft, pixels, header, output_verify="silentfix")


def _read(path: Path, needs_one_beam: bool = False) -> tuple[Array, Any]:
    with open_fits(path) as hdus:
        if len(hdus[0].shape) < 2 or hdus[0].header.get("GROUPS"):
            raise ValueError(f"{path} is not an image")
        if needs_one_beam and "BEAMS" in hdus:
            raise ValueError(Message("{} has a beam for each plane: give {beam_shape}", path))
        data = hdus[0].data
        return np.array(data, np.result_type(data, np.float32)), hdus[0].header


def _stated_beam(path: Path, header: Any) -> Beam:
    beam = Beam(*(header.get(key) or 0.0 for key in ("BMAJ", "BMIN", "BPA")))
    if not min(beam[:2]) > 0:
        raise ValueError(Message("{} states no beam: give {beam_size} or {beam_shape}", path))
    return beam


def _model_planes(path: Path, shape: tuple[int, ...], wcs: Any) -> Array:
    pixels, header = _read(path)
    planes = np.nan_to_num(pixels.reshape(-1, *pixels.shape[-2:]), posinf=0, neginf=0)
    if planes.shape != shape:
        raise ValueError(f"{path} has {planes.shape} planes and pixels, and the residual {shape}")
    if (own := WCS(header, fix=False)).has_celestial:
        middle = shape[2] / 2, shape[1] / 2
        places = np.array([middle, np.add(middle, min(shape[1:]) / 4)])
        moved = wcs.celestial.wcs_world2pix(own.celestial.wcs_pix2world(places, 0), 0)
        if (np.abs(moved - places) > _SAME_PIXEL).any():
            raise ValueError(f"the pixels of {path} lie elsewhere than the residual's: regrid it")
    return planes


def _fluxes(sources: SourceList, path: Path, wcs: Any) -> Iterator[Array]:
    """Each plane's flux of every source, as the mean over its band."""
    kinds = [kind.partition("-")[0] for kind in wcs.wcs.ctype]
    if kinds[0] != "RA" or "FREQ" not in kinds:
        raise ValueError(f"{path} needs the axes RA, DEC and FREQ for a source list")
    for index in np.ndindex(wcs.array_shape[:-2]):
        pixel = np.tile([*wcs.wcs.crpix[:2] - 1, *index[::-1]], (len(_BAND_POINTS), 1))
        pixel[:, kinds.index("FREQ")] += _BAND_POINTS
        world = dict(zip(kinds, wcs.wcs_pix2world(pixel, 0).T, strict=True))
        code = round(world["STOKES"][0]) if "STOKES" in world else 1
        if not 1 <= code <= 4:
            raise ValueError(f"{path} is no image of Stokes parameters, which a source list gives")
        yield sources.spectra_jy(world["FREQ"], [0, 1, 2, 3])[..., code - 1].mean(1)


def _add_sources(
    plane: Array,
    sources: SourceList,
    flux_jy: Array,
    wcs: Any,
    beam: Beam,
    cell_rad: tuple[float, float],
) -> None:
    """Two Gaussians convolve to one, whose covariance is the sum of theirs."""
    places = np.degrees([sources.ra_rad, sources.dec_rad]).T
    if not len(places):
        return
    centres = wcs.celestial.wcs_world2pix(places, 0)
    of_beam = _covariances(np.radians([beam]), cell_rad)
    covariances = of_beam + _covariances(sources.shapes_rad, cell_rad)
    peaks = flux_jy * np.sqrt(np.linalg.det(of_beam) / np.linalg.det(covariances))
    reaches = _REACH_SIGMAS * np.sqrt(covariances.diagonal(0, 1, 2))
    inverses = np.linalg.inv(covariances)
    for source in np.flatnonzero(np.isfinite(centres).all(1) & (peaks != 0)):
        centre = centres[source]
        low = np.ceil(centre - reaches[source]).clip(0, plane.shape[::-1]).astype(int)
        high = np.ceil(centre + reaches[source]).clip(0, plane.shape[::-1]).astype(int)
        x = np.arange(low[0], high[0]) - centre[0]
        y = np.arange(low[1], high[1])[:, None] - centre[1]
        (xx, xy), (_, yy) = inverses[source]
        exponents = xx * x**2 + 2 * xy * x * y + yy * y**2
        plane[low[1] : high[1], low[0] : high[0]] += peaks[source] * np.exp(-exponents / 2)


def _covariances(shapes_rad: Array, cell_rad: tuple[float, float]) -> Array:
    """The matrices [shape, (x, y), (x, y)] in pixels, from two full widths and an angle."""
    major, minor, angle = shapes_rad.T
    along = major * np.array([-np.sin(angle), np.cos(angle)])
    across = minor * np.array([np.cos(angle), np.sin(angle)])
    axes = np.array([along, across]).T / (FWHM_SIGMAS * np.array(cell_rad)[:, None])
    return axes @ axes.swapaxes(1, 2)

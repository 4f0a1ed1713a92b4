"""A clean's files: its mask, its model so far, and the images at its end."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import fft

from rascil_hankel.core.arrays import Array
from rascil_hankel.formats.directions import TOLERANCE_PIXELS
from rascil_hankel.formats.fits_files import open_fits
from rascil_hankel.formats.fits_image import Beam, SkyImage
from rascil_hankel.formats.fits_model import read_model
from rascil_hankel.formats.fits_writer import write_image
from rascil_hankel.formats.outputs import whole_or_nothing
from rascil_hankel.formats.source_list import (
    NO_SOURCES,
    SourceList,
    read_source_list,
    write_source_list,
)
from rascil_hankel.imaging.beam import fit_beam
from rascil_hankel.imaging.clean.major import Cleaning
from rascil_hankel.imaging.job import Job

_BEAM_REACH = 2.5  # in full widths: 3e-8 of the peak


def clean_mask(job: Job, path: Path | None) -> Array | None:
    """[y, x]: the pixels on the sky that are not zero in any plane of the file. None for all."""
    (nx, ny), (l, m) = job.shape, job.centre
    east, north = (
        l + (nx // 2 - np.arange(nx)) * job.cell_rad,
        m + (np.arange(ny) - ny // 2) * job.cell_rad,
    )
    mask = east**2 < 1 - north[:, None] ** 2
    if path:
        with open_fits(path) as hdus:
            pixels = next(
                (hdu.data for hdu in hdus if hdu.is_image and hdu.data is not None),
                np.zeros((0, 0)),
            )
            if pixels.shape[-2:] != (ny, nx):
                size = " x ".join(map(str, pixels.shape[:-3:-1]))
                raise ValueError(f"the mask {path} has {size} pixels, and the image {nx} x {ny}")
            mask &= (np.abs(pixels) > 0).reshape(-1, ny, nx).any(0)
        if not mask.any():
            raise ValueError(
                f"the mask {path} is zero everywhere on the sky: nothing may be cleaned"
            )
    return None if mask.all() else mask


def earlier_model(path: Path, about: SkyImage) -> Array:
    model, cell_rad = read_model(path), about.cell_rad[0]
    slips_rad = (
        about.phase_centre.offset_of(model.phase_centre)[0],
        *np.subtract(about.centre, model.centre),
        (cell_rad - model.cell_rad[0]) * max(about.pixels.shape),
    )
    for what, is_same in {
        "--pol": model.polarisations == about.polarisations,
        "--size or --channels-out": model.pixels.shape == about.pixels.shape,
        "--scale, --shift or field": np.abs(slips_rad).max() < TOLERANCE_PIXELS / 10 * cell_rad,
    }.items():
        if not is_same:
            raise ValueError(f"{path} was made with another {what}, so it cannot be continued")
    if not np.isfinite(model.pixels).all():
        raise ValueError(f"{path} holds NaN or infinity, so it cannot be continued")
    return model.pixels.swapaxes(0, 1)


def earlier_sources(path: Path, model: Array, about: SkyImage) -> SourceList:
    """Components of several scales cannot be told from their image."""
    sources = read_source_list(path) if path.exists() else NO_SOURCES
    flux = sources.flux_jy(about.freq_hz).sum()
    if abs(flux - model[0].sum()) > 0.05 * np.abs(model[0]).sum():
        raise ValueError(
            f"{path} does not hold the model so far: continue without --save-source-list"
        )
    return sources


class Products:
    def __init__(
        self, cleaning: Cleaning, paths: dict[str, Path], provenance: dict[str, Any]
    ) -> None:
        self._cleaning, self._paths, self._provenance = cleaning, paths, provenance
        self._about = cleaning.cube.described()

    def write_model(self) -> None:
        """The list is renamed last, just after the image."""
        cleaning, about = self._cleaning, replace(self._about, unit="Jy/pixel", beams=None)
        if "sources" not in self._paths:
            return self._write("model", about, cleaning.model)
        with whole_or_nothing(self._paths["sources"], overwrite=True) as partial:
            write_source_list(partial, cleaning.sources)
            self._write("model", about, cleaning.model)

    def write_images(self) -> SkyImage:
        """Returns the restored image, of all bands."""
        cleaning, about = self._cleaning, self._about
        residual, beams = cleaning.exact_residual(), cleaning.cube.beams
        self.write_model()
        self._write("psf", about, cleaning.psf)
        self._write("residual", about, residual)
        restored = residual.copy()
        for (band, pol), beam in beams.items():
            restored[pol, band] += self._convolved(cleaning.model[pol, band], beam)
        self._write("image", about, restored)
        if "mfs" not in self._paths:
            return replace(about, pixels=restored.swapaxes(0, 1))
        pols, shares = range(len(residual)), cleaning.shares.mean(0)
        beams = {
            (0, pol): fit_beam(cleaning.mean(cleaning.psf, pol), about.cell_rad[0]) for pol in pols
        }
        # The means are restored afresh, so that one beam holds for the whole image.
        restored = np.array(
            [
                [
                    cleaning.mean(residual, pol)
                    + self._convolved(cleaning.mean(cleaning.model, pol), beam)
                ]
                for (_, pol), beam in beams.items()
            ]
        )
        edges_hz = about.freq_hz + about.widths_hz * [[-0.5], [0.5]]
        freq_hz, widths_hz = np.array([[shares @ about.freq_hz], [np.ptp(edges_hz)]])
        about = replace(about, freq_hz=freq_hz, widths_hz=widths_hz, beams=beams, spans_hz=None)
        self._write("mfs", about, restored)
        return replace(about, pixels=restored.swapaxes(0, 1))

    def _write(self, kind: str, about: SkyImage, pixels: Array) -> None:
        image = replace(about, pixels=pixels.swapaxes(0, 1).astype(about.pixels.dtype, copy=False))
        weights = self._cleaning.cube.weights
        weights = weights.sum(0, keepdims=True) if kind == "mfs" else weights
        write_image(self._paths[kind], image, weights, self._provenance, overwrite=True)

    def _convolved(self, model: Array, beam: Beam) -> Array:
        major, minor = np.radians(beam[:2]) / self._about.cell_rad[0]
        reach, angle = (
            min(math.ceil(_BEAM_REACH * major), max(model.shape)),
            math.radians(beam.angle_deg),
        )
        north = np.arange(-reach, reach + 1)[:, None]
        along = north * math.cos(angle) - north.T * math.sin(angle)
        across = north * math.sin(angle) + north.T * math.cos(angle)
        kernel = 16.0 ** -((along / major) ** 2 + (across / minor) ** 2)
        shape = [fft.next_fast_len(size + 2 * reach, real=True) for size in model.shape]
        with fft.set_workers(self._cleaning.threads):
            spectrum = fft.rfft2(model.astype(self._about.pixels.dtype, copy=False), shape)
            spectrum *= fft.rfft2(kernel.astype(spectrum.real.dtype), shape)
            whole = fft.irfft2(spectrum, shape, overwrite_x=True)
        return whole[reach : reach + model.shape[0], reach : reach + model.shape[1]]

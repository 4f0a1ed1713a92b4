"""The minor cycle, by Radler. Nothing else imports it."""

import ctypes
import io
import math
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.extras import need
from rascil_hankel.formats.directions import J2000, PhaseCentre
from rascil_hankel.formats.fits_image import SkyImage
from rascil_hankel.formats.fits_writer import write_image
from rascil_hankel.formats.observation import Description
from rascil_hankel.formats.source_list import SourceList, read_source_list

#: Radler writes too few digits for fine pixels, so its list is asked for on these, and moved.
_LISTED_CELL_RAD, _LISTED_CENTRE = 1e-5, PhaseCentre(90, 0, J2000)
#: M_MMAP_MAX and M_TRIM_THRESHOLD: for a clean, and otherwise.
_MALLOC_OPTIONS = {-4: (0, 65536), -1: (-1, 1 << 26)}


@dataclass(frozen=True)
class Options:
    """With WSClean's names and meanings."""

    niter: int
    nmiter: int
    gain: float
    mgain: float
    threshold: float
    auto_threshold: float | None
    auto_mask: float | None
    local_rms: bool
    multiscale: bool
    fit_spectral_pol: int | None
    save_source_list: bool


class Bands(NamedTuple):
    """One polarisation's, which are cleaned together. Images are [band, y, x], of float32."""

    psf: Array
    residual: Array
    model: Array
    about: SkyImage
    shares: Array  # of the weight
    beam_rad: float
    threads: int


def library() -> Any:
    try:
        return need("radler", "clean")
    except ImportError as error:
        raise ImportError(
            f"{error}. Radler, the minor cycle, is built for x86-64 Linux alone"
        ) from None


@contextmanager
def memory_kept(heap_bytes: int) -> Iterator[None]:
    """Radler makes its images afresh at each call, and fresh pages are a third of its time.

    So glibc is asked to keep what is freed. NumPy asks for huge pages on the stretch that it takes.
    """
    option = getattr(ctypes.CDLL(None), "mallopt", lambda *_: None)
    for name, (during, _) in _MALLOC_OPTIONS.items():
        option(name, during)
    with suppress(MemoryError):
        np.empty(heap_bytes, np.uint8)
    try:
        yield
    finally:
        for name, (_, usual) in _MALLOC_OPTIONS.items():
            option(name, usual)


class MinorCycle:
    """It changes the residual and the model in place."""

    def __init__(self, options: Options, bands: Bands, mask: Array | None) -> None:
        radler, about, self._bands, self._calls = library(), bands.about, bands, 0
        settings = _settings(radler, options, about, bands.threads)
        edges_hz = about.freq_hz[:, None] + about.widths_hz[:, None] * [-0.5, 0.5]
        with tempfile.TemporaryDirectory() as folder, _quietly():
            if mask is not None:
                settings.fits_mask = str(Path(folder, "mask.fits"))
                _write_mask(Path(settings.fits_mask), mask, about)
            images = bands.psf, bands.residual, bands.model
            self._radler = radler.Radler(
                settings, *images, bands.beam_rad, 0, edges_hz, bands.shares.copy()
            )
        self._radler.worker_thread_count = bands.threads

    def __del__(self) -> None:
        with _quietly():  # it prints a summary as it goes
            vars(self).pop("_radler", None)

    @property
    def iterations(self) -> int:
        return int(self._radler.iteration_number)

    def run(self) -> bool:
        """Whether it wants another major cycle."""
        self._calls += 1
        with _quietly():
            return bool(self._radler.perform(self._calls))

    def sources(self) -> SourceList:
        """With several scales, those that it has found itself; otherwise the whole model's."""
        with tempfile.TemporaryDirectory() as folder, _quietly():
            path, cells = Path(folder, "list.txt"), [_LISTED_CELL_RAD] * 2
            self._radler.component_list.write_sources(
                self._radler, str(path), *cells, math.pi / 2, 0
            )
            found = read_source_list(path)
        about = self._bands.about
        cell_rad, centre = about.cell_rad[0], about.centre
        steps = np.rint(np.array(_LISTED_CENTRE.cosines_of(*found[:2])[:2]) / _LISTED_CELL_RAD)
        ra_rad, dec_rad = about.phase_centre.direction_of(*(steps.T * cell_rad + centre).T)
        shapes_rad = found.shapes_rad * (cell_rad / _LISTED_CELL_RAD)
        return found._replace(ra_rad=ra_rad, dec_rad=dec_rad, shapes_rad=shapes_rad)


def _settings(radler: Any, options: Options, about: SkyImage, threads: int) -> Any:
    settings = radler.Settings()
    settings.trimmed_image_height, settings.trimmed_image_width = about.pixels.shape[2:]
    settings.pixel_scale.x, settings.pixel_scale.y = about.cell_rad
    settings.channels_out, settings.thread_count = len(about.freq_hz), threads
    settings.parallel.max_threads = threads
    settings.minor_iteration_count, settings.major_iteration_count = options.niter, 0
    settings.minor_loop_gain, settings.major_loop_gain = options.gain, options.mgain
    settings.absolute_threshold, settings.auto_mask_sigma = options.threshold, options.auto_mask
    settings.auto_threshold_sigma = options.auto_threshold
    settings.save_source_list = options.save_source_list
    if options.local_rms:
        settings.local_rms.method = radler.LocalRmsMethod.rms_window
    if options.multiscale:
        settings.algorithm_type = radler.AlgorithmType.multiscale
    if options.save_source_list:
        settings.multiscale.shape = radler.MultiscaleShape.gaussian
    if options.fit_spectral_pol:
        settings.spectral_fitting.mode = radler.SpectralFittingMode.polynomial
        settings.spectral_fitting.terms = options.fit_spectral_pol
    return settings


def _write_mask(path: Path, mask: Array, about: SkyImage) -> None:
    one, pixels = np.ones(1), mask.astype(np.float32)[None, None]
    image = SkyImage(pixels, about.cell_rad, _LISTED_CENTRE, ("I",), one, one, Description())
    write_image(path, image, one[None], {}, overwrite=False)


@contextmanager
def _quietly() -> Iterator[None]:
    """Radler writes both through Python and past it."""
    terminal, nowhere = os.dup(1), os.open(os.devnull, os.O_WRONLY)
    try:
        os.dup2(nowhere, 1)
        with redirect_stdout(io.StringIO()):
            yield
    except RuntimeError as error:
        raise ValueError(f"the minor cycle has failed: {error}") from None
    finally:
        ctypes.CDLL(None).fflush(None)
        os.dup2(terminal, 1)
        os.close(terminal)
        os.close(nowhere)

"""Convolution of images: by FFT or, where few pixels are not zero, pixel by pixel."""

import numpy as np
from scipy import fft

from rascil_hankel.compiled.arguments import Ints, Reals, Reals2
from rascil_hankel.compiled.jit import loop
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array

_TAPS_FOR_A_PIXEL = 100  # that cost as much as the FFTs do
_STRIPE_PIXELS = 1 << 17


def kernel_spectrum(kernel: Array, shape: tuple[int, ...]) -> Array:
    """What `rfft2` gives for an image of this shape, with the kernel's middle on pixel (0, 0).

    Only the kernel's own rows are transformed along x, which is half the work for a small kernel.
    """
    (height, width), (rows, columns) = shape, kernel.shape
    padded_rows = np.zeros((rows, width), kernel.dtype)
    padded_rows[:, np.arange(columns) - columns // 2] = kernel
    along_x = fft.rfft(padded_rows)
    padded = np.zeros((height, along_x.shape[1]), along_x.dtype)
    padded[np.arange(rows) - rows // 2] = along_x
    return fft.fft(padded, axis=0, overwrite_x=True)


def from_spectrum(spectrum: Array, shape: tuple[int, ...]) -> Array:
    """`irfft2`, which may destroy the spectrum and so needs no copy of it."""
    return fft.irfft(fft.ifft(spectrum, axis=-2, overwrite_x=True), shape[-1])


def convolve_wrapped(image: Array, kernel: Array) -> Array:
    """The kernel must fit in the image. Its middle is pixel (rows // 2, columns // 2)."""
    spectrum = fft.rfft2(image)
    spectrum *= kernel_spectrum(kernel, image.shape)
    return from_spectrum(spectrum, image.shape)


def add_convolution(image: Array, model: Array, kernel: Array, team: Team) -> None:
    """Add a model under a square kernel of odd side to a contiguous image. Nothing wraps round."""
    height, width = model.shape
    stripes = team.slices(height, _STRIPE_PIXELS // width)
    nonzero = team.map(lambda rows: rows.start * width + np.flatnonzero(model[rows] != 0), stripes)
    if sum(map(len, nonzero)) * kernel.size > _TAPS_FOR_A_PIXEL * model.size:
        image += _convolve_padded(model.astype(image.dtype, copy=False), kernel, team.size)
        return
    places = np.concatenate(nonzero)
    fluxes = model[np.divmod(places, width)].astype(image.dtype)
    reach = len(kernel) // 2

    def stamp(rows: slice) -> None:
        first, end = places.searchsorted(np.array([rows.start - reach, rows.stop + reach]) * width)
        _stamp(image[rows], rows.start, kernel, places[first:end], fluxes[first:end])

    team.map(stamp, stripes)


def _convolve_padded(image: Array, kernel: Array, threads: int) -> Array:
    """The convolution by FFT, with enough zeros around the image that nothing wraps round."""
    reach = len(kernel) // 2
    shape = tuple(fft.next_fast_len(max(side, reach + 1) + reach, True) for side in image.shape)
    with fft.set_workers(threads):
        spectrum = fft.rfft2(image, shape)
        spectrum *= kernel_spectrum(kernel, shape)
        return from_spectrum(spectrum, shape)[: image.shape[0], : image.shape[1]]


@loop
def _stamp(rows: Reals2, first_row: int, kernel: Reals2, places: Ints, fluxes: Reals) -> None:
    height, width = rows.shape
    side = len(kernel)
    for number in range(len(places)):
        top = places[number] // width - side // 2 - first_row
        left = places[number] % width - side // 2
        first = max(left, 0)
        end = min(left + side, width)
        flux = fluxes[number]
        for y in range(max(top, 0), min(top + side, height)):
            row = rows[y, first:end]
            taps = kernel[y - top, first - left : end - left]
            for x in range(len(row)):
                row[x] += flux * taps[x]

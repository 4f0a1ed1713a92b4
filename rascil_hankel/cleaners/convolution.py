"""Convolution by FFT, in which an image wraps round at its edges."""

import numpy as np
from scipy import fft

from rascil_hankel.core.arrays import Array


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

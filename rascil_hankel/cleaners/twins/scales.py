"""The framework's shapes of scales, and the images, PSFs and models that follow from them."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import fft

from rascil_hankel.cleaners.convolution import from_spectrum, kernel_spectrum
from rascil_hankel.cleaners.twins.tiles import ComponentLog
from rascil_hankel.core.arrays import Array

#: Schwab's (1984) rational approximation to a spheroidal function, in r^2 - end^2.
_SPHEROIDAL = (
    (0.75, (0.08203343, -0.3644705, 0.627866, -0.5335581, 0.2312756), (1, 0.8212018, 0.2078043)),
    (1.0, (0.004028559, -0.03697768, 0.1021332, -0.1201436, 0.06412774), (1, 0.9599102, 0.2918724)),
)
_INSIDE_WINDOW = 0.9  # the share of a scale that must lie within the window


def scale_kernel(diameter: float) -> Array:
    """A spheroidal function times 1 - r^2, of unit sum, on an odd number of pixels."""
    if diameter <= 2:  # no pixel but the middle one lies within the radius
        return np.ones((1, 1))
    offsets = np.arange(-math.ceil(diameter / 2), math.ceil(diameter / 2) + 1)
    r2 = (offsets[:, None] ** 2 + offsets**2) / (diameter / 2) ** 2
    kernel = np.zeros(r2.shape)
    for end, numerator, denominator in reversed(_SPHEROIDAL):
        x = r2 - end**2
        kernel = np.where(x < 0, polyval(x, numerator) / polyval(x, denominator), kernel)
    kernel = kernel.clip(min=0) * (1 - r2).clip(min=0)
    return kernel / kernel.sum()


@lru_cache(maxsize=2)
def _spectra(diameters: tuple[float, ...], shape: tuple[int, ...]) -> list[Array | None]:
    """The scales' transforms. Every channel and cycle asks again, for its image and its PSF."""
    kernels = map(scale_kernel, diameters)
    return [kernel_spectrum(each, shape).real.copy() if each.size > 1 else None for each in kernels]


class Scales:
    """All convolutions wrap round, as the framework's do."""

    def __init__(self, diameters: Sequence[float], *shapes: tuple[int, ...]) -> None:
        shortest_side = min(min(shape[-2:]) for shape in shapes)
        if not len(diameters) or not math.ceil(max(diameters) / 2) < shortest_side // 2:
            raise ValueError("there must be some scales, and each must fit the image and the PSF")
        self.kernels = [scale_kernel(float(diameter)) for diameter in diameters]
        self._diameters = tuple(map(float, diameters))

    def smoothed(self, images: Array) -> Array:
        """[scale, image, y, x]"""
        return self._convolved(images, [[scale] for scale in range(len(self.kernels))])

    def of_pairs(self, psfs: Array) -> tuple[Array, Array]:
        """The PSFs smoothed by each pair of scales, and the number of each pair [scale, scale]."""
        count = len(self.kernels)
        pairs = list(combinations_with_replacement(range(count), 2))
        numbers = np.zeros((count, count), np.int64)
        for number, (first, second) in enumerate(pairs):
            numbers[first, second] = numbers[second, first] = number
        return self._convolved(psfs, pairs), numbers

    def windows(self, window: Array | None) -> list[Array | None]:
        """For each scale, where its components may lie."""
        if window is None:
            return [None] * len(self.kernels)
        return list(self.smoothed(window[None])[:, 0] > _INSIDE_WINDOW)

    def paint(
        self, found: ComponentLog, shape: tuple[int, ...], psf_shape: tuple[int, ...]
    ) -> Array:
        """The model [term, y, x]. With an odd PSF the framework paints a pixel further on."""
        model = np.zeros(shape)
        for scale, kernel in enumerate(self.kernels):
            is_this_scale = found.places[:, 0] == scale
            offsets = np.argwhere(kernel) - len(kernel) // 2 + np.mod(psf_shape, 2)
            in_patch = (offsets < np.floor_divide(psf_shape, 2)).all(1)
            offsets, values = offsets[in_patch], kernel[kernel > 0][in_patch]
            for centre, amplitudes in zip(
                found.places[is_this_scale, 1:], found.amplitudes[is_this_scale], strict=True
            ):
                y, x = (centre + offsets).T
                inside = (y >= 0) & (y < shape[1]) & (x >= 0) & (x < shape[2])
                model[:, y[inside], x[inside]] += amplitudes[:, None] * values[inside]
        return model

    def _convolved(self, images: Array, choices: Sequence[Sequence[int]]) -> Array:
        """The images convolved with each choice of kernels. A point needs no transform."""
        if len(choices) == 1 and self.kernels[0].size == 1:
            return np.asarray(images, float)[None]
        shape = images.shape[1:]
        spectra = _spectra(self._diameters, shape)
        results = np.empty((len(choices), *images.shape))
        for number, image in enumerate(images):
            spectrum = None
            for result, choice in zip(results[:, number], choices, strict=True):
                factors = [factor for scale in choice if (factor := spectra[scale]) is not None]
                if not factors:
                    result[...] = image
                    continue
                if spectrum is None:
                    spectrum = fft.rfft2(np.asarray(image, float))
                result[...] = from_spectrum(
                    spectrum * math.prod(factors[1:], start=factors[0]), shape
                )
        return results

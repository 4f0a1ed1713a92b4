"""The gridded visibilities, as the Fourier transforms of the residual and of the PSF."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import fft

from rascil_hankel.imaging.options.definitions import GriddingOptions
from rascil_hankel.imaging.products.product import Product
from rascil_hankel.imaging.products.run import Run

_PARTS = {"real": np.real, "imag": np.imag}


def uv_kinds(options: GriddingOptions) -> list[str]:
    return [f"{stem}-{part}" for stem in _stems(options).values() for part in _PARTS]


def _stems(options: GriddingOptions) -> dict[str, str]:
    """The kinds that are transformed, and the names of their transforms."""
    stems = {"residual" if options.rules else "dirty": "uv", "psf": "uvpsf"}
    return {kind: stems[kind] for kind in stems if options.save_uv and kind in options.kinds}


def transforms(product: Product, run: Run) -> Iterator[Product]:
    """A band's transform, if it is wanted. As in WSClean, it sums to root 2 times the weights."""
    if not (stem := _stems(run.options).get(product.kind)):
        return
    cells = None
    if product.pixels is not None:
        axes = -2, -1
        with fft.set_workers(run.job.threads):  # l falls with x, and m rises with y
            cells = fft.ifft(fft.ifftshift(product.pixels, axes), axis=-1)
            cells = fft.fft(cells, axis=-2, norm="forward")
        cells = fft.fftshift(cells, axes)
        cells *= math.sqrt(2) * product.facts.weights[:, None, None]
    for name, part in _PARTS.items():
        yield product._replace(kind=f"{stem}-{name}", pixels=None if cells is None else part(cells))

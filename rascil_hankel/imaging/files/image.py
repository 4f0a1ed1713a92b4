"""What the functions return."""

import io
import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import util
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.imaging.solving.reports import Cycle

if TYPE_CHECKING:  # Astropy is slow to import, and the command line needs none to show its help
    from rascil_hankel.formats.fits.image import Beam, SkyImage


class Image:
    """An image as its FITS file holds it. In a notebook it shows itself."""

    def __init__(
        self,
        described: "SkyImage",
        provenance: dict[str, Any],
        load: Callable[[], Array],
        path: Path | None = None,
    ) -> None:
        assert described.weights is not None
        self._described = described
        self._weights = described.weights
        self._provenance = provenance
        self._load = load
        #: Its file, if it was written as it was made.
        self.path = path
        #: With `image(psf=True)`, its PSF.
        self.psf: Image | None = None
        #: The other images of its run, by kind, such as "beam" and "dirty-pb".
        self.products: dict[str, Image] = {}
        #: The file of its picture, if `png` was given.
        self.picture: Path | None = None

    @cached_property
    def pixels(self) -> Array:
        """The pixels [polarisation, band, y, x], after an axis of intervals if it has any.

        A plane without data is NaN. Pixels that went to a file are mapped from it, and read-only.
        """
        return self._load()

    @property
    def unit(self) -> str:
        """Jy/beam or Jy/pixel."""
        return self._described.unit

    @property
    def polarisations(self) -> tuple[str, ...]:
        return self._described.polarisations

    @property
    def freq_hz(self) -> Array:
        """Each band's weighted mean frequency."""
        return self._described.freq_hz

    @cached_property
    def header(self) -> Any:
        """The FITS header."""
        from rascil_hankel.formats.fits.image import describe

        return describe(self._described, self._weights, self._provenance)[0]

    @cached_property
    def wcs(self) -> Any:
        """Astropy's WCS of all the axes of `pixels`. `wcs.celestial` is that of one plane."""
        from astropy.wcs import WCS

        return WCS(self.header, fix=False)

    @property
    def beams(self) -> dict[tuple[int, ...], "Beam"]:
        """Each plane's `major_deg`, `minor_deg` and `angle_deg`, by its index in `pixels`."""
        beams = {}
        bands = len(self.freq_hz)
        for (plane, pol), beam in (self._described.beams or {}).items():
            interval = () if self._described.intervals_s is None else (plane // bands,)
            beams[(*interval, pol, plane % bands)] = beam
        return beams

    def write(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write it as FITS, whole or not at all."""
        from rascil_hankel.formats.fits.writer import writing

        with writing(Path(path), self._described, self._provenance, overwrite) as file:
            for plane, (interval, band) in enumerate(
                np.ndindex(len(self._series), len(self.freq_hz))
            ):
                file.put(plane, self._series[interval, :, band])
            file.finish(self._described, self._weights, self._provenance)

    def figure(self) -> Any:
        """A Matplotlib figure of the first polarisation, with a panel for each plane."""
        from rascil_hankel.imaging.files.pictures import figure_of

        return figure_of(
            self._described, self._series[:, 0], str(self._provenance.get("input", ""))
        )

    def _repr_png_(self) -> bytes | None:
        if not util.find_spec("matplotlib"):
            return None
        self.figure().savefig(content := io.BytesIO(), format="png", dpi=80)
        return content.getvalue()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.pixels, dtype) if copy else np.asarray(self.pixels, dtype)

    def __repr__(self) -> str:
        planes, _, height, width = self._described.pixels.shape
        pols = ",".join(self.polarisations)
        return f"<Image of {width} x {height} pixels in {self.unit}: {planes} x {pols}>"

    @property
    def _series(self) -> Array:
        """The pixels as [interval, polarisation, band, y, x]."""
        return self.pixels.reshape(-1, *self.pixels.shape[-4:])


def with_pixels(image: Image) -> "SkyImage":
    """The image as the package holds one, with pixels [plane, polarisation, y, x]."""
    pixels = image._series.swapaxes(1, 2)
    return replace(image._described, pixels=pixels.reshape(-1, *pixels.shape[2:]))


def as_model(image: Image) -> "SkyImage":
    """The same, for an image that `predict` can take."""
    if image.unit != "Jy/pixel":
        raise ValueError(f"the image is in {image.unit}, so it is no model: give a clean's `model`")
    if len(image._series) > 1:
        raise ValueError("a model cannot have several intervals")
    return with_pixels(image)


@dataclass(frozen=True, repr=False)
class CleanResult:
    """The images of a clean. In a notebook it shows the restored one."""

    restored: Image  #: the model under each plane's beam, plus the residual
    model: Image
    residual: Image
    psf: Image
    mfs: Image | None  #: with several bands, the restored image of their weighted mean
    history: list[Cycle]
    converged: bool  #: whether every plane's residual is below the threshold
    ending: str  #: why it stopped and, unless it converged, what is left and what would help
    paths: list[Path]  #: the files that were written
    dirty: Image | None = None  #: if `dirty` was given
    #: Every image by its kind, such as "beam", "image-pb" and "model-pb".
    products: dict[str, Image] = field(default_factory=dict)

    def _repr_png_(self) -> bytes | None:
        return (self.mfs or self.restored)._repr_png_()

    def __repr__(self) -> str:
        return f"<CleanResult of {len(self.history)} cycles, which stopped because {self.ending}>"

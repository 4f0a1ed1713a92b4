"""Where an image's planes go as they are finished: into memory, or into its file."""

import os
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.machine import require_memory
from rascil_hankel.core.spelling import Message
from rascil_hankel.formats.fits.image import SkyImage
from rascil_hankel.formats.fits.writer import PlaneWriter, writing
from rascil_hankel.imaging.files.image import Image


class Sink:
    """An image in memory. A plane that is never put is NaN."""

    def __init__(self, draft: SkyImage) -> None:
        self._bands = len(draft.freq_hz)
        self._dtype = draft.pixels.dtype
        planes, pols, height, width = draft.pixels.shape
        intervals = () if draft.intervals_s is None else (planes // self._bands,)
        self._shape = (*intervals, pols, self._bands, height, width)
        self._pixels: Array | None = None

    def put(self, plane: int, pixels: Array) -> None:
        """Keep one plane's pixels [polarisation, y, x]."""
        interval, band = divmod(plane, self._bands)
        self._all_pixels().reshape(-1, *self._shape[-4:])[interval, :, band] = pixels

    def finish(self, described: SkyImage, provenance: dict[str, Any]) -> Image:
        return Image(described, provenance, self._all_pixels)

    def _all_pixels(self) -> Array:
        if self._pixels is None:
            self._pixels = np.full(self._shape, np.nan, self._dtype)
        return self._pixels


class FileSink(Sink):
    def __init__(self, draft: SkyImage, writer: PlaneWriter, path: Path) -> None:
        super().__init__(draft)
        self._writer = writer
        self._path = path

    def put(self, plane: int, pixels: Array) -> None:
        self._writer.put(plane, pixels)

    def finish(self, described: SkyImage, provenance: dict[str, Any]) -> Image:
        assert described.weights is not None
        self._writer.finish(described, described.weights, provenance)
        # Held open, the file stays this image's, whatever later takes its name.
        self._descriptor = os.dup(self._writer.file.fileno())
        weakref.finalize(self, os.close, self._descriptor)
        return Image(described, provenance, self._mapped_pixels, self._path)

    def _mapped_pixels(self) -> Array:
        with open(self._descriptor, "rb", closefd=False) as file:
            stored = self._dtype.newbyteorder(">")
            return np.asarray(np.memmap(file, stored, "r", self._writer.start, self._shape))


@contextmanager
def sink_for(
    path: Path | None, draft: SkyImage, provenance: dict[str, Any], overwrite: bool
) -> Iterator[Sink]:
    """A file gets its name when the block ends well."""
    if path is None:
        require_memory(
            draft.pixels.nbytes, "an image that is held in memory", Message("give an {output}")
        )
        yield Sink(draft)
    else:
        with writing(path, draft, provenance, overwrite) as writer:
            yield FileSink(draft, writer, path)

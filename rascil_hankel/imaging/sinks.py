"""Where an image's planes go as they are finished: into memory, or into its file."""

import os
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.machine import require_memory
from rascil_hankel.formats.fits_image import SkyImage
from rascil_hankel.formats.fits_writer import PlaneWriter, writing
from rascil_hankel.formats.outputs import check_writable
from rascil_hankel.imaging.options import GriddingOptions
from rascil_hankel.imaging.results import Image


class Sink:
    """In memory. A plane that is never put is NaN."""

    def __init__(self, draft: SkyImage) -> None:
        self._bands, self._dtype = len(draft.freq_hz), draft.pixels.dtype
        planes, pols, height, width = draft.pixels.shape
        intervals = () if draft.intervals_s is None else (planes // self._bands,)
        self._shape = (*intervals, pols, self._bands, height, width)
        self._pixels: Array | None = None

    def put(self, plane: int, pixels: Array) -> None:
        """[polarisation, y, x]"""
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
        self._writer, self._path = writer, path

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
        require_memory(draft.pixels.nbytes, "an image that is held in memory", "give an --output")
        yield Sink(draft)
    else:
        with writing(path, draft, provenance, overwrite) as writer:
            yield FileSink(draft, writer, path)


def named_after(output: Path, product: str) -> Path:
    ending = {"png": ".png", "sources": "-sources.txt"}.get(product, f"-{product}.fits")
    return output.with_name(output.stem + ending)


def output_paths(
    files: Sequence[Path], options: GriddingOptions, wanted: dict[str, Path | bool], overwrite: bool
) -> dict[str, Path]:
    """Each product's file, once it is known to be writable. True names one after the output."""
    paths = {}
    if options.output:
        check_writable(options.output, overwrite)
        paths["image"] = options.output
    for product, path in (wanted | {"png": options.png}).items():
        if isinstance(path, Path):
            paths[product] = path
        elif path and options.output:
            paths[product] = named_after(options.output, product)
    for path in paths.values():
        if any(path.resolve().is_relative_to(file.resolve()) for file in files):
            raise ValueError(f"{path} would replace the input, or lie inside it")
        check_writable(path, overwrite)
    if len({path.resolve() for path in paths.values()}) < len(paths):
        raise ValueError("--output, --psf and --png must name different files")
    return paths

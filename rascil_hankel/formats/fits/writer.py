"""Writing a FITS image a plane at a time, in any order, yet whole or not at all."""

import bz2
import gzip
import io
import lzma
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import IO, Any

import numpy as np
from astropy.io import fits

from rascil_hankel.core.arrays import Array
from rascil_hankel.formats.fits.image import SkyImage, describe
from rascil_hankel.formats.outputs import require_room, set_room_aside, whole_or_nothing

_BLOCK_BYTES = 2880
_CARD_BYTES = 80
_LATE_CARDS = 12  # for the beam, the ending and the names of the weights, known only at the end
_ROWS_BYTES = 1 << 20
_COMPRESSORS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}


class PlaneWriter:
    """`draft` has the image's shape and type, but need not hold its pixels."""

    def __init__(self, file: IO[bytes], draft: SkyImage, provenance: dict[str, Any]) -> None:
        self.file = file
        self._draft = draft
        header = describe(draft, np.zeros(draft.pixels.shape[:2]), provenance)[0]
        self.start = _whole_blocks(len(_cards(header)) + _CARD_BYTES * (_LATE_CARDS + 1))
        self._end = self.start + _whole_blocks(draft.pixels.nbytes)  # of the pixels
        self._unwritten = set(range(len(draft.pixels)))
        _extend(file, self._end)

    def put(self, plane: int, pixels: Array) -> None:
        """Write one plane's pixels [polarisation, y, x]."""
        bands = len(self._draft.freq_hz)
        stored = self._draft.pixels.dtype.newbyteorder(">")
        interval, band = divmod(plane, bands)
        for pol, image in enumerate(pixels):
            place = (interval * len(pixels) + pol) * bands + band
            start = self.start + place * image.size * stored.itemsize
            _write_pixels(self.file, start, image, stored)
        self._unwritten.discard(plane)

    def finish(self, image: SkyImage, weights: Array, provenance: dict[str, Any]) -> None:
        """A plane that has not been put is NaN."""
        for plane in sorted(self._unwritten):
            self.put(plane, np.broadcast_to(np.float32(np.nan), image.pixels.shape[1:]))
        header, tables = describe(image, weights, provenance)
        fits.HDUList([fits.PrimaryHDU(), *tables]).writeto(after_a_header := io.BytesIO())
        table_bytes = after_a_header.getvalue()[_BLOCK_BYTES:]
        _extend(self.file, self._end + len(table_bytes))
        self.file.seek(self._end)
        self.file.write(table_bytes)
        text = _cards(header).ljust(self.start - _BLOCK_BYTES) + "END"  # in the last block
        if len(text) > self.start:
            raise ValueError("the image's header has outgrown its room")
        self.file.seek(0)
        self.file.write(text.ljust(self.start).encode())
        self.file.flush()


@contextmanager
def writing(
    path: Path, draft: SkyImage, provenance: dict[str, Any], overwrite: bool
) -> Iterator[PlaneWriter]:
    with whole_or_nothing(path, overwrite) as partial:
        require_room(path, draft.pixels.nbytes)
        with partial.open("w+b") as file:
            yield PlaneWriter(file, draft, provenance)
            if compressed := _COMPRESSORS.get(path.suffix):
                partial.unlink()  # it lives on while it is open
                file.seek(0)
                with compressed(partial, "wb") as packed:
                    shutil.copyfileobj(file, packed)


def write_plane(path: Path, cards: dict[str, Any], history: str, pixels: Array) -> None:
    """Write a file of one plane [y, x] in single precision. `cards` must describe it."""
    lines = [_card(key, value) for key, value in cards.items()]
    header = "".join([*lines, _card("HISTORY", history), "END"])
    text = header.ljust(_whole_blocks(len(header))).encode()
    with path.open("wb") as file:
        _extend(file, len(text) + _whole_blocks(4 * pixels.size))
        file.write(text)
        _write_pixels(file, len(text), pixels, np.dtype(">f4"))


@lru_cache(maxsize=1024, typed=True)
def _card(key: str, value: Any) -> str:
    """A header card's text. Astropy takes 0.1 ms for one, and most are the same in every file."""
    return str(fits.Card(key, value).image)


def _extend(file: IO[bytes], size: int) -> None:
    """Lengthen the file to `size` bytes, with zeros."""
    set_room_aside(file, size)
    file.truncate(size)


def _write_pixels(file: IO[bytes], start: int, image: Array, stored: Any) -> None:
    """Write an image a few rows at a time, so that their bytes are swapped within the cache.

    Rows of zeros, as most of a model's are, are skipped: `_extend` has put those in the file.
    """
    for rows in np.array_split(image, min(image.nbytes // _ROWS_BYTES + 1, len(image))):
        swapped = rows.astype(stored, order="C")
        is_used = swapped.view(np.uint8).max(1) > 0
        edges = np.flatnonzero(np.diff(is_used, prepend=False, append=False))
        for first, end in edges.reshape(-1, 2):
            file.seek(start + first * swapped[0].nbytes)
            file.write(swapped[first:end].data)
        start += swapped.nbytes


def _cards(header: Any) -> str:
    return str(header.tostring(endcard=False, padding=False))


def _whole_blocks(size: int) -> int:
    return -(-size // _BLOCK_BYTES) * _BLOCK_BYTES

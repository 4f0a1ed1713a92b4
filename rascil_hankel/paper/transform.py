"""The FFT between the occupied part of a grid and the image."""

from collections.abc import Callable, Iterator

import numpy as np
import scipy  # which loads its slow module `fft` on first use

from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array

_SLICE_PIXELS = 1 << 16

#: The factor on some rows of the image.
Gain = Callable[[slice], Array]


def box_to_image(box: Array, corner: Array, gain: Gain, image: Array, team: Team) -> None:
    """`box` holds the cells from `corner` on, counted from u = v = 0. The grid wraps."""
    nx, ny = image.shape
    half = _centred(scipy.fft.ifft, _folded(box.T, corner[0] + nx // 2, nx), team.size).T
    # The real part alone is wanted, so cell -k joins cell k as its conjugate.
    cells = corner[1] + np.arange(box.shape[1])
    kept = ny // 2 + 1 if np.abs(cells).max() > ny // 2 else int(np.abs(cells).max()) + 1
    centring = np.exp(-2j * np.pi * (np.arange(kept) * (ny // 2) % ny) / ny) / 2

    def finish(rows: slice) -> None:
        spectrum = _folded(half[rows], corner[1], ny, kept)
        spectrum += _folded(half[rows, ::-1], -cells[-1], ny, kept).conj()
        lines = scipy.fft.irfft(
            (spectrum * centring).astype(np.result_type(image, 1j)), ny, norm="forward"
        )
        np.multiply(lines, gain(rows), out=image[rows])

    team.map(finish, team.slices(nx, _SLICE_PIXELS // ny))


def image_to_box(image: Array, corner: Array, shape: Array, gain: Gain, team: Team) -> Array:
    """The adjoint of `box_to_image`."""
    nx, ny = image.shape
    half = np.empty((nx, shape[1]), complex)

    def begin(rows: slice) -> None:
        factors = gain(rows)
        lines = _centred(scipy.fft.fft, np.where(factors != 0, image[rows], 0) * factors, 1)
        half[rows] = lines[:, (corner[1] + ny // 2 + np.arange(shape[1])) % ny]

    team.map(begin, team.slices(nx, _SLICE_PIXELS // ny))
    columns = _centred(scipy.fft.fft, half.T, team.size)
    return np.ascontiguousarray(columns[:, (corner[0] + nx // 2 + np.arange(shape[0])) % nx].T)


def box_to_grid(box: Array, corner: Array, shape: tuple[int, int]) -> Array:
    """The whole grid, with u = v = 0 at shape // 2."""
    rows = _folded(box.T, corner[0] + shape[0] // 2, shape[0]).T
    return _folded(rows, corner[1] + shape[1] // 2, shape[1])


def grid_to_box(grid: Array, corner: Array, shape: Array) -> Array:
    cells = [(corner[i] + grid.shape[i] // 2 + np.arange(shape[i])) % grid.shape[i] for i in (0, 1)]
    return np.ascontiguousarray(grid[np.ix_(*cells)], complex)


def _centred(transform: Callable[..., Array], lines: Array, threads: int) -> Array:
    """Along the last axis, with both origins in the middle and no normalisation."""
    norm = "forward" if transform is scipy.fft.ifft else "backward"
    shifted = scipy.fft.ifftshift(lines, -1)
    return scipy.fft.fftshift(transform(shifted, norm=norm, overwrite_x=True, workers=threads), -1)


def _folded(lines: Array, first: int, size: int, kept: int | None = None) -> Array:
    """The lines added, from cell `first` on, onto a ring of `size` cells: its first `kept`."""
    result = np.zeros((len(lines), kept or size), complex)
    for source, target in _wraps(first, lines.shape[1], size):
        part = result[:, target]
        part += lines[:, source][:, : part.shape[1]]
    return result


def _wraps(first: int, count: int, size: int) -> Iterator[tuple[slice, slice]]:
    done = 0
    while done < count:
        start = (first + done) % size
        length = min(size - start, count - done)
        yield slice(done, done + length), slice(start, start + length)
        done += length

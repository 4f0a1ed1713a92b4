"""Quick looks at images."""

from pathlib import Path
from typing import Any

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.extras import need
from rascil_hankel.formats.fits_image import SkyImage
from rascil_hankel.formats.outputs import whole_or_nothing

_CUTOUT_PIXELS = 30  # on either side


def save_picture(path: Path, image: SkyImage, title: str, overwrite: bool) -> None:
    """The first polarisation, averaged over the planes that are not blank."""
    planes = [plane for plane in image.pixels[:, 0] if np.isfinite(plane[0, 0])]
    pixels = np.mean(planes or image.pixels[:, 0], axis=0)
    unit, per_degree = ("deg", 1) if len(pixels) * image.cell_rad[1] > 0.02 else ("arcsec", 3600)
    figure = _figure(7.5, 6)
    low, high = np.percentile(pixels, [0.5, 99.95])
    axes = figure.subplots()
    cell, centre = np.degrees([image.cell_rad, image.centre]) * per_degree
    shown = _show(axes, pixels, cell, low, high, centre)
    axes.set(title=_plain(title), xlabel=f"l, east ({unit})", ylabel=f"m, north ({unit})")
    figure.colorbar(shown, label=f"{image.polarisations[0]} (Jy/beam)", extend="both")
    _save(figure, path, overwrite)


def save_cutouts(
    path: Path, images: dict[str, SkyImage], spots: Array, limits: tuple[float, float] = (0, 1)
) -> None:
    """One row for each image, one column for each (y, x) of `spots`."""
    figure, half = _figure(10, 4.2), _CUTOUT_PIXELS
    grid = figure.subplots(len(images), len(spots), sharex=True, sharey=True)
    for row, (title, image) in zip(grid, images.items(), strict=True):
        pixels = image.pixels[0, 0]
        for axes, (y, x) in zip(row, spots, strict=True):
            cutout = pixels[y - half : y + half + 1, x - half : x + half + 1]
            shown = _show(axes, cutout, np.degrees(image.cell_rad) * 60, *limits)
        row[0].set_ylabel(f"{title}\nnorth (arcmin)")
    for top, bottom, spot in zip(grid[0], grid[-1], spots, strict=True):
        sine = np.hypot(*(spot - len(pixels) // 2)) * image.cell_rad[0]
        top.set_title(f"{np.degrees(np.arcsin(sine)):.0f}° from the centre", fontsize=10)
        bottom.set_xlabel("east (arcmin)")
    figure.colorbar(shown, ax=grid, label="Jy/beam")
    _save(figure, path, overwrite=True)


def _plain(text: str) -> str:
    """Matplotlib takes what lies between dollars as mathematics, and fails on undecodable bytes."""
    return text.encode(errors="replace").decode().replace("$", r"\$")


def _figure(width: float, height: float) -> Any:
    return need("matplotlib.figure", "plot").Figure((width, height), layout="constrained")


def _show(
    axes: Any, pixels: Array, cell: Array, low: float, high: float, centre: Any = (0, 0)
) -> Any:
    (ny, nx), (dx, dy) = pixels.shape, cell
    left, bottom = centre[0] + (nx // 2 + 0.5) * dx, centre[1] - (ny // 2 + 0.5) * dy
    extent = left, left - nx * dx, bottom, bottom + ny * dy
    return axes.imshow(pixels, origin="lower", extent=extent, vmin=low, vmax=high, cmap="inferno")


def _save(figure: Any, path: Path, overwrite: bool) -> None:
    with whole_or_nothing(path, overwrite) as partial:
        figure.savefig(partial, format="png", dpi=100)

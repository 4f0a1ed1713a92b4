"""Quick looks at images."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.extras import need
from rascil_hankel.formats.fits.image import SkyImage
from rascil_hankel.formats.outputs import whole_or_nothing

_CUTOUT_PIXELS = 30  # on either side
_MOST_PANELS = 36
_FIGURE_PIXELS = 600  # across all panels


def figure_of(image: SkyImage, planes: Array, title: str) -> Any:
    """A panel for each of `planes[interval, band]` or, of very many, for the brightest."""
    live = [index for index in np.ndindex(planes.shape[:2]) if np.isfinite(planes[index][0, 0])]
    if len(live) > _MOST_PANELS:
        title += f": the {_MOST_PANELS} of {len(live)} planes with the highest peaks"
        live = sorted(sorted(live, key=lambda index: -planes[index].max())[:_MOST_PANELS])
    live = live or [(0, 0)]
    columns = math.ceil(math.sqrt(len(live)))
    step = math.ceil(
        max(planes.shape[2:]) * columns / (_FIGURE_PIXELS * (1 if columns == 1 else 1.5))
    )
    panels = [_shrunk(planes[index], step) for index in live]
    low, high = np.nanpercentile(panels, [0.5, 99.95 if len(live) == 1 else 100])
    unit, per_degree = (
        ("deg", 1) if planes.shape[2] * image.cell_rad[1] > 0.02 else ("arcsec", 3600)
    )
    cell, centre = np.degrees([image.cell_rad, image.centre]) * per_degree
    figure = (
        _figure(7.5, 6)
        if columns == 1
        else _figure(11, 1 + 9 * math.ceil(len(live) / columns) / columns)
    )
    grid = figure.subplots(
        math.ceil(len(live) / columns), columns, sharex=True, sharey=True, squeeze=False
    )
    for axes, (interval, band), panel in zip(grid.flat, live, panels, strict=False):
        shown = _show(axes, panel, _extent(planes.shape[2:], cell, centre), low, high)
        labels = [f"interval {interval}"] if len(planes) > 1 else []
        labels += [f"{image.freq_hz[band] / 1e6:.7g} MHz"] if planes.shape[1] > 1 else []
        axes.set_title(", ".join(labels), fontsize=9)
    for axes in grid.flat[len(live) :]:
        axes.set_axis_off()
    figure.suptitle(_plain(title))
    figure.supxlabel(f"l, east ({unit})", fontsize=10)
    figure.supylabel(f"m, north ({unit})", fontsize=10)
    figure.colorbar(shown, ax=grid, label=f"{image.polarisations[0]} ({image.unit})", extend="both")
    return figure


def _shrunk(plane: Array, step: int) -> Array:
    """The largest of each `step` x `step` pixels, so that a point source stays in sight."""
    along_y = np.maximum.reduceat(plane, np.arange(0, plane.shape[0], step), axis=0)
    return np.maximum.reduceat(along_y, np.arange(0, plane.shape[1], step), axis=1)


def save_cutouts(
    path: Path,
    images: dict[str, Array],
    cell_rad: float,
    spots: Array,
    limits: tuple[float, float] = (0, 1),
) -> None:
    """One row for each image, one column for each (y, x) of `spots`."""
    figure = _figure(10, 4.2)
    half = _CUTOUT_PIXELS
    grid = figure.subplots(len(images), len(spots), sharex=True, sharey=True)
    for row, (title, pixels) in zip(grid, images.items(), strict=True):
        for axes, (y, x) in zip(row, spots, strict=True):
            cutout = pixels[y - half : y + half + 1, x - half : x + half + 1]
            shown = _show(
                axes, cutout, _extent(cutout.shape, np.degrees([cell_rad] * 2) * 60), *limits
            )
        row[0].set_ylabel(f"{title}\nnorth (arcmin)")
    for top, bottom, spot in zip(grid[0], grid[-1], spots, strict=True):
        sine = np.hypot(*(spot - len(pixels) // 2)) * cell_rad
        top.set_title(f"{np.degrees(np.arcsin(sine)):.0f}° from the centre", fontsize=10)
        bottom.set_xlabel("east (arcmin)")
    figure.colorbar(shown, ax=grid, label="Jy/beam")
    save_figure(figure, path, overwrite=True)


def _plain(text: str) -> str:
    """Matplotlib takes what lies between dollars as mathematics, and fails on undecodable bytes."""
    return text.encode(errors="replace").decode().replace("$", r"\$")


def _figure(width: float, height: float) -> Any:
    return need("matplotlib.figure", "plot").Figure((width, height), layout="constrained")


def _extent(shape: tuple[int, ...], cell: Array, centre: Any = (0, 0)) -> tuple[float, ...]:
    ny, nx = shape
    dx, dy = cell
    left, bottom = centre[0] + (nx // 2 + 0.5) * dx, centre[1] - (ny // 2 + 0.5) * dy
    return left, left - nx * dx, bottom, bottom + ny * dy


def _show(axes: Any, pixels: Array, extent: tuple[float, ...], low: float, high: float) -> Any:
    return axes.imshow(pixels, origin="lower", extent=extent, vmin=low, vmax=high, cmap="inferno")


def save_figure(figure: Any, path: Path, overwrite: bool) -> None:
    with whole_or_nothing(path, overwrite) as partial:
        figure.savefig(partial, format="png", dpi=100)

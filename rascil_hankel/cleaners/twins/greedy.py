"""Setting up and running the loop of `tiles`, for any of the twins."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rascil_hankel.cleaners.twins import tiles
from rascil_hankel.cleaners.twins.tiles import ComponentLog, PsfPatches, Rules, TileSearch
from rascil_hankel.compiled.arguments import scratch
from rascil_hankel.core.arrays import Array

#: For each scale, the weights of its pixels' scores. None stands for weights of one.
View = Sequence[Array | None]
_COMPONENTS_AT_ONCE = 1000  # between these, Python can act on Ctrl-C


def require_images(axes: int, *images: Any, like: Array | None = None) -> None:
    """Real and finite arrays, or None. Their last two axes must be those of `like`."""
    for image in images:
        if image is None:
            continue
        is_real = type(image) is np.ndarray and image.dtype.kind in "fiub"
        if not (is_real and image.ndim == axes and np.isfinite(image.sum())):
            raise ValueError(f"an image is not a real and finite array of {axes} axes")
        if min(image.shape[-2:]) < 2 or (like is not None and image.shape[-2:] != like.shape[-2:]):
            raise ValueError(f"an image of shape {image.shape} does not fit")


def require_settings(gain: float, niter: int) -> None:
    if not (0 < gain < 2 and isinstance(niter, int | np.integer) and niter > 0):
        raise ValueError("the gain must be between 0 and 2, and niter a positive integer")


def run(
    dirty: Array, psfs: PsfPatches, metric: Array, views: Sequence[View], rules: Rules, niter: int
) -> tuple[ComponentLog, Array]:
    """Clean `dirty[scale, term, y, x]`.

    Returns the components, merged by scale and place, and the first scale's residual.
    """
    search = _start_search(dirty, psfs, metric, views)
    found = ComponentLog(np.zeros((0, 3), np.int64), np.zeros((0, dirty.shape[1])))
    count = 0
    while 0 <= count < niter:
        more = min(_COMPONENTS_AT_ONCE, niter - count)
        found = ComponentLog._make(np.pad(column, ((0, more), (0, 0))) for column in found)
        count = tiles.find_components(search, psfs, rules, found, count)
    if count < 0:
        found = ComponentLog._make(column[: -1 - count] for column in found)
    merged = _merged(found, dirty.shape)
    first_dirty = np.ascontiguousarray(dirty[0], float)
    tiles.finish_residual(search.residual[0], search.applied[0], first_dirty, psfs, found, merged)
    return merged, np.ascontiguousarray(search.residual[0, ..., : dirty.shape[-1]])


def _merged(found: ComponentLog, shape: tuple[int, ...]) -> ComponentLog:
    keys = np.ravel_multi_index(tuple(found.places.T), (shape[0], *shape[2:]))
    _, firsts, owners = np.unique(keys, return_index=True, return_inverse=True)
    amplitudes = np.zeros((len(firsts), shape[1]))
    np.add.at(amplitudes, owners, found.amplitudes)
    return ComponentLog(found.places[firsts], amplitudes)


def _start_search(
    dirty: Array, psfs: PsfPatches, metric: Array, views: Sequence[View]
) -> TileSearch:
    scales, _, height, width = dirty.shape
    tile_count = -(-height // tiles.TILE_ROWS) * -(-width // tiles.TILE_COLUMNS)
    planes: list[Array] = []
    weight_planes = np.full((len(views), scales), -1)
    tile_weights = np.ones((len(views), scales, tile_count))
    for view, scale in np.ndindex(weight_planes.shape):
        if (weights := views[view][scale]) is not None:
            weight_planes[view, scale] = len(planes)
            planes.append(weights)
    padded_weights = tiles.padded_images(np.reshape(planes, (-1, height, width)))
    tile_weights[weight_planes >= 0] = tiles.tile_peaks(padded_weights).reshape(-1, tile_count)
    return TileSearch(
        residual=tiles.padded_images(dirty),
        metric=np.ascontiguousarray(metric, float),
        weights=padded_weights,
        weight_planes=weight_planes,
        tile_weights=tile_weights,
        reach=_reach(psfs, metric),
        ceilings=np.full(tile_weights.shape, np.inf),
        best_pixels=np.zeros(tile_weights.shape, np.int64),
        applied=np.zeros((scales, tile_count), np.int64),
        is_current=np.zeros((scales, tile_count), np.int64),
        on_image=tiles.padded_images(np.ones(width)),
        squares=scratch(tiles.TILE_ROWS * tiles.TILE_COLUMNS),
    )


def _reach(psfs: PsfPatches, metric: Array) -> Array:
    """The most by which a unit amplitude changes a score, in each block of the patch."""
    reach = []
    for (_, scale), pair in np.ndenumerate(psfs.pairs):
        patches = psfs.patches[pair]
        # changes[q, row, y, x] = sum over t of metric[scale, row, t] * patches[terms[t, q], y, x]
        is_moment = psfs.terms[..., None] == np.arange(len(patches))
        factors = np.einsum("rt,tqm->qrm", metric[scale], is_moment)
        if len(patches) == 1:
            peaks = np.abs(factors[..., None]) * tiles.block_peaks(patches)
        else:
            peaks = np.array([tiles.block_peaks(np.tensordot(row, patches, 1)) for row in factors])
        reach.append(np.linalg.norm(peaks, axis=1))
    return np.ascontiguousarray(reach)

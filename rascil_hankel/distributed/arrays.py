"""Arrays in chunks of rows, exchanged into slabs of |w| and gridded on the workers."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from operator import add
from typing import Any

import numpy as np

from rascil_hankel.core import checks
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.extras import need
from rascil_hankel.core.settings import Settings
from rascil_hankel.distributed.slabs import probe_w, slab_edges, tree
from rascil_hankel.distributed.waiting import result_of, wait_for_workers
from rascil_hankel.methods import make_plan

_SLAB_SAMPLES = 1 << 26
_CHUNK_SAMPLES = 1 << 22


def invert(
    uvw_m: Any,
    freq_hz: Any,
    vis: Any,
    shape: int | tuple[int, int],
    cell_rad: float | tuple[float, float],
    *,
    weights: Any = None,
    settings: Settings | None = None,
    centre: tuple[float, float] = (0.0, 0.0),
    slabs: int | None = None,
    client: Any = None,
) -> Array:
    """`Plan.invert`, where `uvw_m`, `vis` and `weights` may be NumPy or Dask arrays.

    `slabs` is the number of groups in abs(w): by default one for each worker, and more for large
    data. `client` defaults to Dask's current one.
    """
    split = _Split(uvw_m, freq_hz, slabs, client)
    work = partial(_invert, partial(_plan, freq_hz, shape, cell_rad, settings, centre))
    images = split.map(work, split.regroup("vis", vis), split.regroup("weights", weights))
    return split.compute(tree(images, split.delayed(add)))


def predict(
    uvw_m: Any,
    freq_hz: Any,
    image: Any,
    cell_rad: float | tuple[float, float],
    *,
    weights: Any = None,
    settings: Settings | None = None,
    centre: tuple[float, float] = (0.0, 0.0),
    slabs: int | None = None,
    client: Any = None,
) -> Any:
    """`Plan.predict`. A Dask `uvw_m` gives a lazy Dask array in the same chunks of rows."""
    split, image = _Split(uvw_m, freq_hz, slabs, client), checks.numbers("the image", image, "fiu")
    work = partial(_predict, partial(_plan, freq_hz, image.shape[-2:], cell_rad, settings, centre))
    results = split.map(work, split.regroup("weights", weights), shared=(split.delayed(image),))
    dtype = np.complex64 if image.dtype == np.float32 else np.complex128
    vis = split.restore(results, (np.size(freq_hz), *image.shape[:-2]), dtype)
    return vis if hasattr(uvw_m, "dask") else split.compute(vis)


class _Split:
    """The exchange between chunks of rows and slabs of |w|."""

    def __init__(self, uvw_m: Any, freq_hz: Any, slabs: int | None, client: Any) -> None:
        self._arrays = need("dask.array", "dask")
        self._dask = need("dask", "dask")
        self.delayed = partial(self._dask.delayed, traverse=False)
        self._client = client or need("distributed", "dask").get_client()
        checks.uvw_shape(np.shape(uvw_m))
        if slabs is not None and slabs < 1:
            raise ValueError(f"slabs must be at least 1, not {slabs}")
        rows, channels = len(uvw_m), max(np.size(freq_hz), 1)
        self._workers = wait_for_workers(self._client)
        slabs = slabs or max(len(self._workers), math.ceil(rows * channels / _SLAB_SAMPLES))
        chunk_rows = (
            uvw_m.chunks[0] if hasattr(uvw_m, "dask") else max(_CHUNK_SAMPLES // channels, 1)
        )
        self._lengths = self._arrays.core.normalize_chunks((chunk_rows,), (rows,))[0]
        chunks = self._chunks("uvw", uvw_m)
        probes = self.delayed(_joined)(*map(self.delayed(probe_w), chunks))
        edges = self.delayed(slab_edges)(probes, slabs)
        self._slab_of = [self.delayed(_slab_of_rows)(chunk, edges) for chunk in chunks]
        self._slabs = range(slabs)
        self._uvw_slabs = self._gather(chunks)

    def map(
        self, work: Callable[..., Array], *columns: list[Any], shared: tuple[Any, ...] = ()
    ) -> list[Any]:
        """`work(*shared, uvw, *columns)` for each slab.

        None starts before the exchange has ended, or a short task that one slab needs could
        wait behind another's gridding.
        """
        slabs = list(zip(self._uvw_slabs, *columns, strict=True))
        exchanged = [self.delayed(np.shape)(part) for slab in slabs for part in slab]
        barrier, grid = self.delayed(len)(exchanged), self.delayed(partial(_grid_slab, work))
        results = []
        for number, slab in enumerate(slabs):
            with self._at_home(number):
                results.append(grid(barrier, *shared, *slab))
        return results

    def _at_home(self, slab: int) -> AbstractContextManager[Any]:
        """Dask expects short tasks, and would sooner queue two slabs than move one."""
        home = self._workers[slab % len(self._workers)]
        return self._dask.annotate(workers=[home], allow_other_workers=True)

    def compute(self, lazy: Any) -> Any:
        return result_of(self._client, self._client.compute(lazy))

    def _chunks(self, name: str, array: Any) -> list[Any]:
        if np.shape(array)[:1] != (sum(self._lengths),):
            raise ValueError(
                f"{name} has shape {np.shape(array)}, but uvw has {sum(self._lengths)} rows"
            )
        chunks = (self._lengths, *[-1] * (np.ndim(array) - 1))
        checked = partial(checks.numbers, name, kinds="biufc")  # joining would drop a mask
        if hasattr(array, "dask"):
            return list(map(self.delayed(checked), array.rechunk(chunks).to_delayed().ravel()))
        return list(map(self.delayed, np.split(checked(array), np.cumsum(self._lengths)[:-1])))

    def _gather(self, chunks: list[Any]) -> list[Any]:
        select, pairs = self.delayed(_rows_in), list(zip(chunks, self._slab_of, strict=True))
        joined = []
        for slab in self._slabs:
            parts = [select(*pair, slab) for pair in pairs]
            with self._at_home(slab):
                joined.append(self.delayed(_joined)(*parts))
        return joined

    def regroup(self, name: str, array: Any) -> list[Any]:
        return (
            [None] * len(self._slabs) if array is None else self._gather(self._chunks(name, array))
        )

    def restore(self, results: list[Any], row_shape: tuple[int, ...], dtype: Any) -> Any:
        """The slabs' results as one Dask array, in the caller's order of rows."""
        counts = self.delayed(np.array)(
            [self.delayed(np.bincount)(of, None, len(results)) for of in self._slab_of]
        )
        chunks = []
        for chunk, (length, slab_of) in enumerate(zip(self._lengths, self._slab_of, strict=True)):
            parts = (
                self.delayed(_share)(results[slab], counts, chunk, slab) for slab in self._slabs
            )
            rows = self.delayed(_in_order)(slab_of, *parts)
            chunks.append(self._arrays.from_delayed(rows, (length, *row_shape), dtype))
        return self._arrays.concatenate(chunks)


def _grid_slab(work: Callable[..., Array], barrier: int, *arguments: Any) -> Array:
    return work(*arguments)


def _joined(*parts: Array) -> Array:
    return np.concatenate(parts)


def _slab_of_rows(uvw_m: Array, edges: Array) -> Array:
    return np.searchsorted(edges[1:-1], np.abs(uvw_m[:, 2]), "right")


def _rows_in(chunk: Array, slab_of: Array, slab: int) -> Array:
    return chunk[slab_of == slab]


def _share(result: Array, counts: Array, chunk: int, slab: int) -> Array:
    return result[counts[:chunk, slab].sum() :][: counts[chunk, slab]]


def _in_order(slab_of: Array, *parts: Array) -> Array:
    return np.concatenate(parts)[np.argsort(np.argsort(slab_of, kind="stable"))]


def _plan(
    freq_hz: Any,
    shape: Any,
    cell_rad: Any,
    settings: Settings | None,
    centre: Any,
    uvw_m: Array,
    weights: Any,
) -> Any:
    settings = settings or Settings()
    mask = None if weights is None else np.atleast_3d(weights).any(2)
    return make_plan(uvw_m, freq_hz, shape, cell_rad, settings, centre=centre, mask=mask)


def _invert(plan: Callable[..., Any], uvw_m: Array, vis: Array, weights: Any) -> Array:
    return plan(uvw_m, weights).invert(vis, weights)


def _predict(plan: Callable[..., Any], image: Array, uvw_m: Array, weights: Any) -> Array:
    return plan(uvw_m, weights).predict(image, weights)

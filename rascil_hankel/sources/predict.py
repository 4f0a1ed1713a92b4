"""A sky's visibilities, within epsilon of the direct sum."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from rascil_hankel.compiled.threads import Team, serial_blas
from rascil_hankel.core import checks
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.base_plan import admit_prediction
from rascil_hankel.core.machine import free_cores
from rascil_hankel.sources import painting, spectra
from rascil_hankel.sources.direct import add_directly
from rascil_hankel.sources.patches import Chooser, Patch, flat_enough
from rascil_hankel.sources.sky import Baselines, Sky, axes_of, spread_over
from rascil_hankel.tuned.plan import Plan

_SINGLE_EPSILON, _LEAST_GRIDDED = 1e-5, 1e-11
_PROBED_ROWS, _PROBED_CHANNELS = 64, 6
# Shares of epsilon. A plan delivers a third of its own.
_PLAN, _PAINT, _SPECTRA, _BEND, _ACCEPTED = 0.8, 0.2, 0.25, 0.3, 0.7


def predict_sources(
    uvw_m: Any,
    freq_hz: Any,
    lm: Any,
    flux_jy: Any,
    *,
    shapes_rad: Any = None,
    epsilon: float = 1e-4,
    threads: int | None = None,
) -> Array:
    """The visibilities [row, channel] of points and Gaussians, in the signs of `Plan.predict`:

        V = sum S exp(-2 pi i (u l + v m + w (n - 1)))

    Args:
        uvw_m: Baselines in metres, [row, 3]. Those of a Measurement Set need a minus sign.
        freq_hz: Frequencies, [channel].
        lm: Direction cosines, [source, 2], anywhere above the horizon.
        flux_jy: [source] or [source, channel]. A third axis of planes gives the result one too.
        shapes_rad: [source, 3]: the two full widths at half maximum in the (l, m) plane, and the
            first one's angle from m towards l. Widths of zero are a point.
        epsilon: The bound on the relative L2 error. Below 1e-5 the result is in double precision.
        threads: The default is every free core.
    """
    uvw_m, freq_hz = checks.baselines(uvw_m), np.atleast_1d(freq_hz)
    checks.wavenumbers(freq_hz)
    checks.refuse_non_finite(uvw_m, np.ones((len(uvw_m), 1), bool))
    lm, flux = _finite("lm", lm), _finite("flux_jy", flux_jy)
    shapes = (
        np.zeros((*lm.shape[:1], 3)) if shapes_rad is None else _finite("shapes_rad", shapes_rad)
    )
    if lm.ndim != 2 or lm.shape[1] != 2 or shapes.shape != (len(lm), 3):
        raise ValueError(
            f"lm must be [source, 2] and shapes_rad [source, 3], not {lm.shape} and {shapes.shape}"
        )
    if (beyond := np.hypot(*lm.T) > 1).any():
        raise ValueError(f"source {beyond.argmax()} is off the sky, at lm = {lm[beyond][0]}")
    cube = flux.reshape(flux.shape + (1,) * (3 - flux.ndim))
    if not 1 <= flux.ndim <= 3 or len(flux) != len(lm) or cube.shape[1] not in (1, len(freq_hz)):
        raise ValueError(
            f"flux_jy must be for {len(lm)} sources and {len(freq_hz)} channels, not {flux.shape}"
        )
    cube = np.broadcast_to(cube, (len(lm), len(freq_hz), cube.shape[2]))
    sky = Sky(lm, axes_of(*shapes.T), lambda *at: cube[np.ix_(*at)], cube.shape[2])
    vis = predict_sky(sky, uvw_m, freq_hz, checks.accuracy(epsilon), checks.thread_count(threads))
    return vis if flux.ndim == 3 else vis[..., 0]


def _finite(name: str, values: Any) -> Array:
    if not np.isfinite(array := np.asarray(checks.numbers(name, values, "fiu"), float)).all():
        raise ValueError(f"{name} holds NaN or infinity")
    return array


def predict_sky(
    sky: Sky, uvw_m: Array, freq_hz: Array, epsilon: float, threads: int | None
) -> Array:
    """[row, channel, plane]. Sources can cancel or be resolved out, which magnifies the relative
    error. So some samples are summed directly, and the work is done again if they disagree."""
    samples = Baselines(np.ascontiguousarray(uvw_m), freq_hz.astype(float), np.arange(len(freq_hz)))
    shape, threads = (len(uvw_m), len(freq_hz), sky.planes), threads or free_cores()
    admit_prediction(shape, dtype := np.complex64 if epsilon >= _SINGLE_EPSILON else np.complex128)
    if not (np.prod(shape) and len(sky.lm)):
        return np.zeros(shape, dtype)
    rows, channels = spread_over(shape[0], _PROBED_ROWS), spread_over(shape[1], _PROBED_CHANNELS)
    exact = np.zeros((len(rows), len(channels), sky.planes), complex)
    add_directly(
        sky, np.arange(len(sky.lm)), samples.part(rows, channels), np.float64, threads, exact
    )
    tolerance = epsilon
    while True:
        with serial_blas():
            vis = _predict(sky, samples, tolerance, threads)
        error, size = np.linalg.norm(vis[np.ix_(rows, channels)] - exact), np.linalg.norm(exact)
        # The probes may miss the short baselines that alone see a large source.
        if error > (allowed := _ACCEPTED * epsilon * size):
            allowed = (
                _ACCEPTED
                * epsilon
                * max(size, np.linalg.norm(vis) * np.sqrt(exact.size / vis.size))
            )
        if error <= allowed or tolerance < _LEAST_GRIDDED:
            return vis.astype(dtype, copy=False)
        tolerance *= float(np.fmin(allowed / error / 2, 0.3))  # an overflow makes it NaN
        del vis


def _predict(sky: Sky, samples: Baselines, tolerance: float, threads: int) -> Array:
    real = np.float32 if tolerance >= _SINGLE_EPSILON else np.float64
    vis = np.zeros(
        (len(samples.uvw_m), len(samples.freq_hz), sky.planes), np.result_type(real, np.complex64)
    )
    left = np.ones(len(sky.lm), bool)
    if tolerance >= _LEAST_GRIDDED and len(numbers := flat_enough(sky, samples, _BEND * tolerance)):
        rank = spectra.likely_rank(sky, numbers, samples.channels, _SPECTRA * tolerance)
        chooser = Chooser(sky, samples, _PAINT * tolerance, rank)
        for patch, members in chooser.patches(numbers):
            for band in _bands(
                sky, members, samples, tolerance, patch.plane_ns / chooser.samples_ns()
            ):
                _add_patch(sky, members, patch, samples, band, tolerance, threads, vis)
            left[members] = False
    add_directly(sky, np.flatnonzero(left), samples, real, threads, vis)
    return vis


def _bands(
    sky: Sky, numbers: Array, samples: Baselines, tolerance: float, image_cost: float
) -> list[slice]:
    """Narrow ones need fewer images each. `image_cost` is in units of a pass over the samples."""

    def split(count: int) -> list[slice]:
        edges = np.arange(count + 1) * len(samples.channels) // count
        return [slice(*ends) for ends in pairwise(edges.tolist())]

    def cost(count: int) -> float:
        rank = spectra.likely_rank(
            sky, numbers, samples.channels[split(count)[0]], _SPECTRA * tolerance
        )
        return rank * (1 + count * image_cost)

    counts = {min(2**power, len(samples.channels)) for power in range(4)}
    return split(min(sorted(counts), key=cost))


def _add_patch(
    sky: Sky,
    numbers: Array,
    patch: Patch,
    samples: Baselines,
    band: slice,
    tolerance: float,
    threads: int,
    vis: Array,
) -> None:
    samples, vis = samples.part(slice(None), band), vis[:, band]
    numbers = numbers[np.argsort(sky.lm[numbers, 0])]
    brush = painting.make_brush(patch.oversampling, _PAINT * tolerance)
    places = (sky.lm[numbers] - patch.centre) / patch.cell_rad + patch.shape // 2
    strokes = painting.strokes(places, sky.axes[numbers] / patch.cell_rad)
    plan = Plan(
        samples.uvw_m,
        samples.freq_hz,
        tuple(patch.shape.tolist()),
        tuple(patch.cell_rad.tolist()),
        epsilon=_PLAN * tolerance,
        centre=tuple(patch.centre.tolist()),
        divide_by_n=False,
        threads=threads,
    )
    image, term = np.empty(patch.shape, vis.real.dtype), np.empty(vis.shape[:2], vis.dtype)
    with Team(threads) as team:
        for plane, factors, flux in _terms(sky, numbers, samples.channels, _SPECTRA * tolerance):
            image.fill(0)
            painting.paint(brush, strokes, flux, image, team)
            plan.predict(image, np.broadcast_to(factors.astype(image.dtype), term.shape), out=term)
            team.map(partial(_add_rows, vis[..., plane], term), team.slices(len(vis)))


def _add_rows(sums: Array, term: Array, rows: slice) -> None:
    sums[rows] += term[rows]


def _terms(
    sky: Sky, numbers: Array, channels: Array, error: float
) -> Iterator[tuple[int, Array, Array]]:
    """Each one's plane, its factor at each channel, and its flux in each source."""
    bases = spectra.bases(sky, numbers, channels, error)
    chunks = []
    for chunk in sky.chunks(numbers, len(channels)):
        flux = sky.flux_jy(chunk, channels)
        chunks.append(np.vstack([basis @ flux[..., plane].T for plane, basis in enumerate(bases)]))
    fluxes = iter(np.hstack(chunks))
    for plane, basis in enumerate(bases):
        for factors in basis:
            yield plane, factors, next(fluxes)

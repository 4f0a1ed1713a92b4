"""Observations for the benchmarks and notebooks, and the direct sum that judges their results.

The VLA is the paper's. The others are look-alikes: a filled core and a logarithmic tail.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numba
import numpy as np

from rascil_hankel import simulate

C = 299_792_458.0
ARCSEC = np.radians(1 / 3600)


@dataclass(frozen=True)
class Workload:
    uvw_m: np.ndarray
    freq_hz: np.ndarray
    size: int
    cell_rad: float
    w_term: bool = True
    centre: tuple[float, float] = (0.0, 0.0)
    epsilon: float = 1e-4
    flagged: float = 0.0  # the share of the samples; if any are, there are weights too
    series: tuple[int, int] = (1, 1)  # the images along the rows, and along the channels

    @property
    def samples(self) -> int:
        return len(self.uvw_m) * len(self.freq_hz)

    def noise(self, real: type = np.float32, planes: tuple[int, ...] = ()) -> np.ndarray:
        shape = (len(self.uvw_m), len(self.freq_hz), *planes, 2)
        return (
            np.random.default_rng(1)
            .standard_normal(shape, real)
            .view(np.result_type(real, 1j))[..., 0]
        )

    def weights(self, real: type) -> dict[str, np.ndarray]:
        """As `wgt` and `mask`."""
        rng, shape = np.random.default_rng(4), (len(self.uvw_m), len(self.freq_hz))
        if not self.flagged:
            return {}
        mask = rng.random(shape, np.float32) >= self.flagged
        return {"wgt": rng.random(shape, real) + 0.5, "mask": mask.astype(np.uint8)}

    def calls(self) -> list["Workload"]:
        """One for each image of the series."""
        return [
            replace(self, uvw_m=uvw_m, freq_hz=freq_hz, series=(1, 1))
            for uvw_m in np.array_split(self.uvw_m, self.series[0])
            for freq_hz in np.array_split(self.freq_hz, self.series[1])
        ]

    def every(self, nth_row: int) -> "Workload":
        return replace(self, uvw_m=self.uvw_m[::nth_row].copy())

    def scattered(self) -> "Workload":
        """The same samples as one channel, in random order, so that none can be merged."""
        uvw_m = (self.uvw_m[:, None] * (self.freq_hz / self.freq_hz[-1])[:, None]).reshape(-1, 3)
        return replace(
            self, uvw_m=np.random.default_rng(3).permutation(uvw_m), freq_hz=self.freq_hz[-1:]
        )

    def arguments(self, epsilon: float, threads: int) -> dict[str, Any]:
        """For `vis2dirty` and `dirty2vis`. With `flip_w` they compute `Plan`'s sum."""
        pixels = {"pixsize_x": self.cell_rad, "pixsize_y": self.cell_rad}
        pixels |= {"center_x": self.centre[0], "center_y": self.centre[1]}
        how = {"epsilon": epsilon, "do_wgridding": self.w_term, "nthreads": threads, "flip_w": True}
        return {"uvw": self.uvw_m, "freq": self.freq_hz} | pixels | how

    def directions(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """(l, m, n - 1) of some pixels."""
        l, m = ((np.ravel(index) - self.size // 2) * self.cell_rad for index in (x, y))
        l, m = l + self.centre[0], m + self.centre[1]
        squares = (l * l + m * m) * self.w_term
        return np.stack([l, m, -squares / (1 + np.sqrt(1 - squares))], 1)

    def direct_image(self, vis: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        directions = self.directions(x, y)
        sums = _direct_sum(self.uvw_m, self.freq_hz / C, vis, directions)
        return (sums / (1 + directions[:, 2])).reshape(np.shape(x))

    def direct_vis(self, x: np.ndarray, y: np.ndarray, rows: slice) -> np.ndarray:
        """Of sources of 1 Jy at some pixels."""
        directions = self.directions(x, y)
        turns = (self.uvw_m[rows] @ directions.T)[:, None] * (self.freq_hz / C)[:, None]
        return np.exp(-2j * np.pi * turns) @ (1 / (1 + directions[:, 2]))


@numba.njit(parallel=True)
def _direct_sum(uvw_m: Any, per_metre: Any, vis: Any, directions: Any) -> Any:
    """The channels must be evenly spaced: the sum over them is a polynomial in one phasor."""
    sums = np.zeros(len(directions))
    spacing = (per_metre[-1] - per_metre[0]) / max(len(per_metre) - 1, 1)
    for pixel in numba.prange(len(directions)):
        l, m, depth = directions[pixel]
        for row in range(len(uvw_m)):
            path = 2j * np.pi * (uvw_m[row, 0] * l + uvw_m[row, 1] * m + uvw_m[row, 2] * depth)
            step, value = np.exp(path * spacing) if spacing else 0j, 0j
            for channel in range(len(per_metre) - 1, -1, -1):
                value = value * step + vis[row, channel]
            sums[pixel] += (value * np.exp(path * per_metre[0])).real
    return sums


def relative_error(got: np.ndarray, want: np.ndarray) -> float:
    return float(np.linalg.norm(got - want) / np.linalg.norm(want))


def timed(call: Callable[[], Any], repeats: int = 3, patience_s: float = 4) -> tuple[float, Any]:
    """The best time of some calls, and a result. A long call is not repeated."""
    times: list[float] = []
    while len(times) < repeats and sum(times) < patience_s:
        result = None  # freed first, as a caller in a loop would
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return min(times), result


#: antennas in the core and in the tail, their radii (m), latitude and declination (deg),
#: hour angles (h), channels (MHz), pixels, and their size (arcsec)
_ARRAYS = {
    "mwa": ((51, 77), (50, 1500), (-26.7, -55), (1, 1.033, 28), (139, 169, 32), 4096, 30),
    "meerkat": ((44, 20), (500, 4000), (-30.7, -45), (-4, 4, 200), (1200, 1400, 64), 4096, 2),
    "ska-low": ((230, 282), (500, 10_000), (-26.8, -45), (-2, 2, 8), (140, 150, 8), 8192, 5),
    "facet": ((46, 16), (1500, 40_000), (52.9, 48), (-3, 3, 400), (140, 142, 10), 2048, 1.5),
    "lofar": ((46, 16), (1500, 20_000), (52.9, 48), (0, 0.9933, 448), (140, 143, 32), 4096, 3),
    "all-sky": ((246, 106), (100, 1200), (37.2, 37.1), (0, 0, 1), (55, 59.6, 48), 4096, 100.7),
    "flagged": ((44, 20), (500, 4000), (-30.7, -45), (2, 2.167, 300), (1200, 1250, 32), 4096, 1.5),
    "double": ((44, 20), (500, 4000), (-30.7, -45), (-4, 4, 200), (1200, 1300, 16), 4096, 1.5),
    "tight": ((133, 33), (300, 750), (-26.8, -45), (-2, 2, 24), (100, 110, 5), 1024, 80),
    "band": ((44, 20), (500, 4000), (-30.7, -45), (1, 2, 450), (1280, 1387, 120), 10240, 1.1),
    "dense": ((1320, 330), (3000, 4500), (39.5, 10), (0.4, 0.4, 1), (1350, 1353, 20), 8750, 1.8),
    "cube": ((44, 20), (500, 4000), (-30.7, -45), (-4, 4, 100), (1400, 1410, 48), 512, 2),
    "mwa-dumps": ((51, 77), (50, 1500), (-26.7, 5), (1, 1.008, 8), (139, 169, 24), 2400, 45),
    "meerkat-dumps": ((44, 20), (500, 4000), (-30.7, -45), (3, 3.02, 8), (900, 1650, 256), 4680, 1),
}
_OPTIONS: dict[str, dict[str, Any]] = {
    "facet": {"centre": (0.04, -0.033)},
    "flagged": {"flagged": 0.25},
    "double": {"epsilon": 1e-7, "flagged": 0.1},
    "tight": {"epsilon": 1e-11},
    "band": {"epsilon": 5e-5, "flagged": 0.2},
    "cube": {"flagged": 0.1, "series": (1, 48)},
    "mwa-dumps": {"series": (8, 1)},
    "meerkat-dumps": {"flagged": 0.2, "series": (8, 1)},
}


def workload(name: str) -> Workload:
    if name.startswith("paper"):
        sky, size = simulate.observe(), 2048 if name == "paper-small" else 16384
        return Workload(sky.uvw_m, sky.freq_hz, size, 60 * 2048 / size * ARCSEC)
    if name == "small":
        return replace(workload("paper-small").every(50), size=256)
    if name == "no-w":
        return replace(workload("meerkat"), w_term=False)
    if name == "far-facet":
        return replace(workload("mwa"), size=1024, cell_rad=20 * ARCSEC, centre=(-0.3, 0.22))
    (core, tail), (inner_m, outer_m), angles, hours, band, size, arcsec = _ARRAYS[name]
    rng = np.random.default_rng(0)
    radii = np.r_[inner_m * rng.power(2, core), np.geomspace(inner_m, outer_m, tail)]
    pads = radii * np.exp(2j * np.pi * rng.random(len(radii)))
    uvw_m = simulate.track(pads, np.linspace(*hours), *angles)
    if name == "flagged":  # a writer has left out one row in twenty
        uvw_m = uvw_m[rng.random(len(uvw_m)) > 0.05]
    return Workload(
        uvw_m, np.linspace(*band) * 1e6, size, arcsec * ARCSEC, **_OPTIONS.get(name, {})
    )

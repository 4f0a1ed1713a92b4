"""`predict_sources` beside codex-africanus's `wsclean_predict`, which is crystalball's engine.

python -m examples.benchmarks.sources [FOLDER]

Both have two threads. The peer's time grows with the rows, so it is timed on some of them.
"""

import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from africanus.rime import wsclean_predict
from matplotlib.figure import Figure

from examples.workloads import relative_error, timed, workload
from rascil_hankel import predict_sources

COUNTS = 10, 100, 1000, 10_000, 100_000
PEER_TERMS = 1e8  # sources x samples


def race(name: str, count: int) -> tuple[float, float, float]:
    """Our seconds, the peer's, and the difference. The sources are points with curved spectra."""
    job, rng = workload(name).every(4), np.random.default_rng(count)
    lm = rng.uniform(-0.47, 0.47, (count, 2)) * job.size * job.cell_rad
    flux, terms = 0.01 / rng.uniform(1e-3, 1, count), rng.normal([-0.7, 0], [0.4, 0.1], (count, 2))
    middle_hz = job.freq_hz.mean()
    x = np.log(job.freq_hz / middle_hz)  # the peer's logarithm is the natural one
    spectra = flux[:, None] * np.exp(terms @ [x, x * x])
    ours = partial(predict_sources, -job.uvw_m, job.freq_hz, lm, spectra, threads=2)
    seconds, vis = timed(ours, 2, 60)

    sky = lm, np.full(count, "POINT"), flux, terms, np.ones(count, bool), np.full(count, middle_hz)
    rows = slice(None, None, int(count * job.samples / PEER_TERMS) + 1)

    def peer(uvw_m: np.ndarray) -> np.ndarray:
        return wsclean_predict(uvw_m.copy(), *sky, np.zeros((count, 3)), job.freq_hz)[..., 0]

    peer(job.uvw_m[:1])
    with ThreadPoolExecutor(2) as pool:
        halves = np.array_split(job.uvw_m[rows], 2)
        peer_s, want = timed(lambda: np.concatenate(list(pool.map(peer, halves))), 1)
    return seconds, peer_s * len(vis) / len(want), relative_error(vis[rows], want)


if __name__ == "__main__":
    figure = Figure((6, 3.8), layout="constrained")
    axes = figure.subplots()
    for name, style in ("mwa", "o-"), ("meerkat", "s--"):
        seconds, peer_s, errors = np.transpose([race(name, count) for count in COUNTS])
        for row in zip(COUNTS, seconds, peer_s, peer_s / seconds, errors, strict=True):
            print(name, "{}: {:.2f} s against {:.1f}, {:.0f} times; {:.0e} apart".format(*row))
        axes.loglog(COUNTS, seconds, style, color="C0", label=f"rascil-hankel, {name}")
        axes.loglog(COUNTS, peer_s, style, color="C1", label=f"codex-africanus, {name}")
    axes.set(xlabel="sources", ylabel="time (s)")
    axes.legend()
    figure.savefig(Path(*sys.argv[1:2], "sources.png"), dpi=100)

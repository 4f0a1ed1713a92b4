"""A seeded search for calls on which we are slower than ducc0, at the same epsilon.

python -m examples.benchmarks.cliffs [--calls N] [--seed N] [--only NUMBER ...]

CPU time on one thread, the least of three calls. Each has new uvw, so no plan is kept.
"""

import argparse
import time
from typing import Any

import ducc0.wgridder.experimental as peer
import numpy as np

from examples.workloads import C
from rascil_hankel import simulate
from rascil_hankel.wgridder import experimental as ours

ALLOWANCE_S, ALLOWED_SHARE = 1.5e-3, 0.1
MOST_SAMPLES = 400_000


def rows(rng: np.random.Generator, channels: int) -> tuple[np.ndarray, str]:
    antennas = rng.choice([3, 7, 27, 64, 128])
    baselines = antennas * (antennas - 1) // 2
    times = min(rng.choice([1, 10, 100, 5000]), MOST_SAMPLES // (baselines * channels) or 1)
    pads = np.geomspace(20, 3000, antennas) * np.exp(2j * np.pi * rng.random(antennas))
    hours = 1 + np.arange(times) * min(rng.choice([2, 60]) / 3600, 8 / times)
    uvw = simulate.track(pads, hours, -30, rng.uniform(-70, 0))
    order = rng.choice(["by time", "by baseline", "shuffled", "with gaps"])
    if order == "by baseline":
        uvw = uvw.reshape(times, -1, 3).swapaxes(0, 1).reshape(-1, 3)
    elif order == "shuffled":
        uvw = rng.permutation(uvw)
    elif order == "with gaps":
        uvw = uvw[np.r_[True, rng.random(len(uvw) - 1) > 0.1]]
    return uvw, f"{antennas} antennas x {times} times {order}"


def make_call(rng: np.random.Generator) -> tuple[dict[str, Any], tuple[int, int], np.ndarray, str]:
    """The arguments of both directions, the image's shape, the visibilities, and a description."""
    channels = int(rng.choice([1, 4, 32]))
    uvw, about = rows(rng, channels)
    shape = [(32, 32), (128, 128), (512, 512), (32, 1024), (768, 48)][rng.integers(5)]
    half_field, centre = [(0.005, 0), (0.05, 0), (0.25, 0), (0.02, 0.4), (0.7, 0)][rng.integers(5)]
    cell, epsilon = 2 * half_field / max(shape), float(rng.choice([1e-2, 1e-4, 1e-4, 1e-7, 1e-11]))
    freq = np.linspace(1, 1 + rng.choice([0.01, 0.3]), channels) * C
    uvw = uvw * 0.4 * C / (np.abs(uvw[:, :2]).max() * cell * freq.max())
    call = {"uvw": uvw, "pixsize_x": cell, "pixsize_y": cell, "center_x": centre}
    call |= {"epsilon": epsilon, "do_wgridding": bool(rng.random() < 0.75), "nthreads": 1}
    samples: Any = len(uvw), channels
    if lists := min(rng.choice([0, 0, 0, 5, 300]), len(uvw)):
        lengths, of_row = rng.integers(1, channels + 1, lists), rng.integers(0, lists, len(uvw))
        call["freqlist_freqs"] = np.concatenate([np.linspace(*freq[[0, -1]], n) for n in lengths])
        call |= {"freqlist_id": of_row.astype("u8"), "freqlist_nfreqs": lengths.astype("u8")}
        samples = (lengths[of_row].sum(),)
    else:
        call["freq"] = freq
    vis = rng.normal(size=(*samples, 2)).view(complex)[..., 0]
    zeros = rng.choice([0, 0, 0, 0.95])
    vis[1:][rng.random(len(vis) - 1) < zeros] = 0
    about += f", {channels} channels in {lists} lists, {shape} pixels of half-field {half_field}"
    about += f" at {centre}, epsilon {epsilon:g}, w-term {call['do_wgridding']}, {zeros:.0%} zeros"
    return call, shape, vis.astype("c8" if epsilon > 1e-5 else "c16"), about


def race(name: str, call: dict[str, Any], rng: np.random.Generator) -> np.ndarray:
    """Our seconds and ducc0's."""
    name += "_bda" * ("freq" not in call)
    seconds = np.empty((3, 2))
    for repeat in seconds:
        uvw = call["uvw"] * (1 - 1e-3 * rng.random())
        for column, module in enumerate((ours, peer)):
            start = time.process_time()
            getattr(module, name)(**call | {"uvw": uvw})
            repeat[column] = time.process_time() - start
    return seconds.min(0)


def loses(ours_s: Any, peer_s: Any) -> Any:
    return (ours_s > peer_s + ALLOWANCE_S) & (ours_s > peer_s * (1 + ALLOWED_SHARE))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--calls", type=int, default=150)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", type=int, nargs="+")
    args, results = parser.parse_args(), []
    for number in args.only or range(args.calls):
        rng = np.random.default_rng([args.seed, number])
        call, shape, vis, about = make_call(rng)
        invert = {"vis": vis, "npix_x": shape[0], "npix_y": shape[1]}
        predict = {"dirty": rng.normal(size=shape).astype(vis.real.dtype)}
        for name, data in ("vis2dirty", invert), ("dirty2vis", predict):
            results.append(seconds := race(name, call | data, rng))
            if loses(*seconds) or args.only:
                print(
                    "{} {}: {:.1f} ms against {:.1f}; {}".format(
                        number, name, *seconds * 1e3, about
                    )
                )
    own, theirs = np.transpose(results)
    worst = ((own - ALLOWANCE_S) / theirs).max()
    print(f"{loses(own, theirs).sum()} of {len(own)} calls lose both 1.5 ms and 10%")
    print(f"with that 1.5 ms taken off, the worst takes {worst:.1f} times as long as ducc0")
    print(
        f"the median gain is {np.median(theirs / own):.1f}; in all {theirs.sum() / own.sum():.1f}"
    )

"""Ten applications of pfb-imaging's own Hessian, with ducc0 and with its replacement."""

from functools import partial

import numpy as np
from pfb_imaging.operators.hessian import hessian_slice

import rascil_hankel
from examples.workloads import relative_error, timed, workload
from rascil_hankel import wgridder

if __name__ == "__main__":
    job = workload("double").every(2)
    extras, image = job.weights(np.float64), np.random.default_rng(0).normal(size=(2048, 2048))
    samples = {
        "uvw": job.uvw_m,
        "freq": job.freq_hz,
        "weight": extras["wgt"],
        "vis_mask": extras["mask"],
    }
    hessian = partial(hessian_slice, image, cell=job.cell_rad, nthreads=2, **samples)

    def ten_times() -> np.ndarray:
        return [hessian() for _ in range(10)][-1]

    theirs, want = timed(ten_times, 1)
    with rascil_hankel.replace("ducc0"):
        wgridder.set_cache_mb(0)
        hessian()  # compiles, and leaves no plan
        wgridder.set_cache_mb(None)
        ours, got = timed(ten_times, 1)
    print(f"{job.samples:,} samples: {ours:.1f} s, ducc0 {theirs:.1f} s: {theirs / ours:.1f} times")
    print(f"the results differ by {relative_error(got, want):.1e}")

"""Deconvolve a field of 23 degrees by conjugate gradients, with the w-term exact."""

import numpy as np
from scipy.sparse import identity, linalg

from rascil_hankel import Plan, simulate

observed, size = simulate.observe(times=30), 128
plan = Plan(observed.uvw_m / 6, observed.freq_hz, size, 0.4 / size, precision="double")
y, x = np.indices((size, size)) - size // 2
sky = np.exp(-((x - 40) ** 2 + (y + 35) ** 2) / 30) + 2 * np.exp(-(x**2 + y**2) / 8)
vis = plan.predict(sky)
weights = np.full(vis.shape, 1 / vis.size)

dirty = plan.invert(vis, weights)
# A little of the identity steadies the spatial frequencies that no baseline has measured.
hessian = plan.normal_operator(weights) + 1e-5 * linalg.aslinearoperator(identity(size**2))
model, _ = linalg.cg(hessian, dirty.ravel(), maxiter=100, atol=0)

for name, image in ("dirty", dirty * sky.max() / dirty.max()), ("deconvolved", model):
    error = np.linalg.norm(image.ravel() - sky.ravel()) / np.linalg.norm(sky)
    print(f"the {name} image differs from the sky by {error:.1%}")

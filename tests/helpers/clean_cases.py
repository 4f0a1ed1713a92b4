"""Seeded calls to RASCIL's minor cycles. As a script, it records the framework's answers."""

from importlib import import_module, util
from pathlib import Path

import numpy as np

RECORD = Path(__file__).parents[1] / "data" / "cleaners.npz"
CLEANERS = "hogbom", "hogbom_complex", "msclean", "msmfsclean"
RECORDED_SEEDS = range(6)


def framework():
    """Its module of cleaners, or None."""
    if util.find_spec("ska_sdp_func_python"):
        return import_module("ska_sdp_func_python.image.cleaners")
    if util.find_spec("rascil"):
        return import_module("rascil.processing_components.arrays.cleaners")
    return None


def observed(rng, shape, psf_shape, moments):
    """Dirty moments and PSF moments of points and a cloud, some on the very edge."""
    side = 2 * max(*shape, *psf_shape)
    offsets, fringes = np.linspace(-0.2, 0.2, 8), rng.normal(0, 0.09, (150, 2))
    axis = np.arange(side) - side // 2
    waves = [np.exp(2j * np.pi * (1 + x) * fringes[..., None] * axis) for x in offsets]
    psfs = np.array([(wave[:, 0].T @ wave[:, 1]).real / len(wave) for wave in waves])
    places = [(0, 0), (shape[0] - 1, shape[1] // 3), *rng.integers(0, shape, (6, 2))]
    places += list(np.clip(rng.normal(np.divide(shape, 2), 2, (12, 2)), 0, np.subtract(shape, 1)))
    dirty = rng.normal(0, 0.01, (len(offsets), *shape))
    for place in places:
        y, x = side // 2 - np.array(place, int)
        spectrum = rng.uniform(-0.5, 1) * (1 + offsets) ** rng.normal()
        dirty += spectrum[:, None, None] * psfs[:, y : y + shape[0], x : x + shape[1]]
    y, x = side // 2 - np.array(psf_shape) // 2
    psfs = psfs[:, y : y + psf_shape[0], x : x + psf_shape[1]]
    powers = offsets ** np.arange(2 * moments)[:, None] / len(offsets)
    return np.tensordot(powers[:moments], dirty, 1), np.tensordot(powers, psfs, 1)


def arguments(name, seed, largest=40):
    rng = np.random.default_rng([seed, CLEANERS.index(name)])
    shape, psf_shape = (tuple(rng.integers(16, largest, 2)) for _ in range(2))
    moments = int(rng.integers(1, 4)) if name == "msmfsclean" else 2
    dirty, psf = observed(rng, shape, psf_shape, moments)
    window = np.zeros(shape)
    window[2:, : shape[1] * 3 // 4] = 1 if "ms" in name else rng.uniform(0.5, 1)
    call = {
        "window": window if seed % 2 else None,
        "gain": rng.uniform(0.05, 0.7),
        "thresh": rng.choice([0, 0.1]),
        "niter": int(rng.choice([1, 30, 150])),
        "fracthresh": rng.choice([0, 0.01, 0.3]),
    }
    if name == "hogbom":
        return call | {"dirty": dirty[0], "psf": psf[0]}
    if name == "hogbom_complex":
        psfs = dict.fromkeys(["psf_q", "psf_u"], 2 * psf[0])
        return call | psfs | {"dirty_q": dirty[0], "dirty_u": 20 * dirty[1]}
    call["scales"] = [[0], [0, 3, 10], [4.5, 0], [0, 1, 6]][rng.integers(4)]
    call["sensitivity"] = rng.uniform(0.3, 1, shape) if seed % 4 > 1 else None
    if name == "msclean":
        return call | {"dirty": dirty[0], "psf": 3 * psf[0]}
    if seed % 4 == 3:
        call["sensitivity"] = rng.uniform(-1, 1, dirty.shape)
    findpeak = ["RASCIL", "CASA", "Algorithm1"][seed % 3]
    return call | {"dirty": dirty, "psf": 3 * psf, "findpeak": findpeak}


if __name__ == "__main__":
    answers = {
        f"{name}-{seed}": getattr(framework(), name)(**arguments(name, seed, 24))
        for name in CLEANERS
        for seed in RECORDED_SEEDS
    }
    np.savez_compressed(RECORD, **answers)

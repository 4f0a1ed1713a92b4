"""Handlers that answer the framework's calls to its minor cycles and its restoring."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from inspect import BoundArguments
from typing import Any

import numpy as np

from rascil_hankel.cleaners.convolution import convolve_wrapped
from rascil_hankel.cleaners.twins import greedy, multiscale, points
from rascil_hankel.compiled.threads import serial_blas
from rascil_hankel.core.arrays import Array
from rascil_hankel.framework import guard

_ROUNDING = 1e-9  # of an image's peak
_LOG_PREFIX = "prefix"  # an argument that affects only the framework's log
_RESTORING = {"normalize_kernel": False, "allow_huge": True, "boundary": "wrap"}


def _answer(twin: Callable[..., Any], original: Any, call: BoundArguments) -> Any:
    known = set(inspect.signature(twin).parameters)
    if guard.takes_only(original, set(call.arguments), known | {_LOG_PREFIX}):
        call.apply_defaults()
        given = {name: value for name, value in call.arguments.items() if name in known}
        options = {name: given.get(name) is not None for name in ("window", "sensitivity")}
        findpeak = str(given.get("findpeak"))
        trial = partial(_agree, twin, original, options, findpeak)
        with suppress(*guard.FAULTS), serial_blas():
            if guard.passes(original, (*options.values(), findpeak), trial):
                return twin(**given)
    return original(*call.args, **call.kwargs)


hogbom = partial(_answer, points.hogbom)
hogbom_complex = partial(_answer, points.hogbom_complex)
msclean = partial(_answer, multiscale.msclean)
msmfsclean = partial(_answer, multiscale.msmfsclean)


def _agree(twin: Any, original: Any, options: dict[str, bool], findpeak: str) -> bool:
    """On two small cleans: one has an odd PSF and ends at `niter`, and one meets its threshold."""
    parameters = inspect.signature(twin).parameters
    for psf_side, limits in (
        (15, {"niter": 8, "thresh": 0.0, "fracthresh": 0.0}),
        (16, {"niter": 100, "thresh": 0.1, "fracthresh": 0.55}),
    ):
        inputs = _trial_inputs(psf_side, has_moments="findpeak" in parameters)
        inputs |= limits | {"findpeak": findpeak, "gain": 0.2, "scales": [0, 4]}
        inputs |= {name: None for name, is_given in options.items() if not is_given}
        inputs = {name: inputs[name] for name in parameters}
        if not _are_close(twin(**inputs), original(**inputs)):
            return False
    return True


def _trial_inputs(psf_side: int, has_moments: bool) -> dict[str, Any]:
    rng, shape = np.random.default_rng(0), (20, 24)
    squares = (np.arange(psf_side) - psf_side // 2) ** 2
    psf = np.exp(-(squares[:, None] + 2 * squares) / 4)
    dirty = rng.normal(size=(2, *shape)) + 3 * np.cos(np.arange(shape[1]) / 2)
    window = np.ones(shape)
    window[:, 9:15] = 0
    return {
        "dirty": dirty if has_moments else dirty[0],
        "psf": np.multiply.outer([1, 0.1, 0.5, 0.1], psf) if has_moments else psf,
        "dirty_q": dirty[0],
        "dirty_u": dirty[1],
        "psf_q": psf,
        "psf_u": psf,
        "window": window,
        "sensitivity": rng.uniform(0.3, 1, shape),
    }


def _are_close(ours: tuple[Array, ...], theirs: tuple[Array, ...]) -> bool:
    return all(
        mine.shape == other.shape and np.abs(mine - other).max() <= _ROUNDING * np.abs(other).max()
        for mine, other in zip(ours, theirs, strict=True)
    )


def convolve_fft(original: Any, call: BoundArguments) -> Any:
    """Astropy's function, as the framework calls it to restore. Each release scales the result."""

    def agree() -> bool:
        rng = np.random.default_rng(0)
        image, kernel = rng.random((8, 11)), rng.random((5, 7))
        theirs = original(image, kernel, **_RESTORING)
        return _are_close((convolve_wrapped(image, kernel),), (theirs,))

    options = dict(call.arguments)
    image, kernel = options.pop("array", None), options.pop("kernel", None)
    kernel = getattr(kernel, "array", kernel)
    if options == _RESTORING:
        with suppress(*guard.FAULTS):
            greedy.require_images(2, image, kernel)
            fits = np.less_equal(kernel.shape, image.shape).all() and abs(kernel.sum()) > 1e-6
            if fits and guard.passes(original, None, agree):
                return convolve_wrapped(np.asarray(image, float), np.asarray(kernel, float))
    return original(*call.args, **call.kwargs)

"""Our speed inside RASCIL 0.7, beside its own. docs/rascil.md reports the results.

python -m examples.benchmarks.in_rascil [SECTION ...]
"""

import sys
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
from rascil import processing_components as rascil
from rascil.data_models import PolarisationFrame
from rascil.processing_components.griddata.kernels import create_awterm_convolutionfunction

import rascil_hankel
from examples import pipeline
from examples.workloads import relative_error, timed
from rascil_hankel.tuned.design import shared_design

stock = import_module("rascil.processing_components.griddata.gridding")
dispatch = import_module("rascil.processing_components.imaging.imaging")


def beside_stock(name: str, swap: str, call: Callable[[], Any]) -> None:
    theirs = timed(call, 3, 3)[0]
    with rascil_hankel.replace(swap):
        ours = timed(call, 5, 30)[0]
    print(f"{name}: {ours:.3f} s, stock {theirs:.2f} s: {theirs / ours:.0f} times")


def functions(vis: Any, empty: Any) -> None:
    options = pipeline.kernels(vis)
    beams = {
        "no": None,
        "a round": options["make_pb"],
        "an offset": partial(options["make_pb"], use_local=True),
    }
    for name, beam in beams.items():
        make = partial(create_awterm_convolutionfunction, empty, **options | {"make_pb": beam})
        beside_stock(f"kernels with {name} beam", "awprojection", make)
    arguments = (
        vis,
        rascil.create_griddata_from_image(empty),
        rascil_hankel.HankelGcfCf(**options)(empty)[1],
    )
    beside_stock(
        "grid", "awprojection", partial(stock.grid_blockvisibility_to_griddata, *arguments)
    )
    beside_stock(
        "degrid", "awprojection", partial(stock.degrid_blockvisibility_from_griddata, *arguments)
    )
    long = observe(vis, 25, 4, 750)
    print(f"weighting {long['vis'].size:,} samples")
    for scheme in "uniform", "robust":

        def weigh(scheme: str = scheme) -> None:
            long["imaging_weight"].data[...] = 1
            rascil.weight_visibility(long, empty, scheme)

        beside_stock(scheme, "weighting", weigh)


def cleaners(vis: Any, empty: Any) -> None:
    """On one thread, with their set-up. The sky is the pipeline's, or only noise."""
    stock_cleaners = import_module("rascil.processing_components.arrays.cleaners")
    with rascil_hankel.register():
        sky, whole_psf = (
            dispatch.invert_blockvisibility(vis, empty, dopsf, context="hankel")[0]["pixels"].data[
                0, 0
            ]
            for dopsf in (False, True)
        )
    noise = np.random.default_rng(0).normal(size=sky.shape)
    moments = (np.linspace(-0.1, 0.1, 8) ** np.arange(8)[:, None]).mean(1)[:, None, None]
    for title, image, psf, niter in [
        ("a sky, a PSF of 512", sky, whole_psf[256:768, 256:768], 300),
        ("noise, a whole PSF", noise, whole_psf, 300),
        ("a sky, 10 iterations", sky, whole_psf[256:768, 256:768], 10),
        ("128 pixels", sky[:128, :128], whole_psf[448:576, 448:576], 300),
    ]:
        rules, scales = (0.1, 0.0, niter), [0, 3, 10]
        terms = moments[:3] * image + 1e-3 * moments[2] * image[::-1], moments[:6] * psf
        for name, arguments in {
            "hogbom": (image, psf, None, *rules, 0.0),
            "hogbom_complex": (image, image[::-1], psf, psf, None, *rules, 0.0),
            "msclean": (image, psf, None, None, *rules, scales, 0.0),
            "msmfsclean": (*terms, None, None, *rules, scales[:2], 0.0),
        }.items():
            call = partial(getattr(stock_cleaners, name), *arguments)
            beside_stock(f"{name}, {title}", "clean", call)


def observe(like: Any, times: int, channels: int, radius_m: float) -> Any:
    return rascil.create_blockvisibility(
        rascil.create_named_configuration("LOWBD2", rmax=radius_m),
        np.linspace(-0.6, 0.6, times),
        1e8 + 5e5 * np.arange(channels),
        like.phasecentre,
        channel_bandwidth=np.full(channels, 5e5),
        polarisation_frame=PolarisationFrame("stokesI"),
    )


def cube(vis: Any, _: Any) -> None:
    """No plan and no design is kept from one call to the next."""
    data = observe(vis, 15, 16, 100)
    data["vis"].data[...] = 1
    model = rascil.create_image_from_visibility(data, npixel=256, cellsize=5e-4, nchan=16)
    model["pixels"].data[...] = 1
    print(f"16 planes of 256 pixels, each with {data['vis'].size // 16:,} samples")
    with rascil_hankel.register(rascil_hankel.HankelWProjection(cache_mb=0)):
        for function in dispatch.invert_blockvisibility, dispatch.predict_blockvisibility:
            for epsilon in 1e-4, 1e-12:

                def call(context: str, function: Any = function, epsilon: float = epsilon) -> None:
                    shared_design.cache_clear()
                    function(data, model, context=context, epsilon=epsilon, threads=2)

                ours, theirs = (timed(partial(call, c), 5, 60)[0] for c in ("hankel", "ng"))
                times = f"{ours:.3f} s, ng {theirs:.3f} s: {theirs / ours:.1f} times"
                print(f"{function.__name__} at {epsilon:g}: {times}")


def pipelines(vis: Any, empty: Any) -> None:
    clean = partial(pipeline.clean, vis, empty, threads=2)

    def restored(name: str, call: Callable[[], Any], want: Any, repeats: int = 2) -> Any:
        seconds, (_, image) = timed(call, repeats, 60)
        pixels = image["pixels"].data
        print(
            f"{name}: {seconds:.1f} s"
            + ("" if want is None else f", differs by {relative_error(pixels, want):.1e}")
        )
        return pixels

    want = restored("ng", partial(clean, "ng"), None, 1)
    restored("ng at 1e-5", partial(clean, "ng", epsilon=1e-5), want)
    with rascil_hankel.register():
        restored("hankel", partial(clean, "hankel"), want)
    with_beam = partial(pipeline.clean_with_beam, vis, empty)
    want = restored("awprojection", with_beam, None, 1)
    with rascil_hankel.replace("awprojection"):
        restored("replaced", with_beam, want)


def dynamic_range(vis: Any, empty: Any) -> None:
    """What a perfect model of 100 Jy leaves in a residual image without noise."""
    sky = empty.copy(deep=True)
    sky["pixels"].data[0, 0, 700, 300] = 100
    exact = dispatch.predict_blockvisibility(vis, sky, context="ng")["vis"].data
    for epsilon in 1e-4, 1e-5, 1e-7, 1e-9:
        gridder = rascil_hankel.HankelWProjection(epsilon)
        residual = gridder.predict(vis, sky)
        residual["vis"].data -= exact
        pixels = gridder.invert(residual, empty)[0]["pixels"].data
        print(f"epsilon {epsilon:g}: peak {np.abs(pixels).max():.1e} Jy, rms {pixels.std():.1e} Jy")


if __name__ == "__main__":
    observed = pipeline.observe()
    sections = {f.__name__: f for f in (functions, cleaners, cube, pipelines, dynamic_range)}
    print(f"{observed[0]['vis'].size:,} samples")
    for section in sys.argv[1:] or sections:
        sections[section](*observed)

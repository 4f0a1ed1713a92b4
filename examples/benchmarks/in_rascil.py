"""Our speed inside RASCIL 0.7, beside its own. docs/rascil.md reports the results."""

from functools import partial
from importlib import import_module
from unittest import mock

import numpy as np
from rascil.processing_components import create_griddata_from_image
from rascil.processing_components.griddata.kernels import create_awterm_convolutionfunction

import rascil_hankel
from examples import pipeline
from examples.workloads import relative_error, timed

stock = import_module("rascil.processing_components.griddata.gridding")
dispatch = import_module("rascil.processing_components.imaging.imaging")

if __name__ == "__main__":
    vis, empty = pipeline.observe()
    largest_w = np.abs(vis["uvw"].data[..., 2]).max() / 3
    frame = empty.image_acc.polarisation_frame
    kernels = {"nw": 100, "wstep": largest_w / 48, "support": 32, "polarisation_frame": frame}
    print(f"{vis['vis'].size:,} samples, |w| to {largest_w:.0f} wavelengths")

    gcf, cf = rascil_hankel.create_hankel_convolutionfunction(empty, **kernels)
    grid = create_griddata_from_image(empty)
    for name, functions, arguments, options in (
        (
            "kernels",
            (rascil_hankel.create_hankel_convolutionfunction, create_awterm_convolutionfunction),
            (empty,),
            kernels,
        ),
        (
            "grid",
            (rascil_hankel.grid_visibility_to_griddata, stock.grid_blockvisibility_to_griddata),
            (vis, grid, cf),
            {},
        ),
        (
            "degrid",
            (
                rascil_hankel.degrid_visibility_from_griddata,
                stock.degrid_blockvisibility_from_griddata,
            ),
            (vis, grid, cf),
            {},
        ),
    ):
        ours, theirs = (timed(partial(f, *arguments, **options), 5, 30)[0] for f in functions)
        print(f"{name}: {ours:.3f} s, stock {theirs:.2f} s: {theirs / ours:.0f} times")

    rascil_hankel.register()
    clean, want = partial(pipeline.clean, vis, empty, threads=2), None
    gcfcf = rascil_hankel.HankelGcfCf(**kernels)
    for name, call in {
        "ng": partial(clean, "ng"),
        "ng at 1e-5": partial(clean, "ng", epsilon=1e-5),
        "awprojection": partial(clean, "awprojection", gcfcf=gcfcf),
        "hankel": partial(clean, "hankel"),
    }.items():
        # RASCIL sends every residual image to "ng", unless the context is one of ours.
        detour = (
            partial(dispatch.invert_awprojection, gcfcf=gcfcf)
            if name == "awprojection"
            else dispatch.invert_ng
        )
        with mock.patch.object(dispatch, "invert_ng", detour):
            seconds, (_, restored) = timed(call, 2, 60)
        want = restored["pixels"].data if want is None else want
        error = relative_error(restored["pixels"].data, want)
        print(f"{name}: {seconds:.1f} s, differs from ng by {error:.1e}")

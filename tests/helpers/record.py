"""Record the installed framework's answers into tests/data: run this file as a script."""

import numpy as np
import real_framework as real
import recorded
from astropy.utils import iers

from rascil_hankel.framework import datasets


def answers(rng, vis, image):
    found = recorded.flatten("vis", vis) | recorded.flatten("image", image)
    found |= {"phasecentre": [real.RA_DEG, real.DEC_DEG], "refpixel": image.attrs["refpixel"]}
    for name, dopsf in ("dirty", False), ("psf", True):
        result, found["sumwt"] = real.invert(vis, image, dopsf, context="ng", epsilon=1e-11)
        found[name] = result["pixels"].data.astype(np.float32)
    found["predicted"] = real.predict(vis, image, context="ng", epsilon=1e-11)["vis"].data
    if image["pixels"].shape[1] == 1:
        cf = real.convolutionfunction(rng, image, nw=4, wstep=40, oversampling=3, support=10)
        grid, found["grid_sumwt"] = real.stock_grid(vis, real.create_griddata_from_image(image), cf)
        found |= recorded.flatten("cf", cf) | recorded.flatten("grid", grid)
        found["degridded"] = real.stock_degrid(vis, grid, cf)["vis"].data
    return found


def weights(rng):
    """Each kind, on a cube whose grid some samples miss, if the framework allows that."""
    vis, image = (
        real.visibility(rng, "linearnp", 3, 6, real.WEIGHTED_UVW_M),
        real.image(rng, "linearnp", 2, shape=(16, 16)),
    )
    vis["weight"].data[...] = rng.uniform(1, 3, vis["vis"].shape)
    found = recorded.flatten("vis", vis) | recorded.flatten("image", image)
    grid, sumwt = real.stock_grid_weights(vis, real.create_griddata_from_image(image))
    found |= recorded.flatten("grid", grid) | {"sumwt": sumwt}
    found = {key: np.array(value) for key, value in found.items()}
    for weighting in "uniform", "robust":
        own = datasets.copy_with(vis, "vis", vis["vis"].data)
        found[weighting] = real.stock_reweight(own, grid, weighting, -0.5).imaging_weight.data
    return found | {"phasecentre": [real.RA_DEG, real.DEC_DEG], "refpixel": image.attrs["refpixel"]}


def beam_kernels(rng):
    """The stock maker's, for an elliptical beam that is turned and has another reference pixel."""
    from rascil.processing_components.griddata.kernels import create_awterm_convolutionfunction

    def make_pb(template):
        template = template.copy(deep=True)
        template["pixels"].data[...] = recorded.elliptical_beam(template)
        template.attrs["refpixel"] = template.attrs["refpixel"] - [1, 2, 0, 0]
        return template

    image = real.image(rng, "stokesI", 2)
    frame = image.image_acc.polarisation_frame
    gcf, cf = create_awterm_convolutionfunction(
        image, make_pb, polarisation_frame=frame, **recorded.BEAM_KERNELS
    )
    cf["pixels"].data = cf["pixels"].data.astype(np.complex64)
    found = (
        recorded.flatten("image", image) | recorded.flatten("cf", cf) | {"gcf": gcf["pixels"].data}
    )
    return found | {"phasecentre": [real.RA_DEG, real.DEC_DEG], "refpixel": image.attrs["refpixel"]}


if __name__ == "__main__":
    iers.conf.auto_download = False
    rng, arrays = np.random.default_rng(7), {}
    for case, (frame, *image) in recorded.CASES.items():
        found = answers(
            rng, real.visibility(rng, frame, uvw_m=real.STOCK_UVW_M), real.image(rng, *image)
        )
        arrays |= {f"{case}:{key}": value for key, value in found.items()}
    extras = {"weights": weights} | ({} if real.GENERATION == "sdp" else {"beam": beam_kernels})
    for case, make in extras.items():
        arrays |= {f"{case}:{key}": value for key, value in make(rng).items()}
    np.savez_compressed(recorded.FOLDER / f"{real.GENERATION}.npz", **arrays)

"""Record the installed framework's answers into tests/data: run this file as a script."""

import numpy as np
import real_framework as real
import recorded
from astropy.utils import iers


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


if __name__ == "__main__":
    iers.conf.auto_download = False
    rng, arrays = np.random.default_rng(7), {}
    for case, (frame, *image) in recorded.CASES.items():
        found = answers(
            rng, real.visibility(rng, frame, uvw_m=real.STOCK_UVW_M), real.image(rng, *image)
        )
        arrays |= {f"{case}:{key}": value for key, value in found.items()}
    np.savez_compressed(recorded.FOLDER / f"{real.GENERATION}.npz", **arrays)

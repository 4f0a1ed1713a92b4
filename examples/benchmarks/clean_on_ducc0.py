"""`rascil-hankel clean` with ducc0's gridder in place of ours, and all else the same.

python -m examples.benchmarks.clean_on_ducc0 my.ms [its flags]

It is for one window and one polarisation. As elsewhere, ducc0 is asked for ten times our epsilon.
"""

import sys
from typing import Any
from unittest import mock

import numpy as np
from ducc0 import wgridder

from rascil_hankel.cli.main import main
from rascil_hankel.imaging.operators import gridded as operator


class DuccPlan:
    nbytes = 0

    def __init__(
        self, uvw_m: Any, freq_hz: Any, shape: Any, cell_rad: Any, settings: Any, **rest: Any
    ) -> None:
        self._size = {"npix_x": shape[0], "npix_y": shape[1]}
        self._call = {"uvw": uvw_m, "freq": freq_hz, "mask": rest["mask"].view(np.uint8)}
        self._call |= {"pixsize_x": cell_rad[0], "pixsize_y": cell_rad[1], "flip_w": True}
        self._call |= {"epsilon": 10 * settings.epsilon, "nthreads": settings.threads}
        self._call |= {"do_wgridding": True, "divide_by_n": False}

    def invert(self, vis: np.ndarray, weights: np.ndarray, out: Any = None) -> np.ndarray:
        call = self._size | self._call
        image = wgridder.vis2dirty(vis=vis[..., 0].copy(), wgt=weights[..., 0], **call)
        if out is not None:
            out[0] = image
        return image[None]

    def normal(self, model: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return self.invert(wgridder.dirty2vis(dirty=model[0], **self._call)[..., None], weights)


if __name__ == "__main__":
    with mock.patch.object(operator, "make_plan", DuccPlan):
        sys.exit(main(["clean", *sys.argv[1:]]))

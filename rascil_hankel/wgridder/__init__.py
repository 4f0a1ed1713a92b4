"""The functions of `ducc0.wgridder`, with its signatures and conventions.

    dirty[x, y] = Re sum wgt vis exp(+2 pi i (u l + v m - w (n - 1))) / n

at l = center_x + (x - npix_x // 2) pixsize_x, and likewise m. Without w-gridding, n = 1.
`sigma_min`, `sigma_max`, `allow_nshift`, `double_precision_accumulation`, `nu` and `nv` tune
ducc0 without changing what it computes. They are accepted, and the plan makes its own choices.
So is the `gpu=False` of older releases. The type of the data sets the precision.
"""

from rascil_hankel.wgridder import experimental as experimental
from rascil_hankel.wgridder.functions import dirty2ms, dirty2vis, ms2dirty, vis2dirty
from rascil_hankel.wgridder.kept_plans import set_cache_mb

__all__ = ["dirty2ms", "dirty2vis", "ms2dirty", "set_cache_mb", "vis2dirty"]

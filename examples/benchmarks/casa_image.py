"""Run by paper.py in CASA's Python: sky.uvfits to image.npy, by CASA's w-projection."""

import sys

import numpy as np
from casatasks import importuvfits, tclean
from casatools import image

# CASA pads by 1.2 and rounds its grid up, but scales the w-screen as if it had not rounded.
# So it gets a size whose padded grid needs no rounding, and the image is cut out of that.
size = int(sys.argv[1])
exact = next(n for n in (750, 1250, 2250) if n >= size)
margin = (exact - size) // 2

importuvfits("sky.uvfits", "sky.ms")
tclean(
    "sky.ms",
    imagename="sky",
    imsize=exact,
    cell=f"{sys.argv[2]}arcsec",
    gridder="wproject",
    wprojplanes=128,
    datacolumn="data",
    pblimit=-1,
    niter=0,
)
reader = image()
reader.open("sky.residual")
np.save("image.npy", reader.getchunk().squeeze()[margin:, margin:][:size, :size])
reader.close()

"""Run by reproduce_paper.py in CASA's Python: sky.uvfits to image.npy, by CASA's w-projection."""

import sys

import numpy as np
from casatasks import importuvfits, tclean
from casatools import image

importuvfits("sky.uvfits", "sky.ms")
tclean(
    "sky.ms",
    imagename="sky",
    imsize=int(sys.argv[1]),
    cell=f"{sys.argv[2]}arcsec",
    gridder="wproject",
    wprojplanes=128,
    datacolumn="data",
    pblimit=-1,
    niter=0,
)
reader = image()
reader.open("sky.residual")
np.save("image.npy", reader.getchunk().squeeze())
reader.close()

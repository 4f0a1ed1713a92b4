"""An image's size and scale, where the user has left them out."""

import math
from collections.abc import Iterable
from functools import partial
from operator import add

import numpy as np

from rascil_hankel.core.geometry import SPEED_OF_LIGHT_M_S
from rascil_hankel.core.spelling import Message
from rascil_hankel.formats.observation import Block
from rascil_hankel.imaging.reading.batches import read_samples
from rascil_hankel.imaging.reading.parts import blocks_of
from rascil_hankel.imaging.reading.selection import Selection
from rascil_hankel.imaging.reading.tally import Tally
from rascil_hankel.imaging.runners.local import Runner

_PIXELS_PER_FRINGE = 4
_DEFAULT_SIZE = 1024
_SIZE_RANGE = 64, 4096


def choose_geometry(
    selection: Selection, shape: tuple[int, int] | None, cell_rad: float | None, runner: Runner
) -> tuple[tuple[int, int], float]:
    """Four pixels to the finest fringe, over two primary beams."""
    if cell_rad is None:
        blocks = blocks_of(selection.windows, selection.bands)
        run = partial(runner.map_reduce, selection.observation)
        longest = run("sizing", partial(_longest_baseline, selection), max, blocks)
        if not longest:
            raise run("counting", partial(_tally, selection), add, blocks).nothing_left()
        asec = math.degrees(1 / (_PIXELS_PER_FRINGE * longest)) * 3600
        cell_rad = math.radians(float(f"{asec:.2g}") / 3600)
    if shape is None:
        dish_m = selection.observation.dish_m
        wavelength_m = SPEED_OF_LIGHT_M_S / selection.bands_hz()[0][0]
        beams_rad = 2 * wavelength_m / dish_m if dish_m else _DEFAULT_SIZE * cell_rad
        size = int(np.clip(16 * math.ceil(min(beams_rad, 2) / cell_rad / 16), *_SIZE_RANGE))
        shape = size, size
    return shape, cell_rad


def _tally(selection: Selection, blocks: Iterable[Block]) -> Tally:
    tally = Tally()
    if any(read_samples(selection, blocks, tally)):
        raise ValueError(
            Message("every baseline has zero length, so {scale} cannot be chosen: give it")
        )
    return tally


def _longest_baseline(selection: Selection, blocks: Iterable[Block]) -> float:
    longest = 0.0
    for _, samples in read_samples(selection, blocks, Tally()):
        per_metre = (samples.weights.any(2) * samples.per_metre).max(1)
        u, v, _ = samples.uvw_m[per_metre > 0].T
        longest = (np.hypot(u, v) * per_metre[per_metre > 0]).max(initial=longest)
    return float(longest)

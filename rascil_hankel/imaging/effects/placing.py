"""An instrument's facets and beam, placed on an image's pixels."""

import math
from typing import NamedTuple

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.pixel_grid import PixelGrid
from rascil_hankel.core.spelling import Message
from rascil_hankel.formats.faults import warn
from rascil_hankel.imaging.effects import polygons
from rascil_hankel.imaging.effects.coupling import Coupling
from rascil_hankel.imaging.effects.instrument import Instrument
from rascil_hankel.imaging.effects.mean_beam import BeamNodes
from rascil_hankel.imaging.effects.mosaic import Mosaic
from rascil_hankel.imaging.options.definitions import GriddingOptions

_FEATHER_SHARE = 0.01  # of the image's side
_LEAST_CELL = 8  # pixels


class Facets(NamedTuple):
    """Parts of an image, each of which the antennas see with gains of its own."""

    mosaic: Mosaic
    directions: Array  # [box, (RA, Dec)], of its gains
    instrument: Instrument
    coupling: Coupling


class Effects(NamedTuple):
    grid: PixelGrid
    facets: Facets | None = None
    cells: Facets | None = None  # each of which has a PSF of its own
    instrument: Instrument | None = None
    beam_nodes: BeamNodes | None = None

    @property
    def central_cell(self) -> int:
        assert self.cells
        width, height = self.grid.shape
        return int(self.cells.mosaic.labels[height // 2, width // 2])


def effects_on(
    grid: PixelGrid,
    instrument: Instrument,
    coupling: Coupling,
    options: GriddingOptions,
    highest_hz: float,
) -> Effects:
    feather = options.feather_size
    if feather is None:
        feather = math.ceil(_FEATHER_SHARE * math.sqrt(math.prod(grid.shape)))
    facets = facets_on(grid, instrument, coupling, min(feather, max(grid.shape)))
    cells = None
    if "cell-psfs" in options.kinds:
        cells = _cells(grid, instrument, coupling, options.dd_psf_grid)
    nodes = None
    if instrument.beams:
        detail_rad = min(beam.detail_rad(highest_hz) for beam in instrument.beams.values())
        nodes = BeamNodes(grid, instrument.centre, detail_rad)
        if facets and options.apply_facet_beam:
            nodes.divide(facets.mosaic.boxes, facets.directions)
    return Effects(grid, facets, cells, instrument, nodes)


def facets_on(
    grid: PixelGrid, instrument: Instrument, coupling: Coupling, feather: int
) -> Facets | None:
    """A facet's gains are for its point, or else for the centroid of its pixels."""
    if not (regions := instrument.regions):
        return None
    outlines = [polygons.projected(region, instrument.centre) for region in regions]
    in_pixels = [np.floor(np.column_stack(grid.pixels_at(*lm.T)) + 0.5) for lm in outlines]
    mosaic = Mosaic(grid, [polygons.clipped(each, grid.shape) for each in in_pixels], feather)
    if not mosaic.boxes:
        raise ValueError(Message("every facet of {facet_regions} lies outside the image"))
    if outside := len(regions) - len(mosaic.boxes):
        warn("%d of the %d facets have no pixel of the image", outside, len(regions))
    directions = _centroids(mosaic, instrument)
    for number, box in enumerate(mosaic.boxes):
        if (point := regions[box.polygon].point) is not None:
            directions[number] = point
    instrument.warn_of_shared_directions(directions)
    return Facets(mosaic, directions, instrument, coupling)


def _cells(
    grid: PixelGrid, instrument: Instrument, coupling: Coupling, counts: tuple[int, int]
) -> Facets:
    """They are numbered row by row, from the bottom left."""
    if any(side < _LEAST_CELL * count for side, count in zip(grid.shape, counts, strict=True)):
        raise ValueError(Message("{dd_psf_grid} leaves under {} pixels to a cell", _LEAST_CELL))
    x, y = (np.arange(n + 1) * side // n for side, n in zip(grid.shape, counts, strict=True))
    squares = [
        np.column_stack(
            [x[[column, column + 1, column + 1, column]], y[[row, row, row + 1, row + 1]]]
        )
        for row, column in np.ndindex(counts[::-1])
    ]
    mosaic = Mosaic(grid, squares, feather=0)
    return Facets(mosaic, _centroids(mosaic, instrument), instrument, coupling)


def _centroids(mosaic: Mosaic, instrument: Instrument) -> Array:
    l, m = mosaic.grid.cosines_at(*np.transpose([box.centroid for box in mosaic.boxes]))
    return np.column_stack(instrument.centre.nearest_direction_of(l, m))

"""The one place in which an operator is chosen."""

from rascil_hankel.core.pixel_grid import PixelGrid
from rascil_hankel.core.settings import Settings
from rascil_hankel.imaging.effects.placing import Facets
from rascil_hankel.imaging.operators.faceted import FacetOperator
from rascil_hankel.imaging.operators.gridded import GriddedOperator
from rascil_hankel.imaging.operators.protocol import Coordinates, Operator


def make_operator(
    grid: PixelGrid, facets: Facets | None, settings: Settings, coordinates: Coordinates
) -> Operator:
    if facets:
        return FacetOperator(facets, settings, coordinates)
    return GriddedOperator(grid, settings, coordinates)

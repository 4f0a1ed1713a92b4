"""The one place in which an operator is chosen."""

from rascil_hankel.core.settings import Settings
from rascil_hankel.imaging.operators.gridded import GriddedOperator
from rascil_hankel.imaging.operators.protocol import Coordinates, Operator
from rascil_hankel.imaging.reading.job import PixelGrid


def make_operator(grid: PixelGrid, settings: Settings, coordinates: Coordinates) -> Operator:
    return GriddedOperator(grid, settings, coordinates)

"""The measurement operator of a sky in facets, each of which has its own gains.

    V = sum over facets of  P (the facet's visibility) Q^H

Its images are mosaics. The PSF has no gains, and is of the whole grid.
"""

from functools import partial
from threading import Lock

import numpy as np

from rascil_hankel.core.arrays import Array, bytes_in, has_values
from rascil_hankel.core.geometry import Geometry
from rascil_hankel.core.settings import Settings
from rascil_hankel.formats.jones import Jones, conjugate_transposed, matrix_product
from rascil_hankel.imaging.effects.coupling import trace_coupling
from rascil_hankel.imaging.effects.instrument import Seen
from rascil_hankel.imaging.effects.placing import Facets
from rascil_hankel.imaging.operators.fanning import Fanning
from rascil_hankel.imaging.operators.gridded import GriddedOperator
from rascil_hankel.imaging.operators.protocol import Coordinates

#: The memory for the facets' plans. Any beyond it are made again for each use.
_PLAN_BYTES_FOR_A_SAMPLE = 12
_LEAST_PLAN_BYTES = 1 << 25


class FacetOperator:
    """An `Operator`. With `for_psfs`, its gains are their own squared magnitudes."""

    def __init__(
        self, facets: Facets, settings: Settings, coordinates: Coordinates, for_psfs: bool = False
    ) -> None:
        self._mosaic = facets.mosaic
        self._grids = facets.mosaic.grids
        self._settings = settings
        self._coordinates = coordinates
        self.image_shape: tuple[int, ...] = (facets.mosaic.size,)

        def jones_of(seen: Seen) -> Jones:
            jones = facets.instrument.jones(seen, facets.directions)
            if not for_psfs:
                return jones
            squares = matrix_product(conjugate_transposed(jones.values), jones.values)
            return jones._replace(values=squares)

        coupling = facets.coupling.tensor
        if for_psfs:
            coupling = trace_coupling(coupling.shape[1], facets.instrument.elements)
        fields = [Geometry(*grid) for grid in self._grids]
        self._fanning = Fanning(fields, jones_of, coupling, coordinates, settings)
        self._kept: dict[int, GriddedOperator] = {}
        self._free_bytes = max(_PLAN_BYTES_FOR_A_SAMPLE * coordinates.mask.size, _LEAST_PLAN_BYTES)
        self._lock = Lock()

    @property
    def nbytes(self) -> int:
        return bytes_in((self._fanning, list(self._kept.values())))

    def forward(self, model: Array, factors: Array | None = None) -> Array:
        def predict(facet: int, nodes: Coordinates, values: Array) -> None:
            self._operator(facet, nodes).forward(boxes[facet], out=values)

        boxes = [box.of(model) for box in self._mosaic.boxes]
        wanted = np.array([any(map(has_values, pixels)) for pixels in boxes])
        vis = self._fanning.expand(wanted, predict, len(model), _complex_type(model))
        if factors is not None:
            vis *= factors[..., None]
        return vis

    def adjoint(self, values: Array, weights: Array, out: Array) -> None:
        self._fanning.merge(values, weights, partial(self._invert, out), _complex_type(out))

    def psf(self, weights: Array, out: Array) -> None:
        GriddedOperator(self._mosaic.grid, self._settings, self._coordinates).psf(weights, out)

    def own_psfs(self, weights: Array, out: Array) -> None:
        """Write each box's image of a source on its own middle pixel into the mosaic `out`."""
        self._fanning.merge(None, weights, partial(self._invert, out), _complex_type(out))

    def normal(self, model: Array, weights: Array) -> Array:
        out = np.zeros(model.shape, model.dtype)
        self.adjoint(self.forward(model), weights, out)
        return out

    def squared_gains(self, weights: Array, real: type) -> Array:
        return np.moveaxis(self._fanning.summed_squares(weights, real), 0, 2)

    def _invert(self, out: Array, facet: int, nodes: Coordinates, values: Array) -> None:
        self._operator(facet, nodes).adjoint(values, None, self._mosaic.boxes[facet].of(out))

    def _operator(self, facet: int, nodes: Coordinates) -> GriddedOperator:
        if kept := self._kept.get(facet):
            return kept
        operator = GriddedOperator(self._grids[facet], self._fanning.node_settings, nodes)
        size = operator.nbytes
        with self._lock:
            if size <= self._free_bytes:
                self._free_bytes -= size
                self._kept[facet] = operator
        return operator


def _complex_type(reals: Array) -> type:
    return np.result_type(reals, np.complex64).type

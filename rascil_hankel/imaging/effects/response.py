"""What a plane's image shows of a source of 1 Jy at each pixel, and the image of the true fluxes.

With m, a facet's mean squared gain, its image is D / sqrt(m): the noise is flat, and the response
is sqrt(m). A primary beam multiplies that. A facet beam is in m already, so there the factor is the
beam of a pixel over that of the facet's own direction, both as the facet's gains see them.
"""

from typing import NamedTuple

import numpy as np

from rascil_hankel.compiled.threads import Team
from rascil_hankel.core import polarisations
from rascil_hankel.core.arrays import Array
from rascil_hankel.imaging.effects.coupling import STOKES
from rascil_hankel.imaging.effects.mean_beam import Patch
from rascil_hankel.imaging.effects.placing import Effects

_LEAKAGE_NODES = 256  # along a side; each pixel takes the nearest
_SINGULAR = 1e-6


class _Area(NamedTuple):
    """A rectangle of pixels with one smooth beam: a facet's box, or the whole image."""

    rows: slice
    columns: slice
    patch: Patch
    beam: Array  # [Stokes, Stokes, value]
    facet: int | None  # unless it is the whole image

    @property
    def pixels(self) -> tuple[Array, Array]:
        return np.r_[self.columns], np.r_[self.rows]


class Response(NamedTuple):
    gains: Array | None  # [facet]: sqrt(m)
    beam: Array | None  # as `summed_mueller` gives it

    def image(self, effects: Effects, dtype: type, team: Team) -> Array:
        """The response [y, x] to Stokes I."""
        image: Array = np.ones(effects.grid.shape[::-1], dtype)

        def fill(area: _Area) -> None:
            beam = area.patch.enlarged(area.beam[0, 0], *area.pixels, dtype)
            np.copyto(image[area.rows, area.columns], beam, where=_pixels_within(area, effects))

        team.map(fill, self._areas(effects))
        if effects.facets and self.gains is not None:
            effects.facets.mosaic.scale(image, self.gains, team)
        return image

    def at(self, effects: Effects, x: Array, y: Array) -> Array:
        """The same at some whole pixels."""
        values = np.ones(len(x))
        labels = effects.facets.mosaic.labels[y, x] if effects.facets else np.zeros(len(x), int)
        for area in self._areas(effects):
            inside = slice(None) if area.facet is None else labels == area.facet
            values[inside] = area.patch.at(area.beam[0, 0], x[inside], y[inside])
        return values if self.gains is None else values * np.append(self.gains, 1)[labels]

    def without_leakage(
        self, effects: Effects, images: Array, names: tuple[str, ...], team: Team
    ) -> Array:
        """The images [polarisation, y, x] as if the beam were the same for every polarisation."""
        if self.beam is None or names == ("I",):
            return images
        if np.allclose(self.beam, np.eye(4)[..., None] * self.beam[0, 0]):
            return images
        to_names = polarisations.convert(STOKES, names)[0]
        from_names = polarisations.convert(names, STOKES)[0]
        step = -(-max(images.shape[1:]) // _LEAKAGE_NODES)
        unmixed = images.copy()
        for area in self._areas(effects):
            beam = np.einsum("as,std,tb->abd", to_names, area.beam, from_names).real
            x, y = (pixels[::step] + (step - 1) / 2 for pixels in area.pixels)
            matrices = area.patch.enlarged(beam, x, y, float)
            matrices *= inverse(area.patch.enlarged(area.beam[0, 0], x, y, float))
            box = slice(None), area.rows, area.columns
            _solve(matrices, step, images[box], unmixed[box], _pixels_within(area, effects), team)
        return unmixed

    def _areas(self, effects: Effects) -> list[_Area]:
        if self.beam is None or not (nodes := effects.beam_nodes):
            return []
        if nodes.pairs is None or not effects.facets:
            columns, rows = (slice(0, side) for side in effects.grid.shape)
            return [_Area(rows, columns, nodes.patches[0], self.beam, None)]
        areas = []
        for facet, patch in enumerate(nodes.patches):
            box = effects.facets.mosaic.boxes[facet]
            on_patch = self.beam[..., patch.start : patch.end]
            in_facet_direction = self.beam[..., patch.end]
            beam = np.tensordot(np.linalg.pinv(in_facet_direction), on_patch, 1)
            areas.append(_Area(box.rows, box.columns, patch._replace(start=0), beam, facet))
        return areas


def _pixels_within(area: _Area, effects: Effects) -> Array:
    """Whether each pixel [y, x] of an area belongs to it, and not to a neighbouring facet."""
    if area.facet is None or not effects.facets:
        return np.broadcast_to(True, tuple(map(len, area.pixels[::-1])))
    return effects.facets.mosaic.labels[area.rows, area.columns] == area.facet


def _solve(matrices: Array, step: int, images: Array, out: Array, where: Array, team: Team) -> None:
    """Divide each square of `step` pixels by its matrix, of those [row, column, y, x]."""
    matrices = np.moveaxis(matrices, (0, 1), (2, 3))
    matrices[np.abs(np.linalg.det(matrices)) < _SINGULAR] = np.eye(len(images))
    inverses = np.linalg.inv(matrices).astype(images.dtype).transpose(0, 2, 3, 1)

    def solve_rows(node: int) -> None:
        rows = slice(node * step, (node + 1) * step)
        of_columns = inverses[node].repeat(step, 2)[..., : images.shape[2]]
        solved = np.einsum("abx,byx->ayx", of_columns, images[:, rows])
        np.copyto(out[:, rows], solved, where=where[rows])

    team.map(solve_rows, range(len(inverses)))


def inverse(values: Array) -> Array:
    """One over each value, or zero where that is not positive."""
    return 1 / np.where(values > 0, values, np.inf)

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


class _Part(NamedTuple):
    """Some pixels, within which the beam is smooth."""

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

        def fill(part: _Part) -> None:
            beam = part.patch.enlarged(part.beam[0, 0], *part.pixels, dtype)
            np.copyto(image[part.rows, part.columns], beam, where=_holds(part, effects))

        team.map(fill, self._parts(effects))
        if effects.facets and self.gains is not None:
            effects.facets.mosaic.scale(image, self.gains, team)
        return image

    def at(self, effects: Effects, x: Array, y: Array) -> Array:
        """The same at some whole pixels."""
        values = np.ones(len(x))
        labels = effects.facets.mosaic.labels[y, x] if effects.facets else np.zeros(len(x), int)
        for part in self._parts(effects):
            own = slice(None) if part.facet is None else labels == part.facet
            values[own] = part.patch.at(part.beam[0, 0], x[own], y[own])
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
        for part in self._parts(effects):
            beam = np.einsum("as,std,tb->abd", to_names, part.beam, from_names).real
            x, y = (pixels[::step] + (step - 1) / 2 for pixels in part.pixels)
            matrices = part.patch.enlarged(beam, x, y, float)
            matrices *= inverse(part.patch.enlarged(part.beam[0, 0], x, y, float))
            box = slice(None), part.rows, part.columns
            _solve(matrices, step, images[box], unmixed[box], _holds(part, effects), team)
        return unmixed

    def _parts(self, effects: Effects) -> list[_Part]:
        if self.beam is None or not (nodes := effects.beam_nodes):
            return []
        if nodes.pairs is None or not effects.facets:
            columns, rows = (slice(0, side) for side in effects.grid.shape)
            return [_Part(rows, columns, nodes.patches[0], self.beam, None)]
        parts = []
        for facet, (box, patch) in enumerate(
            zip(effects.facets.mosaic.boxes, nodes.patches, strict=True)
        ):
            own = self.beam[..., patch.start : patch.end]
            beam = np.tensordot(np.linalg.pinv(self.beam[..., patch.end]), own, 1)
            parts.append(_Part(box.rows, box.columns, patch._replace(start=0), beam, facet))
        return parts


def _holds(part: _Part, effects: Effects) -> Array:
    """Which of its pixels are its own."""
    if part.facet is None or not effects.facets:
        return np.broadcast_to(True, tuple(map(len, part.pixels[::-1])))
    return effects.facets.mosaic.labels[part.rows, part.columns] == part.facet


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

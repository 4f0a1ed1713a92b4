"""What a plane's image shows of a source of 1 Jy at each pixel, and the image of the true fluxes.

With m, a facet's mean squared gain, its image is D / sqrt(m): the noise is flat, and the response
is sqrt(m). A primary beam multiplies that. A facet beam is in m already, so it gives only the shape
of the response about the facet's direction.
"""

from typing import NamedTuple

import numpy as np

from rascil_hankel.compiled.threads import Team, by_rows
from rascil_hankel.core import polarisations
from rascil_hankel.core.arrays import Array
from rascil_hankel.imaging.effects.coupling import STOKES
from rascil_hankel.imaging.effects.placing import Effects

_LEAKAGE_NODES = 256  # along a side; each pixel takes the nearest
_SINGULAR = 1e-6


class Response(NamedTuple):
    gains: Array | None  # [facet]: sqrt(m)
    beam: Array | None  # as `summed_mueller` gives it

    def image(self, effects: Effects, dtype: type, team: Team) -> Array:
        """The response [y, x] to Stokes I. Outside the facets it is that of the beam alone."""
        width, height = effects.grid.shape
        if effects.beam_nodes and self.beam is not None:
            pixels = np.arange(width), np.arange(height)
            image = effects.beam_nodes.enlarged(self.beam[0, 0], *pixels, dtype)
            if effects.has_facet_beam:
                by_rows(team, lambda rows: np.sqrt(rows.clip(min=0), out=rows), image)
        else:
            image = np.ones((height, width), dtype)
        if effects.facets:
            effects.facets.mosaic.scale(image, self._facet_factors(effects), team)
        return image

    def at(self, effects: Effects, x: Array, y: Array) -> Array:
        """The same at some whole pixels."""
        values = np.ones(len(x))
        if effects.beam_nodes and self.beam is not None:
            values = effects.beam_nodes.at(self.beam[0, 0], x, y)
            if effects.has_facet_beam:
                values = np.sqrt(values.clip(min=0))
        if effects.facets:
            values *= np.append(self._facet_factors(effects), 1)[effects.facets.mosaic.labels[y, x]]
        return values

    def _facet_factors(self, effects: Effects) -> Array:
        assert self.gains is not None
        if not (effects.has_facet_beam and effects.beam_nodes and self.beam is not None):
            return self.gains
        return self.gains * inverse(np.sqrt(effects.beam_nodes.at_others(self.beam[0, 0])))

    def without_leakage(
        self, effects: Effects, images: Array, names: tuple[str, ...], team: Team
    ) -> Array:
        """The images [polarisation, y, x] as if the beam were the same for every polarisation."""
        if self.beam is None or effects.has_facet_beam or names == ("I",):
            return images
        assert effects.beam_nodes
        to_names = polarisations.convert(STOKES, names)[0]
        from_names = polarisations.convert(names, STOKES)[0]
        beam = np.einsum("as,std,tb->abd", to_names, self.beam, from_names).real
        if np.allclose(beam, np.eye(len(names))[..., None] * self.beam[0, 0]):
            return images
        height, width = images.shape[1:]
        step = -(-max(height, width) // _LEAKAGE_NODES)
        x, y = (np.arange(0, side, step) + (step - 1) / 2 for side in (width, height))
        matrices = effects.beam_nodes.enlarged(beam, x, y, float)
        matrices *= inverse(effects.beam_nodes.enlarged(self.beam[0, 0], x, y, float))
        matrices = np.moveaxis(matrices, (0, 1), (2, 3))
        matrices[np.abs(np.linalg.det(matrices)) < _SINGULAR] = np.eye(len(names))
        inverses = np.linalg.inv(matrices).astype(images.dtype).transpose(0, 2, 3, 1)
        unmixed = np.empty_like(images)

        def unmix(node: int) -> None:
            rows = slice(node * step, (node + 1) * step)
            of_columns = inverses[node].repeat(step, 2)[..., :width]
            np.einsum("abx,byx->ayx", of_columns, images[:, rows], out=unmixed[:, rows])

        team.map(unmix, range(len(y)))
        return unmixed


def inverse(values: Array) -> Array:
    """One over each value, or zero where that is not positive."""
    return 1 / np.where(values > 0, values, np.inf)

"""WSClean's files of the primary beam: the lower triangle of a Hermitian Mueller matrix."""

from collections.abc import Iterator

import numpy as np

from rascil_hankel.core import polarisations
from rascil_hankel.core.arrays import Array
from rascil_hankel.imaging.effects.coupling import STOKES
from rascil_hankel.imaging.effects.response import Response
from rascil_hankel.imaging.reading.job import Job

_HANDS = "XX", "YX", "XY", "YY"
#: Row by row: each one's row, its column, and its part.
_ELEMENTS = [
    (row, column, part)
    for row, column in zip(*np.tril_indices(4), strict=True)
    for part in ([np.real] if row == column else [np.real, np.imag])
]


def mueller_images(response: Response | None, job: Job) -> Iterator[tuple[str, Array]]:
    """The kinds and the pixels of the elements that the image's polarisations need."""
    imaged = job.selection.polarisations
    numbers = [0, 9, 15] if len(imaged) == 1 else [0, 9, 10, 15] if "XX" in imaged else range(16)
    nodes = job.effects.beam_nodes
    assert nodes
    stokes = np.full((4, 4, len(nodes.directions)), np.nan)
    if response and response.beam is not None:
        stokes = response.beam
    to_hands = polarisations.convert(STOKES, _HANDS)[0]
    mueller = np.einsum("as,std,tb->abd", to_hands, stokes, np.linalg.inv(to_hands))
    hermitian = (mueller + mueller.swapaxes(0, 1).conj()) / 2
    x, y = map(np.arange, job.shape)
    for number in numbers:
        row, column, part = _ELEMENTS[number]
        yield f"beam-{number}", nodes.patches[0].enlarged(part(hermitian[row, column]), x, y)

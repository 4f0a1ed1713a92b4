"""A primary beam on the small image that a kernel is made from, as the stock maker places it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage

from rascil_hankel.core.arrays import Array
from rascil_hankel.framework import datasets


def sample_beam(
    im: Any, make_pb: Callable[[Any], Any], pa_rad: float, pixels: int, frame: Any
) -> Array:
    """[channel, y, x] on a square of so many pixels across the image's longer side.

    As in the stock maker, the first polarisation's beam serves for all, and a prediction sees
    its conjugate.
    """
    shape, cell_rad = datasets.image_geometry(im)
    pitch_rad = np.multiply(shape, cell_rad).max() / pixels
    beam = make_pb(_template(im, pixels, pitch_rad, frame))
    planes = getattr(beam, "variables", {}).get("pixels")
    if planes is None or planes.ndim != 4 or len(planes) != len(im["pixels"]):
        raise ValueError("make_pb must return an Image with the channels of the one given to it")
    values = _placed(beam, pa_rad, pixels, pitch_rad).conj()
    if not np.isfinite(values).all():
        raise ValueError("the primary beam holds NaN or infinity")
    if not values.any((1, 2)).all():
        raise ValueError("the primary beam is zero over the whole image")
    return values


def _template(im: Any, pixels: int, pitch_rad: float, frame: Any) -> Any:
    wcs = im.image_acc.wcs.deepcopy()
    wcs.wcs.cdelt[:2], wcs.wcs.crpix[:2] = np.degrees([-pitch_rad, pitch_rad]), pixels // 2 + 1
    frame = im.image_acc.polarisation_frame if frame is None else frame
    make = getattr(type(im), "constructor", type(im))  # of the SDP's data models, or RASCIL 0.7's
    return make(
        data=np.zeros((len(im["pixels"]), frame.npol, pixels, pixels)),
        polarisation_frame=frame,
        wcs=wcs,
    )


def _placed(beam: Any, pa_rad: float, pixels: int, pitch_rad: float) -> Array:
    """Turned about the middle of its array, then with its reference pixel on the image's centre."""
    planes = beam["pixels"].values[:, 0].astype(complex)
    size = np.array(planes.shape[1:])[:, None, None]
    scale = (
        pitch_rad / np.array([datasets.step(beam, "y"), datasets.step(beam, "x")])[:, None, None]
    )
    reference = np.array(beam.attrs["refpixel"], float)[1::-1, None, None] - 1
    indices = np.indices((pixels, pixels))
    turned = (indices - pixels // 2) * scale + reference
    cosine, sine = np.cos(pa_rad), np.sin(pa_rad)
    source = np.tensordot([[cosine, sine], [-sine, cosine]], turned - size / 2, 1) + size / 2
    if planes.shape[1:] == (pixels, pixels) and np.allclose(source, indices, 0, 1e-6):
        return planes
    middle = (size - 1) / 2
    inside = (
        (np.abs(turned - middle) <= size / 2) & (np.abs(source - middle) <= middle + 1e-9)
    ).all(0)
    return np.array(
        [ndimage.map_coordinates(plane, source, mode="nearest") * inside for plane in planes]
    )

"""Kernels for the whole rectangle, judged by what they predict for a source at any pixel."""

import numpy as np
import pytest
from reference import relative_error

from rascil_hankel.kernels.rectangle import AnyKernels, RoundKernels, TapLayout, radial_profile
from rascil_hankel.kernels.tapers import pswf

PIXELS = 64
Y, X = (np.indices((PIXELS, PIXELS)) - PIXELS // 2) / PIXELS
BEAMS = {
    "none": lambda y, x: np.ones(np.shape(x)),
    "gaussian": lambda y, x: np.exp(-6 * (x * x + y * y)),
    "with sidelobes": lambda y, x: np.sinc(3 * np.hypot(x, y)) * np.exp(0.3j * (x * x + y * y)),
}
NOT_ROUND = {
    "slightly elliptical": lambda y, x: np.exp(-6 * (x * x + 1.01 * y * y)),
    "slightly off centre": lambda y, x: np.exp(-6 * ((x - 0.001) ** 2 + y * y)),
    "fourfold": lambda y, x: np.exp(-6 * (x * x + y * y)) * (1 + x * x * y * y),
    "a phase gradient": lambda y, x: np.exp(0.01j * x),
}


def worst_error(kernels, layout, w, beam):
    """Against the direct term, out to 0.8 of the way to each corner.

    The taper ends in a step at the edge, where any kernel of finite support rings.
    """
    y, x = (np.linspace(-0.4, 0.4, 11) * side for side in layout.sides)
    offsets = (np.arange(layout.oversampling) - layout.oversampling // 2) / layout.oversampling
    cells = np.arange(layout.support) - layout.support // 2 - offsets[:, None]
    down, across = (
        np.exp(-2j * np.pi * cells[..., None] * z / side) / pswf(2 * z / side)
        for z, side in zip((y, x), layout.sides, strict=True)
    )
    seen = np.einsum("abij,aiy,bjx->abyx", kernels, down, across, optimize=True)
    depth = np.sqrt(1 - np.add.outer(y * y, x * x) * layout.side_rad**2) - 1
    return np.abs(
        seen - beam(y[:, None], x + 0 * y[:, None]) * np.exp(-2j * np.pi * w * depth)
    ).max()


@pytest.mark.parametrize("beam", BEAMS)
@pytest.mark.parametrize("field_rad", [(0.4, 0.4), (0.02, 0.02), (0.2, 0.5)], ids=str)
@pytest.mark.parametrize("spread", [0, 5, -14])
def test_round_beams_by_the_hankel_transform(beam, field_rad, spread):
    layout, w = TapLayout(np.array(field_rad), pswf, 32, 5), spread / max(field_rad) ** 2
    assert RoundKernels.can_serve(layout, abs(w))
    maker, profile = RoundKernels(layout, abs(w)), radial_profile(BEAMS[beam](Y, X), 32)
    kernels = maker.kernels(w, profile(maker.radii))
    assert worst_error(kernels, layout, w, BEAMS[beam]) < 0.01
    fine = BEAMS[beam](*(np.indices((500, 500)) - 250) / 500)
    assert relative_error(kernels, AnyKernels(layout, 500).kernels(w, fine)) < 1e-3


@pytest.mark.parametrize("beam", NOT_ROUND)
def test_any_other_beam_is_not_taken_for_round(beam):
    layout, pixels = TapLayout(np.array([0.4, 0.4]), pswf, 32, 5), NOT_ROUND[beam](Y, X)
    assert radial_profile(pixels, 32) is None
    assert (
        worst_error(AnyKernels(layout, PIXELS).kernels(60, pixels), layout, 60, NOT_ROUND[beam])
        < 0.01
    )


def test_a_round_beam_with_a_sharp_edge_has_no_profile():
    assert radial_profile(1.0 * (np.hypot(X, Y) < 0.3), 32) is None

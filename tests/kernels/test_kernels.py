"""The Hankel transforms and the 2-D FFT, against closed forms."""

import numpy as np
import pytest
from reference import relative_error

from rascil_hankel.kernels import hankel, tables


def test_both_transforms_give_the_closed_form_for_a_chirped_gaussian():
    a, rho, (radii, _) = 36 + 50j, np.linspace(0, 25, 60), hankel.disc_nodes(96)
    samples, want = np.exp(-a * radii**2), np.pi / a * np.exp(-((np.pi * rho) ** 2) / a)
    assert relative_error(hankel.projection_slice(samples, rho), want) < 1e-12
    assert relative_error(hankel.hankel_matrix(rho, 96) @ samples, want) < 1e-12


@pytest.mark.parametrize("w_field_squared", [0, 8, 30])
def test_the_papers_three_kernel_makers_give_the_closed_form(w_field_squared):
    """The field is so narrow that n - 1 = -r^2 / 2, and the Gaussian dies inside the circle."""
    field = 1e-4
    recipe = tables.Recipe(np.array([field, field]), lambda x: np.exp(-25 * x * x), 128, 8, 20, 0.0)
    w, a = w_field_squared / field**2, 100 - 1j * np.pi * w_field_squared
    cells = np.arange(165) / 8
    want = np.pi / a * np.exp(-(np.pi**2) * np.add.outer(cells**2, cells**2) / a)
    by_slice, by_matrix = (
        tables.HankelKernels(recipe, w, m, True).quadrant(w)[0] for m in (False, True)
    )
    assert relative_error(by_slice, by_matrix) < 1e-9
    assert relative_error(by_slice, want) < 1e-5
    assert relative_error(tables.FftKernels(recipe, 1).quadrant(w)[0], want) < 1e-7
    linear = tables.HankelKernels(recipe, w, False, cubic=False).quadrant(w)[0]
    assert 1e-5 < relative_error(linear, want) < 1e-3

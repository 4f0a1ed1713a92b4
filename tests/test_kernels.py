"""The Hankel transforms, the 2-D FFT and the FFT of the stacks, against independent answers."""

import numba
import numpy as np
import pytest
from reference import noise, relative_error
from scipy import integrate, special

from rascil_hankel.geometry import Geometry
from rascil_hankel.gridding import fft
from rascil_hankel.kernels import hankel, tables
from rascil_hankel.kernels.radial import RadialDesign
from rascil_hankel.kernels.series import argument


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


def hankel_integral(function, limit, rho):
    def integrand(r):
        return 2 * np.pi * r * function(r) * special.j0(2 * np.pi * rho * r)

    return integrate.quad_vec(integrand, 0, limit, epsabs=1e-13)[0]


@pytest.mark.parametrize("epsilon", [1e-4, 1e-8])
def test_the_default_paths_profile_is_the_hankel_integral(epsilon):
    design = RadialDesign(Geometry((64, 64), (0.3 / 64,) * 2), np.array([0.54, 0.54]), epsilon)
    radii, _ = design.extend(np.finfo(np.float32).max, np.inf)
    kernel = design.kernel(np.float64, len(radii))
    for piece in 0, len(radii) // 2, len(radii) - 1:
        dw, rim = (piece + 0.5) * design.w_step, radii[piece]

        def screen(r, dw=dw):
            taper = (special.i0(design.beta * np.sqrt(1 - (r / design.rim) ** 2)) - 1) / (
                special.i0(design.beta) - 1
            )
            return taper * np.exp(2j * np.pi * dw * (np.sqrt(1 - (0.54 * r) ** 2) - 1))

        def series(rho, piece=piece, rim=rim):
            _, terms, plain, *_ = kernel.shapes[len(radii) + piece]
            c, x = kernel.table[len(radii) + piece, -1].view(complex), argument(rho / rim)
            value = c[terms - 1] * x + c[terms - 2]
            for term in range(terms - 3, -1, -1):
                value = value * (x - (not plain) * kernel.knots[term // 2]) + c[term]
            return value

        rho, r = np.linspace(0, rim, 30), np.linspace(0, 0.39, 30)
        want = hankel_integral(screen, design.rim, rho)
        assert relative_error(design.profile(rho, np.array([dw])), want) < 1e-10
        # What the loops evaluate is that profile, bent a little so that its rim costs no accuracy.
        assert relative_error(series(rho), want) < 0.02
        assert np.abs(hankel_integral(series, rim, r) / screen(r) - 1).max() < 3 * epsilon


@numba.njit
def transform(plan, line):
    fft.transform(plan, line)


@pytest.mark.parametrize("size", [1, 2, 3, 4, 5, 6, 8, 45, 256, 750, 2916, 4096])
def test_the_vector_fft_equals_numpys(rng, size):
    lines, plan = noise(rng, size, 8), fft.make_fft(size, np.float64)
    want = np.fft.ifft(lines, axis=0) * size
    transform(plan, lines.view(float))
    assert relative_error(lines[plan.order], want) < 2e-15


def test_fast_sizes_are_the_smallest_with_factors_2_3_and_5():
    smooth = sorted(2**a * 3**b * 5**c for a in range(12) for b in range(8) for c in range(6))
    assert all(fft.fast_size(n) == next(s for s in smooth if s >= n) for n in range(1, 2000))

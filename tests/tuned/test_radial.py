"""The default path's radial kernel against the Hankel integral."""

import numpy as np
import pytest
from reference import relative_error
from scipy import integrate, special

from rascil_hankel.core.geometry import Geometry
from rascil_hankel.tuned.kernels.radial.design import RadialDesign
from rascil_hankel.tuned.kernels.radial.series import argument


def hankel_integral(function, limit, rho):
    def integrand(r):
        return 2 * np.pi * r * function(r) * special.j0(2 * np.pi * rho * r)

    return integrate.quad_vec(integrand, 0, limit, epsabs=1e-13)[0]


@pytest.mark.parametrize("epsilon", [1e-4, 1e-8])
def test_the_default_paths_profile_is_the_hankel_integral(epsilon):
    design = RadialDesign(Geometry((64, 64), (0.3 / 64,) * 2), np.array([0.54, 0.54]), epsilon)
    radii, _ = design.fit(np.finfo(np.float32).max, np.inf)
    kernel = design.tables(np.float64, len(radii))
    for step in 0, len(radii) // 2, len(radii) - 1:
        dw, rim = (step + 0.5) * design.w_step, radii[step]

        def screen(r, dw=dw):
            taper = (special.i0(design.beta * np.sqrt(1 - (r / design.rim) ** 2)) - 1) / (
                special.i0(design.beta) - 1
            )
            return taper * np.exp(2j * np.pi * dw * (np.sqrt(1 - (0.54 * r) ** 2) - 1))

        def series(rho, step=step, rim=rim):
            terms, plain = kernel.shapes[["terms", "plain"]][len(radii) + step]
            c, x = kernel.series[len(radii) + step, -1].view(complex), argument(rho / rim)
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

"""The FFT of the stacks against NumPy's."""

import numpy as np
import pytest
from reference import noise, relative_error

from rascil_hankel.compiled.arguments import Reals
from rascil_hankel.compiled.jit import loop
from rascil_hankel.tuned.stages import fft


@loop
def transform(plan: fft.Fft, line: Reals) -> None:
    fft.transform(plan, line)


@pytest.mark.parametrize("size", [1, 2, 3, 4, 5, 6, 8, 16, 45, 256, 750, 2400, 2916, 4096])
@pytest.mark.parametrize(("real", "tolerance"), [(np.float32, 1e-6), (np.float64, 2e-15)])
def test_the_vector_fft_equals_numpys(rng, size, real, tolerance):
    lines, plan = noise(rng, size, 8), fft.make_fft(size, real)
    want = np.fft.ifft(lines, axis=0) * size
    lines = lines.astype(np.result_type(real, np.complex64))
    transform(plan, lines.view(real))
    assert relative_error(lines[plan.order], want) < tolerance


def test_fast_sizes_have_factors_2_3_and_5_and_little_to_spare():
    smooth = sorted(2**a * 3**b * 5**c for a in range(12) for b in range(8) for c in range(6))
    for n in range(1, 2000):
        size = fft.fast_size(n)
        assert size in smooth and n <= size <= 1.1 * next(s for s in smooth if s >= n)

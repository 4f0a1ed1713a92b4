"""The compiled phasors against NumPy's."""

import numpy as np
import pytest

from rascil_hankel.compiled.arguments import Doubles, Reals
from rascil_hankel.compiled.jit import loop
from rascil_hankel.kernels.phase import turn


@loop
def turn_all(values: Reals, turns: Doubles) -> None:
    turn(values, 0, turns, len(turns))


@pytest.mark.parametrize(("real", "tolerance"), [(np.float32, 1e-6), (np.float64, 2e-14)])
def test_phasors_keep_their_precision_after_many_turns(rng, real, tolerance):
    eighths = np.arange(-8, 8) / 8
    turns = np.r_[eighths, eighths + 1e9, rng.uniform(-1, 1, 4000) * np.geomspace(1e-6, 1e11, 4000)]
    values = np.ones(len(turns), np.result_type(real, np.complex64))
    turn_all(values.view(real), turns)
    assert np.abs(values - np.exp(2j * np.pi * (turns - np.rint(turns)))).max() < tolerance

"""No named tuple reaches our compiled code without `@record`."""

from collections import namedtuple

import numpy as np
import pytest

from rascil_hankel.tuned.stages.fft import make_fft, transform


def test_a_plain_named_tuple_is_refused():
    fft = make_fft(4, np.float32)
    plain = namedtuple("Plain", fft._fields)(*fft)
    with pytest.raises(TypeError, match="Plain reaches compiled code"):
        transform(plain, np.zeros(64, np.float32))

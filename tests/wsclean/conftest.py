import shutil

import numpy as np
import pytest
from reference import noise
from skies import source_sum
from writers import CELL_RAD, Part, write_ms

SOURCES = {(20, 12): 1.0, (40, 50): 0.5}  # by y and x, on 64 pixels
SPECTRAL_INDEX = -2.5


@pytest.fixture(scope="session")
def observed(tmp_path_factory):
    """Two steep sources, with 20% of Stokes Q."""
    tables = pytest.importorskip("casacore.tables")
    rng = np.random.default_rng(3)
    part = Part(rng, tuple(np.linspace(0.7e8, 1.4e8, 4)), rows=900)
    part.uvw_m = rng.normal(0, [16, 16, 10], (900, 3))
    part.weights[...] = part.weights[..., :1]
    part.flags[...] = part.flags[..., :1]
    part.flags |= part.row_flags[:, None, None]
    lm = [((32 - x) * CELL_RAD, (y - 32) * CELL_RAD) for y, x in SOURCES]
    flux = np.outer(list(SOURCES.values()), (np.array(part.freq_hz) / 1e8) ** SPECTRAL_INDEX)
    part.sky = source_sum(-part.uvw_m, part.freq_hz, lm, flux)[..., None] * [1.2, 0, 0, 0.8]
    part.data = (part.sky + 0.02 * noise(rng, *part.sky.shape)).astype(np.complex64)
    path = write_ms(tmp_path_factory.mktemp("wsclean") / "a.ms", [part])
    with tables.table(str(path / "SPECTRAL_WINDOW"), readonly=False, ack=False) as windows:
        for row in range(windows.nrows()):
            windows.putcell("MEAS_FREQ_REF", row, 5)  # topocentric
    with tables.table(str(path), readonly=False, ack=False) as table:
        table.putcol("TIME_CENTROID", table.getcol("TIME"))
    return part, path


@pytest.fixture
def part(observed, in_a_folder):
    shutil.copytree(observed[1], "a.ms")
    return observed[0]

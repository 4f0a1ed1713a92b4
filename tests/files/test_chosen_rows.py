"""`ChosenRows` reads what casacore's own selection does."""

import numpy as np
import pytest
from commands import tables

from rascil_hankel.formats.ms.rows import ChosenRows

ROWS = 12


@pytest.fixture
def table(tmp_path):
    columns = [
        tables.makescacoldesc("TIME", 0.0),
        tables.makearrcoldesc("FLAG", False, shape=[3, 2]),
        tables.makearrcoldesc("DATA", 0j, ndim=2, valuetype="complex"),
        tables.makearrcoldesc("ODD", 0.0, ndim=1),
    ]
    rng, name = np.random.default_rng(0), str(tmp_path / "table")
    with tables.table(name, tables.maketabdesc(columns), nrow=ROWS, ack=False) as table:
        table.putcol("TIME", rng.random(ROWS))
        table.putcol("FLAG", rng.random((ROWS, 3, 2)) < 0.5)
        table.putcol("DATA", rng.random((ROWS, 3, 4), np.float32).view(np.complex64))
        table.putcell("ODD", 1, np.ones(2))
        table.putcell("ODD", 2, np.ones(3))
        yield table


@pytest.mark.parametrize("numbers", [range(ROWS), [5], [4, 5, 6], [0, 2, 3], [1, 7, 11]])
@pytest.mark.parametrize("column", ["TIME", "FLAG", "DATA"])
def test_ranges_and_scattered_rows_are_read_alike(table, numbers, column):
    with ChosenRows(table, np.array(numbers)) as rows:
        got = rows.getcol(column)
    want = table.getcol(column)[numbers]
    assert got.dtype == want.dtype
    assert np.array_equal(got, want)


@pytest.mark.parametrize("numbers", [[0, 1], [1, 2], [2, 3], [2, 5]])
def test_cells_that_are_missing_or_differ_in_shape_are_refused(table, numbers):
    with ChosenRows(table, np.array(numbers)) as rows, pytest.raises(RuntimeError):
        rows.getcol("ODD")

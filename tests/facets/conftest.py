import pytest

pytest.importorskip("casacore.tables")
pytest.importorskip("h5py")


@pytest.fixture(autouse=True)
def in_own_folder(in_a_folder):
    pass

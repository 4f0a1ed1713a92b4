import logging

import numpy as np
import pytest
from astropy.utils import iers
from hypothesis import settings

iers.conf.auto_download = False
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(2019)


@pytest.fixture
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def no_configuration(monkeypatch):
    monkeypatch.delenv("RASCIL_HANKEL_CONFIG", raising=False)


@pytest.fixture(scope="session")
def start_cluster():
    """Makes a real two-process cluster that listens on loopback alone."""
    distributed = pytest.importorskip("distributed")
    return lambda n_workers=2: distributed.LocalCluster(
        n_workers=n_workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        memory_limit=0,
    )


@pytest.fixture(autouse=True)
def no_notices_of_compiling(monkeypatch):
    """They would fall in whichever test first needs a loop."""
    monkeypatch.setattr(logging.getLogger("rascil_hankel.compiled"), "disabled", True)

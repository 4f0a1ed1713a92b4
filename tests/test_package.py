"""What is installed, and what importing it does."""

import re
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

import rascil_hankel
from rascil_hankel.cli.main import main


def test_every_public_name_imports_without_any_extra():
    code = """
import sys
sys.modules.update(dict.fromkeys("casacore matplotlib dask distributed ducc0 xarray".split()))
import rascil_hankel
assert "numba" not in sys.modules
from rascil_hankel import *
import rascil_hankel.cli.main, rascil_hankel.imaging.flow, rascil_hankel.formats.opening
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_version(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert capsys.readouterr().out == f"rascil-hankel {rascil_hankel.__version__}\n"


def test_the_lowest_versions_are_those_declared():
    def version(text):
        return re.sub(r"(\.0)+$", "", text)

    declared = re.findall(r"(\w+)>=([\d.]+)", " ".join(metadata.requires("rascil-hankel")))
    pinned = dict(
        line.split("==") for line in Path(__file__).with_name("lowest.txt").read_text().split()
    )
    assert {name: version(v) for name, v in declared} == {
        name: version(v) for name, v in pinned.items()
    }

"""The manual's and the README's examples run, and their tables agree with the code."""

import os
import re
import runpy
import shlex
import subprocess
import sys
from importlib import util
from pathlib import Path

import pytest

from rascil_hankel.cli.main import main, make_parser
from rascil_hankel.core import costs
from rascil_hankel.core.config import read_config
from rascil_hankel.core.settings import OPTIONS

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [p for p in PAGES if blocks(p, language)], ids=lambda p: p.name
    )


pytestmark = pytest.mark.usefixtures("in_a_folder")


@pages_with("python")
def test_python_examples(page):
    """They are given a Visibility `vis` and an Image `im`, and the stand-in if RASCIL is absent."""
    if util.find_spec("rascil") or util.find_spec("ska_sdp_func_python"):
        pytest.skip("the recorded datasets are not the real framework's own classes")
    start = f"""
import sys
sys.path += [{str(ROOT / "tests/helpers")!r}, {str(ROOT / "tests/standin")!r}]
import recorded
vis, im, _ = recorded.load("sdp", "stokes-i")
"""
    Path("examples.py").write_text("\n".join([start, *blocks(page, "python")]))
    if "5diag.uvfits" in Path("examples.py").read_text():
        assert main(["simulate", "5diag", "--output", "5diag.uvfits"]) == 0
    done = subprocess.run([sys.executable, "examples.py"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pages_with("sh")
def test_commands(page):
    """Each parses, and those that need only the simulated file run."""
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        program, *arguments = shlex.split(line, comments=True) or [""]
        if program == "rascil-hankel":
            make_parser().parse_args(arguments)
            if "5diag.uvfits" in arguments:
                assert main(arguments) == 0
        if program == "make":
            assert f"\n{arguments[0]}:" in (ROOT / "Makefile").read_text()


@pages_with("toml")
def test_configuration_files(page):
    for text in blocks(page, "toml"):
        Path("hankel.toml").write_text(text)
        assert read_config("hankel.toml")


def test_the_table_of_settings():
    text = (ROOT / "docs/command-line.md").read_text()
    for name, option in OPTIONS.items():
        default = "free cores" if option.default is None else f"`{str(option.default).lower()}`"
        assert f"| `{name}` | {default} |" in text


def test_the_papers_script_in_quick_mode():
    command = [sys.executable, "-m", "examples.benchmarks.paper", "--quick"]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert done.returncode == 0, done.stderr
    assert "oversampling, wp-hankel, linear" in done.stdout and "wenss wp-fft" in done.stdout
    assert {path.name for path in Path().glob("*.png")} == {"paper-sweeps.png", "paper-casa.png"}


def test_the_deconvolution_example(capsys):
    runpy.run_path(str(ROOT / "examples/deconvolve.py"))
    dirty, deconvolved = map(float, re.findall(r"([\d.]+)%", capsys.readouterr().out))
    assert deconvolved < 15 < dirty


def test_every_cost_constant_is_fitted_or_derived(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    groups = runpy.run_module("examples.benchmarks.fit_costs")["GROUPS"]
    constants = {name for name in vars(costs) if name.isupper() and not name.startswith("_")}
    fitted = {name for group in groups.values() for name in group}
    assert constants ^ fitted == {"WORTH_A_LOOK_NS", "BRIDGING_SHARE"}

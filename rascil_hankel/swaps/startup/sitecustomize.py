"""Python runs this as it starts, because `run` or `replace` put its folder on PYTHONPATH."""

import os
import sys
from importlib import machinery, util


def _run_the_one_that_this_hides() -> None:
    here = os.path.dirname(os.path.abspath(__file__))
    sys.path[:] = [folder for folder in sys.path if os.path.abspath(folder) != here]
    spec = machinery.PathFinder.find_spec("sitecustomize")
    if spec and spec.loader:
        sys.modules["sitecustomize"] = module = util.module_from_spec(spec)
        spec.loader.exec_module(module)


def _switch_on() -> None:
    if util.find_spec("rascil_hankel") and util.find_spec("wrapt"):
        from rascil_hankel.swaps.replacement import inherit

        inherit()
    elif any(map(util.find_spec, ("ducc0", "rascil", "ska_sdp_func_python"))):
        problem = f"{sys.executable} lacks this package, so nothing is replaced there"
        print("rascil-hankel:", problem, file=sys.stderr)


if __name__ == "sitecustomize":
    try:
        _run_the_one_that_this_hides()
    finally:  # Python reports its failure, and goes on
        _switch_on()

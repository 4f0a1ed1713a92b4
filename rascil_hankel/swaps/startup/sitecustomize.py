"""Python runs this as a child process starts, because `replace` put its folder on PYTHONPATH."""

import os
import sys
from importlib import machinery, util


def _run_the_one_that_this_hides() -> None:
    here = os.path.dirname(os.path.abspath(__file__))
    others = [folder for folder in sys.path if os.path.abspath(folder) != here]
    spec = machinery.PathFinder.find_spec("sitecustomize", others)
    if spec and spec.loader:
        sys.modules["sitecustomize"] = module = util.module_from_spec(spec)
        spec.loader.exec_module(module)


if __name__ == "sitecustomize":
    _run_the_one_that_this_hides()
    if util.find_spec("rascil_hankel"):  # the child may be another environment's Python
        from rascil_hankel.swaps.switches import inherit

        inherit()

"""The public signatures and flags. As a script, it records those of a release in a file."""

import argparse
import dataclasses
import importlib
import inspect
import json
import sys
from pathlib import Path

import rascil_hankel
from rascil_hankel.cli.main import make_parser

#: What the second notebook teaches.
KERNELS = {
    "hankel": "disc_nodes hankel_matrix projection_matrix projection_slice",
    "tables": """FftKernels HankelKernels Recipe compute_1d_fft compute_aa_kernel compute_projection
        compute_w_kernel determine_workspace_size interpolate_2d_kernel multiply_kernels
        pad_with_zeros truncate""",
    "tapers": "gaussian pswf",
}


def public_objects():
    for name in rascil_hankel.__all__:
        value = getattr(rascil_hankel, name)
        if inspect.ismodule(value):
            yield from ((f"{name}.{inner}", getattr(value, inner)) for inner in value.__all__)
        else:
            yield name, value
    experimental = rascil_hankel.wgridder.experimental
    for name in experimental.__all__:
        yield f"wgridder.experimental.{name}", getattr(experimental, name)
    for name, inners in KERNELS.items():
        module = importlib.import_module(f"rascil_hankel.kernels.{name}")
        yield from ((f"kernels.{name}.{inner}", getattr(module, inner)) for inner in inners.split())


def parameters(value):
    """Each as "name", "*name" if it must be a keyword, and "=default"; None if not callable."""
    if not callable(value) or (inspect.isclass(value) and issubclass(value, Warning)):
        return None
    marks = {inspect.Parameter.KEYWORD_ONLY: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    return [
        marks.get(p.kind, "") + p.name + ("" if p.default is p.empty else f"={p.default!r}")
        for p in inspect.signature(getattr(value, "py_func", value)).parameters.values()
    ]


def signatures():
    found = {}
    for name, value in public_objects():
        found[name] = parameters(value)
        if inspect.isclass(value) and not issubclass(value, Warning):
            fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
            for member in {*dir(value), *(field.name for field in fields)}:
                if not member.startswith("_"):
                    found[f"{name}.{member}"] = parameters(getattr(value, member, None))
    return found


def flags():
    """Each command's flags, with their choices."""
    (commands,) = (a for a in make_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        f"{command} {flag}": list(action.choices or ())
        for command, parser in commands.choices.items()
        for action in parser._actions
        for flag in action.option_strings or [action.dest]
    }


if __name__ == "__main__":
    entries = sorted((signatures() | flags()).items())
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(value)}" for name, value in entries)
    Path(sys.argv[1]).write_text(f"{{\n{lines}\n}}\n")

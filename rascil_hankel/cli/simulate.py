"""Write one of the paper's observations as UVFITS."""

import argparse
from pathlib import Path

from rascil_hankel.cli import arguments
from rascil_hankel.simulate import SKIES, observe


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("sky", type=str.lower, choices=SKIES)
    parser.add_argument("--output", type=Path, required=True, metavar="UVFITS")
    parser.add_argument(
        "--times",
        type=arguments.count,
        default=1440,
        metavar="N",
        help="over the 12 hours (default: 1440)",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace existing output")


def execute(args: argparse.Namespace) -> None:
    from rascil_hankel.simulate.uvfits import write_uvfits

    simulation = observe(args.sky, args.times)
    write_uvfits(args.output, simulation, args.sky.upper(), args.overwrite)
    print(f"wrote {len(simulation.vis):,} samples to {args.output}")

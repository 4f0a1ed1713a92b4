"""Put a lasting `wsclean`, which starts our stand-in, into a folder."""

import argparse
from pathlib import Path

from rascil_hankel.wsclean import launcher


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, help="one that comes early on the PATH")
    parser.add_argument("--overwrite", action="store_true", help="replace another wsclean there")


def execute(args: argparse.Namespace) -> None:
    print(f"wrote {launcher.install(args.folder, args.overwrite)}")

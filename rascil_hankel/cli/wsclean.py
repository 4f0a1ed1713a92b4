"""Take the command line of WSClean 3.7, and leave the files that it would."""

import argparse
import sys

from rascil_hankel.cli.programs import become
from rascil_hankel.wsclean import launcher
from rascil_hankel.wsclean.parsing import RefusedError
from rascil_hankel.wsclean.running import run


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("words", nargs=argparse.REMAINDER)


def report(message: str) -> int:
    """Tell of a failure as WSClean does, since pipelines search its output for these words."""
    print(f"+ An exception occured:\n+ >>> {message}", flush=True)
    return 255


def execute(args: argparse.Namespace) -> None:
    may_pass_on = args.words[:1] == [launcher.OR_REAL]
    words = args.words[1:] if may_pass_on else args.words
    try:
        run(words)
    except RefusedError as refusal:
        if not (may_pass_on and (real := launcher.real_program())):
            raise
        program, environment = real
        print(f"rascil-hankel: {refusal}, so {program} takes this call", file=sys.stderr)
        sys.stdout.flush()
        become([program, *words], environment)

"""The flags that choose a field, times and channels."""

import argparse
from typing import Any


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    span: dict[str, Any] = {"type": int, "nargs": 2, "metavar": ("FIRST", "END")}
    add("--field", help="a number or a name, or a list such as 0,1")
    add("--spw", type=_numbers, metavar="LIST", help="spectral windows, such as 0,2")
    add("--interval", **span, help="times, counted from 0, up to but without END")
    add("--channel-range", **span, help="channels, counted likewise by rising frequency")


def _numbers(text: str) -> list[int]:
    words = text.replace(",", " ").split()
    if not words or not all(word.isdecimal() and len(word) < 10 for word in words):
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of numbers such as 0,2")
    return [int(word) for word in words]


def choose(args: argparse.Namespace, fields: list[Any], needs_times: bool = False) -> Any:
    """Narrows the fields' windows. Returns their timeline, if it was needed."""
    from rascil_hankel.formats import choosing

    if args.spw:
        choosing.choose_spws(fields, args.spw)
    if args.channel_range:
        choosing.choose_channels(fields, args.channel_range)
    timeline = choosing.Timeline(fields) if args.interval or needs_times else None
    if timeline and args.interval:
        choosing.choose_times(fields, timeline, args.interval)
    return timeline


def provenance(args: argparse.Namespace) -> dict[str, str]:
    given = {name: getattr(args, name) for name in ("spw", "interval", "channel_range")}
    return {name: " ".join(map(str, values)) for name, values in given.items() if values}

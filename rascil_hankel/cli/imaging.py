"""What the commands `image` and `clean` share: their flags, and the way from those to a job."""

import argparse
import math
import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rascil_hankel.cli import arguments, choosing, clusters, shift
from rascil_hankel.core.extras import need
from rascil_hankel.core.settings import Settings
from rascil_hankel.formats.faults import warn
from rascil_hankel.formats.outputs import check_writable
from rascil_hankel.imaging.stokes import IMAGEABLE

_SCHEMES = ("natural", "uniform", "briggs")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, nargs="+", help="one or more, with one phase centre")
    about = "pixels: one number, or width and height"
    add("--size", type=arguments.count, nargs="+", metavar="N", help=about)
    add("--scale", type=arguments.angle_rad, metavar="ANGLE", help="the pixel size, such as 60asec")
    shift.add_arguments(parser)
    add("--data-column", metavar="NAME", help="default: CORRECTED_DATA if there is one, else DATA")
    add("--subtract-model", action="store_true", help="image the data less MODEL_DATA")
    add("--weight-column", metavar="NAME", help="or none (default: WEIGHT_SPECTRUM, else WEIGHT)")
    choosing.add_arguments(parser)
    add("--channels-out", type=arguments.count, default=1, metavar="N", help="planes of a cube")
    add("--pol", type=_polarisations, help="such as I, IQUV or XX,YY (default: I, or a lone hand)")
    add("--weight", choices=_SCHEMES, default="natural")
    add("--robust", type=float, metavar="R", help="for --weight briggs (default: 0)")
    about = "the shortest baseline, in wavelengths"
    add("--minuv-l", type=float, default=0.0, metavar="UV", help=about)
    add("--maxuv-l", type=float, default=math.inf, metavar="UV", help="the longest")
    add("--autocorrelations", action="store_true", help="keep them")
    about = "write a picture too (default: OUTPUT.png)"
    add("--png", type=Path, nargs="?", const=True, metavar="PNG", help=about)
    arguments.add_overwrite(parser)
    arguments.add_memory(parser)
    clusters.add_arguments(parser)
    arguments.add_settings(parser)


def _polarisations(text: str) -> tuple[str, ...]:
    names = tuple(re.findall("[XYRL]{2}|[^, ]", text.upper()))
    if not names or not set(names) <= set(IMAGEABLE):
        raise argparse.ArgumentTypeError(f"{text!r} is not made of {', '.join(IMAGEABLE)}")
    return names


def check(args: argparse.Namespace, settings: Settings) -> None:
    """What can be refused before any file is read."""
    if args.shift and settings.method != "auto":
        raise ValueError(f"--shift needs --method auto, not {settings.method}")
    if args.size and len(args.size) > 2:
        raise ValueError("--size takes one number, or width and height")
    if args.robust is not None and (args.weight != "briggs" or not abs(args.robust) <= 10):
        raise ValueError("--robust needs --weight briggs, and a value from -10 to 10")
    if not 0 <= args.minuv_l <= args.maxuv_l:
        raise ValueError("--minuv-l must lie between 0 and --maxuv-l")
    if args.png:
        need("matplotlib", "plot")


def outputs(args: argparse.Namespace, named: dict[str, Any], overwrite: bool) -> dict[str, Path]:
    """A path that is True is named after the output."""
    check_writable(args.output, overwrite)
    found = {"image": args.output}
    for kind, path in (named | {"png": args.png}).items():
        ending = {"png": ".png", "sources": "-sources.txt"}.get(kind, f"-{kind}.fits")
        if path:
            found[kind] = args.output.with_name(args.output.stem + ending) if path is True else path
    for path in found.values():
        if any(path.resolve().is_relative_to(file.resolve()) for file in args.file):
            raise ValueError(f"{path} would replace the input, or lie inside it")
        check_writable(path, overwrite)
    if len({path.resolve() for path in found.values()}) < len(found):
        raise ValueError("--output, --psf and --png must name different files")
    return found


class Input:
    """The files, with what is chosen of them."""

    def __init__(
        self, args: argparse.Namespace, settings: Settings, intervals: int | None = None
    ) -> None:
        direction = args.shift and shift.direction_rad(args.shift)

        from rascil_hankel.formats.fits_image import stokes_axis
        from rascil_hankel.formats.opening import open_fields
        from rascil_hankel.formats.several import as_one
        from rascil_hankel.imaging.job import needs_double
        from rascil_hankel.imaging.selection import Selection, usual_polarisations

        self._args, self._settings = args, settings
        self._fields = open_fields(
            args.file, args.field, args.data_column, args.weight_column, args.scale
        )
        for field in self._fields if args.subtract_model else ():
            field.subtract_model()
        self.timeline = choosing.choose(args, self._fields, bool(intervals))
        #: The steps of time at which the intervals begin, and the end of the last.
        self.edges, starts_s = np.zeros(2, int), np.zeros(0)
        if self.timeline:
            first, end = args.interval or (0, len(self.timeline.times_s))
            if (count := intervals or 1) > end - first:
                raise ValueError(
                    f"--intervals-out is {count}, but there are only {end - first} times"
                )
            self.edges = first + (end - first) * np.arange(count + 1) // count
            starts_s = self.timeline.times_s[self.edges[1:-1]]
        observation = as_one(self._fields)
        if args.interval and observation.description.start_mjd > 0:
            start_mjd = self.timeline.times_s[self.edges[0]] / 86400
            observation.description = observation.description._replace(start_mjd=start_mjd)
        self._centre = shift.cosines(direction, observation.centre) if direction else (0.0, 0.0)
        stokes_axis(polarisations := args.pol or usual_polarisations(observation))
        options = (args.minuv_l, args.maxuv_l), args.autocorrelations, needs_double(settings)
        self._selection = Selection(
            observation, polarisations, args.channels_out, *options, starts_s
        )

    def job(self, cluster: Any, psf: bool) -> Any:
        from rascil_hankel.formats.several import check_one_field
        from rascil_hankel.imaging.job import Job
        from rascil_hankel.imaging.runners import serially
        from rascil_hankel.imaging.sizing import choose_geometry

        args, selection = self._args, self._selection
        run = partial(cluster.map_reduce, selection.observation) if cluster else serially
        size = (args.size[0], args.size[-1]) if args.size else None
        shape, cell_rad = choose_geometry(selection, size, args.scale, run)
        radius_rad = math.hypot(*self._centre) + math.hypot(*shape) * cell_rad / 2
        check_one_field(self._fields, cell_rad, radius_rad)
        options = args.weight, args.robust or 0.0, psf, self._centre, args.memory_mb
        return Job(selection, shape, cell_rad, self._settings, *options)


def provenance(args: argparse.Namespace, job: Any, tally: Any) -> dict[str, Any]:
    observation = job.selection.observation
    return {
        "input": ", ".join(file.name for file in args.file),
        "column": observation.column + " less the model" * args.subtract_model,
        "weight_column": tally.weights,
        "field": observation.description.target,
        **choosing.provenance(args),
        "weight": args.weight + (f" {args.robust or 0:g}" if args.weight == "briggs" else ""),
        "uv_range_wavelengths": f"{args.minuv_l:g} to {args.maxuv_l:g}",
        "autocorrelations": args.autocorrelations,
    } | {name: value for name, value in job.settings.as_dict().items() if name != "cache_mb"}


def report(args: argparse.Namespace, job: Any, cube: Any, is_zero: bool) -> None:
    """What was imaged, and any doubts about it."""
    from rascil_hankel.imaging.combining import NOT_FINITE

    tally, image, column = cube.tally, cube.described(), job.selection.observation.column
    if count := tally.dropped[NOT_FINITE]:
        warn("dropped %d unflagged NaN or infinite samples", count)
    if is_zero:
        warn("the image is zero: if %s has not been filled, choose another --data-column", column)
    if (image.frequency_errors_hz > image.widths_hz / 2).any():
        warn(
            "the planes are too uneven for the frequency axis, which is off by up to %.3g MHz: "
            "take their frequencies from the table PLANES",
            image.frequency_errors_hz.max() / 1e6,
        )
    chosen = " and ".join(name for name in ("size", "scale") if getattr(args, name) is None)
    print(
        "{} x {} pixels of {:.6g} arcsec".format(*job.shape, math.degrees(job.cell_rad) * 3600)
        + (f" ({chosen} chosen from the data)" if chosen else "")
    )
    print(
        f"{','.join(image.polarisations)} from {tally.imaged:,} samples of {column} with "
        f"{tally.weights}; dropped: {tally.causes}"
    )

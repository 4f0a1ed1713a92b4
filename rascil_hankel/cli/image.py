"""Make dirty images of Measurement Sets, MSv4 processing sets or UVFITS files."""

import argparse
import math
import time
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rascil_hankel.cli import arguments, clusters, imaging
from rascil_hankel.core.machine import require_memory
from rascil_hankel.formats.faults import warn

_HELD_PLANES = 8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--output", type=Path, required=True, metavar="FITS")
    about = "write the PSF too (default: OUTPUT-psf.fits)"
    add("--psf", type=Path, nargs="?", const=True, metavar="FITS", help=about)
    about = "an image for each of N equal runs of times, along a time axis"
    add("--intervals-out", type=arguments.count, metavar="N", help=about)
    imaging.add_arguments(parser)


def execute(args: argparse.Namespace) -> None:
    start, settings = time.perf_counter(), arguments.settings_from(args)
    imaging.check(args, settings)
    if args.size:
        _check_memory(args, (args.size[0], args.size[-1]))
    outputs = imaging.outputs(args, {"psf": args.psf}, args.overwrite)
    source = imaging.Input(args, settings, args.intervals_out)

    from rascil_hankel.formats.fits_writer import writing
    from rascil_hankel.imaging.cube import Cube

    with clusters.connect(args) as cluster, ExitStack() as finishing:
        job = source.job(cluster, bool(args.psf))
        _check_memory(args, job.shape)
        cube = Cube(job, source.timeline.spans_s(source.edges) if args.intervals_out else None)
        draft = cube.described(), imaging.provenance(args, job, cube.tally), args.overwrite
        files = [
            finishing.enter_context(writing(outputs[kind], *draft))
            for kind in ("image", "psf")
            if kind in outputs
        ]
        picture, is_zero = _fill(files, cube, job, source, cluster, bool(args.png))
        if not cube.weights.any():
            raise cube.tally.nothing_left()
        image = cube.described()
        for file in files:
            file.finish(image, cube.weights, imaging.provenance(args, job, cube.tally))
    if args.png:
        from rascil_hankel.cli.pictures import save_picture

        shown = replace(image, pixels=picture[None, None])
        save_picture(outputs["png"], shown, args.file[0].name, args.overwrite)
    _warn_of_uneven_times(image)
    imaging.report(args, job, cube, is_zero)
    print(f"wrote {', '.join(map(str, outputs.values()))} in {time.perf_counter() - start:.1f} s")


def _fill(
    files: list[Any], cube: Any, job: Any, source: Any, cluster: Any, draws: bool
) -> tuple[Any, bool]:
    """Returns the first polarisation's mean, if it is to be drawn, and whether all is zero."""
    from rascil_hankel.imaging import dirty
    from rascil_hankel.imaging.job import divided
    from rascil_hankel.imaging.runners import progress_bar
    from rascil_hankel.imaging.selection import Tally

    parts = divided(job, source.timeline, source.edges, len(cluster.workers) if cluster else 0)
    steps, tally = sum(len(part.blocks) + part.planes for part in parts), Tally()
    picture, is_zero = np.zeros(job.shape[::-1] if draws else 0), True
    with (
        progress_bar(None, "imaging", total=steps) as bar,
        closing((cluster or dirty).image_parts(job, parts, tally, bar.update)) as planes,
    ):
        for plane, total in planes:
            if (pixels := cube.note(plane, total)) is not None:
                for file, own in zip(files, pixels, strict=True):
                    file.put(plane, own)
                is_zero = is_zero and not pixels[0, total.weights > 0].any()
                if draws and total.weights[0]:
                    picture += pixels[0, 0]
            bar.update()
    cube.tally = tally + cube.tally
    return picture / max(np.count_nonzero(cube.weights[:, 0]), 1), is_zero


def _warn_of_uneven_times(image: Any) -> None:
    if (spans_s := image.intervals_s) is not None:
        first_s, step_s = image.time_axis_s
        errors_s = np.abs(first_s + step_s * np.arange(len(spans_s)) - spans_s.mean(1))
        if (errors_s > np.ptp(spans_s, axis=1) / 2).any():
            warn(
                "the intervals are too uneven for the time axis, which is off by up to %.3g s: "
                "take their times from the table INTERVALS",
                errors_s.max(),
            )


def _check_memory(args: argparse.Namespace, shape: tuple[int, int]) -> None:
    """The sums of a few planes, and one's result. A plan checks its own work."""
    planes = min(args.channels_out * (args.intervals_out or 1), _HELD_PLANES)
    images = len(args.pol or "I") * (1 + bool(args.psf))
    per_pixel = images * (4 * planes + 16) + 8 * (args.weight != "natural") * planes
    what = f"imaging {shape[0]} x {shape[1]} pixels"
    require_memory(per_pixel * math.prod(shape), what, "reduce --size, --channels-out or --pol")

"""The run behind `image`: each plane is gridded, and goes to its sink as soon as it is finished."""

import math
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np

from rascil_hankel.core.extras import need
from rascil_hankel.core.machine import require_memory
from rascil_hankel.formats.faults import warn
from rascil_hankel.formats.fits_image import SkyImage
from rascil_hankel.imaging.connecting import connect
from rascil_hankel.imaging.cube import Cube, finished
from rascil_hankel.imaging.dirty import with_shared_weights
from rascil_hankel.imaging.inputs import Input
from rascil_hankel.imaging.job import ImagingJob, divided
from rascil_hankel.imaging.options import ImageOptions
from rascil_hankel.imaging.pictures import save_figure
from rascil_hankel.imaging.progress import progress_bar
from rascil_hankel.imaging.results import Image, Listener
from rascil_hankel.imaging.runner import Runner
from rascil_hankel.imaging.selection import Tally
from rascil_hankel.imaging.sinks import Sink, output_paths, sink_for

_HELD_PLANES = 8


def make_image(files: list[Path], options: ImageOptions, client: Any, listener: Listener) -> Image:
    if options.png:
        need("matplotlib", "plot")
    if options.shape:
        _check_memory(options, options.shape)
    paths = output_paths(files, options, {"psf": options.psf}, options.overwrite)
    source = Input(files, options, options.intervals_out)
    with connect(options, client) as runner, ExitStack() as open_files:
        job = source.job(runner, psf=bool(options.psf))
        _check_memory(options, job.shape)
        timeline = source.timeline if options.intervals_out else None
        cube = Cube(job, timeline.spans_s(source.edges) if timeline else None)
        draft, provenance = cube.described(), source.provenance(cube.tally)
        sinks = [
            open_files.enter_context(
                sink_for(paths.get(product), draft, provenance, options.overwrite)
            )
            for product in (["image", "psf"] if options.psf else ["image"])
        ]
        _fill(sinks, cube, job, source, runner)
        cube.require_data()
        image, *psfs = (
            sink.finish(cube.described(), source.provenance(cube.tally)) for sink in sinks
        )
    image.psf = psfs[0] if psfs else None
    if "png" in paths:
        save_figure(image.figure(), paths["png"], options.overwrite)
        image.picture = paths["png"]
    _warn_of_uneven_times(cube.described())
    listener(source.summary(cube))
    return image


def _fill(sinks: list[Sink], cube: Cube, job: ImagingJob, source: Input, runner: Runner) -> None:
    parts = divided(job, source.timeline, source.edges, runner.workers)
    parts = with_shared_weights(job, parts, runner.map_reduce)
    steps, tally = sum(len(part.blocks) + part.planes for part in parts), Tally()
    with (
        progress_bar(None, "imaging", total=steps) as bar,
        closing(runner.image_parts(job, parts, tally, bar.update)) as planes,
    ):
        for plane, total in planes:
            facts, pixels = finished(job, total)
            cube.add(plane, facts)
            if pixels is not None:
                for sink, product in zip(sinks, pixels, strict=True):
                    sink.put(plane, product)
            bar.update()
    cube.tally = tally + cube.tally


def _warn_of_uneven_times(image: SkyImage) -> None:
    if (spans_s := image.intervals_s) is not None:
        first_s, step_s = image.time_axis_s
        errors_s = np.abs(first_s + step_s * np.arange(len(spans_s)) - spans_s.mean(1))
        if (errors_s > np.ptp(spans_s, axis=1) / 2).any():
            warn(
                "the intervals are too uneven for the time axis, which is off by up to %.3g s: "
                "take their times from the table INTERVALS",
                errors_s.max(),
            )


def _check_memory(options: ImageOptions, shape: tuple[int, int]) -> None:
    """For the sums of a few planes, and one plane's result. A plan checks its own work."""
    intervals = options.intervals_out or 1
    planes = min(options.channels_out * intervals, _HELD_PLANES)
    images = len(options.pol or "I") * (2 if options.psf else 1)
    weight_grids = (
        0 if options.weight == "natural" else max(planes, intervals * options.shares_weights)
    )
    pixel_bytes = images * (4 * planes + 16) + 8 * weight_grids
    what = f"imaging {shape[0]} x {shape[1]} pixels"
    require_memory(pixel_bytes * math.prod(shape), what, "reduce --size, --channels-out or --pol")

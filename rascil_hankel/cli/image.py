"""Make the dirty image of Measurement Sets, MSv4 processing sets or UVFITS files."""

import argparse
import math
import re
import time
from pathlib import Path
from typing import Any

from rascil_hankel.cli import arguments, clusters, shift
from rascil_hankel.core.extras import need
from rascil_hankel.core.machine import require_memory
from rascil_hankel.core.settings import Settings
from rascil_hankel.formats.faults import warn
from rascil_hankel.formats.outputs import check_writable
from rascil_hankel.imaging.stokes import IMAGEABLE
from rascil_hankel.imaging.weighting import SCHEMES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, nargs="+", help="one or more, with one phase centre")
    add("--output", type=Path, required=True, metavar="FITS")
    add(
        "--size",
        type=arguments.count,
        nargs="+",
        metavar="N",
        help="pixels: one number, or width and height",
    )
    add("--scale", type=arguments.angle_rad, metavar="ANGLE", help="the pixel size, such as 60asec")
    shift.add_arguments(parser)
    add("--data-column", metavar="NAME", help="default: CORRECTED_DATA if there is one, else DATA")
    add("--weight-column", metavar="NAME", help="or none (default: WEIGHT_SPECTRUM, else WEIGHT)")
    arguments.add_field(parser)
    add("--channels-out", type=arguments.count, default=1, metavar="N", help="planes of a cube")
    add("--pol", type=_polarisations, help="such as I, IQUV or XX,YY (default: I, or a lone hand)")
    add("--weight", choices=SCHEMES, default="natural")
    add("--robust", type=float, metavar="R", help="for --weight briggs (default: 0)")
    add(
        "--minuv-l",
        type=float,
        default=0.0,
        metavar="UV",
        help="the shortest baseline, in wavelengths",
    )
    add("--maxuv-l", type=float, default=math.inf, metavar="UV", help="the longest")
    add("--autocorrelations", action="store_true", help="keep them")
    add(
        "--psf",
        type=Path,
        nargs="?",
        const=True,
        metavar="FITS",
        help="write the PSF too (default: OUTPUT-psf.fits)",
    )
    add(
        "--png",
        type=Path,
        nargs="?",
        const=True,
        metavar="PNG",
        help="write a picture too (default: OUTPUT.png)",
    )
    arguments.add_overwrite(parser)
    arguments.add_memory(parser)
    clusters.add_arguments(parser)
    arguments.add_settings(parser)


def _polarisations(text: str) -> tuple[str, ...]:
    names = tuple(re.findall("[XYRL]{2}|[^, ]", text.upper()))
    if not names or not set(names) <= set(IMAGEABLE):
        raise argparse.ArgumentTypeError(f"{text!r} is not made of {', '.join(IMAGEABLE)}")
    return names


def execute(args: argparse.Namespace) -> None:
    start, settings = time.perf_counter(), arguments.settings_from(args)
    _check(args, settings)
    outputs, direction = _outputs(args), args.shift and shift.direction_rad(args.shift)

    from rascil_hankel.formats.fits_image import stokes_axis, write_image
    from rascil_hankel.formats.opening import open_fields
    from rascil_hankel.formats.several import as_one, check_one_field
    from rascil_hankel.imaging import dirty, runners
    from rascil_hankel.imaging.cluster import on_cluster
    from rascil_hankel.imaging.selection import Selection, usual_polarisations

    fields = open_fields(args.file, args.field, args.data_column, args.weight_column, args.scale)
    observation = as_one(fields)
    centre = shift.cosines(direction, observation.centre) if direction else (0.0, 0.0)
    args.pol = args.pol or usual_polarisations(observation)
    stokes_axis(args.pol)
    uv_range = args.minuv_l, args.maxuv_l
    selection = Selection(
        observation,
        args.pol,
        args.channels_out,
        uv_range,
        args.autocorrelations,
        dirty.needs_double(settings),
    )
    with clusters.connect(args) as client:
        run = on_cluster(selection, client) if client else runners.serial(selection)
        size = (args.size[0], args.size[-1]) if args.size else None
        shape, cell_rad = dirty.choose_geometry(selection, size, args.scale, run)
        _check_memory(args, shape)
        check_one_field(fields, cell_rad, math.hypot(*centre) + math.hypot(*shape) * cell_rad / 2)
        options = args.weight, args.robust or 0.0, bool(args.psf), centre, args.memory_mb
        job = dirty.Job(selection, shape, cell_rad, settings, *options)
        images, sums = dirty.make_images(job, run)
    provenance = _provenance(args, observation, sums.tally, settings)
    for image, kind in zip(images, ("image", "psf"), strict=False):
        write_image(outputs[kind], image, sums.weights, provenance, args.overwrite)
    if args.png:
        from rascil_hankel.cli.pictures import save_picture

        save_picture(outputs["png"], images[0], args.file[0].name, args.overwrite)

    _warn_of_doubts(images[0], sums.tally, observation.column)
    chosen = " and ".join(name for name in ("size", "scale") if getattr(args, name) is None)
    print(
        f"{shape[0]} x {shape[1]} pixels of {math.degrees(cell_rad) * 3600:.6g} arcsec"
        + (f" ({chosen} chosen from the data)" if chosen else "")
    )
    print(
        f"{','.join(args.pol)} from {sums.tally.imaged:,} samples of {observation.column} with "
        f"{sums.tally.weights}; dropped: {sums.tally.causes}"
    )
    print(f"wrote {', '.join(map(str, outputs.values()))} in {time.perf_counter() - start:.1f} s")


def _warn_of_doubts(image: Any, tally: Any, column: str) -> None:
    from rascil_hankel.imaging.combining import NOT_FINITE

    if count := tally.dropped[NOT_FINITE]:
        warn("dropped %d unflagged NaN or infinite samples", count)
    if not ((image.pixels > 0).any() or (image.pixels < 0).any()):
        warn("the image is zero: if %s has not been filled, choose another --data-column", column)
    if (image.frequency_errors_hz > image.widths_hz / 2).any():
        warn(
            "the planes are too uneven for the frequency axis, which is off by up to %.3g MHz: "
            "take their frequencies from the table PLANES",
            image.frequency_errors_hz.max() / 1e6,
        )


def _check(args: argparse.Namespace, settings: Settings) -> None:
    """What can be refused before any file is read."""
    if args.shift and settings.method != "auto":
        raise ValueError(f"--shift needs --method auto, not {settings.method}")
    if args.size and len(args.size) > 2:
        raise ValueError("--size takes one number, or width and height")
    if args.robust is not None and (args.weight != "briggs" or not abs(args.robust) <= 10):
        raise ValueError("--robust needs --weight briggs, and a value from -10 to 10")
    if not 0 <= args.minuv_l <= args.maxuv_l:
        raise ValueError("--minuv-l must lie between 0 and --maxuv-l")
    if args.size:
        _check_memory(args, (args.size[0], args.size[-1]))
    if args.png:
        need("matplotlib", "plot")


def _check_memory(args: argparse.Namespace, shape: tuple[int, int]) -> None:
    """Every plane's sum and output, and one plane's result. A plan checks its own work."""
    images = len(args.pol or "I") * (1 + bool(args.psf))
    per_pixel = (
        images * (12 * args.channels_out + 8) + 8 * (args.weight != "natural") * args.channels_out
    )
    what = f"imaging {shape[0]} x {shape[1]} pixels"
    require_memory(per_pixel * math.prod(shape), what, "reduce --size, --channels-out or --pol")


def _outputs(args: argparse.Namespace) -> dict[str, Path]:
    output = args.output
    check_writable(output, args.overwrite)
    named = {"image": output, "psf": args.psf, "png": args.png}
    usual = {"psf": output.with_name(f"{output.stem}-psf.fits"), "png": output.with_suffix(".png")}
    outputs = {kind: usual[kind] if path is True else path for kind, path in named.items() if path}
    for path in outputs.values():
        if any(path.resolve().is_relative_to(file.resolve()) for file in args.file):
            raise ValueError(f"{path} would replace the input, or lie inside it")
        check_writable(path, args.overwrite)
    if len({path.resolve() for path in outputs.values()}) < len(outputs):
        raise ValueError("--output, --psf and --png must name different files")
    return outputs


def _provenance(
    args: argparse.Namespace, observation: Any, tally: Any, settings: Settings
) -> dict[str, Any]:
    return {
        "input": ", ".join(file.name for file in args.file),
        "column": observation.column,
        "weight_column": tally.weights,
        "field": observation.description.target,
        "weight": args.weight + (f" {args.robust or 0:g}" if args.weight == "briggs" else ""),
        "uv_range_wavelengths": f"{args.minuv_l:g} to {args.maxuv_l:g}",
        "autocorrelations": args.autocorrelations,
    } | {name: value for name, value in settings.as_dict().items() if name != "cache_mb"}

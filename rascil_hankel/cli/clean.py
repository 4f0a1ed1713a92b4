"""Make a cleaned image, with Radler's minor cycle and WSClean's flags."""

import argparse
import dataclasses
import math
import re
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from rascil_hankel.cli import arguments, clusters, imaging
from rascil_hankel.core.machine import require_memory
from rascil_hankel.formats import units
from rascil_hankel.formats.directions import J2000
from rascil_hankel.formats.faults import warn
from rascil_hankel.formats.outputs import require_room

_MAJOR_CYCLES, _AUTO_MASK, _AUTO_THRESHOLD = 50, 5.0, 1.0
_MOST_UNFITTED_BANDS = 4  # through which a source list's polynomial passes exactly
_PIXEL_BYTES = 48  # of a plane, in our images and Radler's


def add_arguments(parser: argparse.ArgumentParser) -> None:
    about = "the restored image, after which the others are named (default: FILE-clean.fits)"
    parser.add_argument("--output", type=Path, metavar="FITS", help=about)
    add = parser.add_argument_group("cleaning, as in WSClean").add_argument
    add("--niter", type=_whole, default=1_000_000, metavar="N", help="minor iterations, at most")
    add(
        "--nmiter",
        type=_whole,
        default=_MAJOR_CYCLES,
        metavar="N",
        help="major cycles, at most; 0 for any",
    )
    add("--gain", type=_share, default=0.1, help="of a minor iteration (default: 0.1)")
    add("--mgain", type=_share, default=0.8, help="of a major cycle (default: 0.8)")
    add(
        "--threshold",
        type=_flux_jy,
        metavar="FLUX",
        help="stop at this peak, such as 0.002 or 2mJy",
    )
    about = "stop at this many times the noise (default: 1, if no threshold is given)"
    add("--auto-threshold", type=_positive, metavar="SIGMAS", help=about)
    about = "below this, clean only what has been found (default: 5, if no threshold is given)"
    add("--auto-mask", type=_positive, metavar="SIGMAS", help=about)
    add("--fits-mask", type=Path, metavar="FITS", help="clean only where this is not zero")
    add("--local-rms", action="store_true", help="let the noise vary across the image")
    add("--multiscale", action="store_true", help="for extended sources")
    about = "fit each component with a polynomial of N terms in frequency"
    add("--fit-spectral-pol", type=arguments.count, metavar="N", help=about)
    add("--save-source-list", action="store_true", help="write OUTPUT-sources.txt too")
    add("--continue", action="store_true", dest="continues", help="from OUTPUT-model.fits")
    imaging.add_arguments(parser)


def _whole(text: str) -> int:
    return 0 if text == "0" else arguments.count(text)


def _positive(text: str, most: float = 1e30) -> float:
    try:
        if 0 < float(text) <= most:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number above 0, and up to {most:g}")


def _share(text: str) -> float:
    return _positive(text, 1)


def _flux_jy(text: str) -> float:
    found = re.fullmatch(r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)\s*(.*)", text)
    if not (found and (unit := units.janskys(found[2] or "Jy"))):
        raise argparse.ArgumentTypeError(f"{text!r} is not a flux, such as 0.002 or 2mJy")
    return float(found[1]) * unit[0]


def execute(args: argparse.Namespace) -> Any:
    """Returns the restored image."""
    start, settings = time.perf_counter(), arguments.settings_from(args)
    imaging.check(args, settings)
    paths, continues = _paths(args)

    from rascil_hankel.imaging.clean import minor, products
    from rascil_hankel.imaging.clean.data import Data
    from rascil_hankel.imaging.clean.major import Cleaning
    from rascil_hankel.imaging.cube import Cube

    minor.library()
    options, source = minor.Options(**_options(args)), imaging.Input(args, settings)
    with clusters.connect(args) as cluster, ExitStack() as later:
        job = source.job(cluster, psf=True)
        _check_job(args, job, about := Cube(job).described(), len(paths))
        mask = products.clean_mask(job, args.fits_mask)
        model = products.earlier_model(paths["model"], about) if continues else None
        later.enter_context(minor.memory_kept(2 * _PIXEL_BYTES * about.pixels.size))
        cleaning = Cleaning(job, Data(job, cluster), options, mask)
        imaging.report(args, job, cleaning.cube, not cleaning.residual.any())
        if model is not None:
            sources = cleaning.sources
            if args.save_source_list and (args.multiscale or not args.niter):
                sources = products.earlier_sources(paths["sources"], model, about)
            cleaning.start_from(model, sources)
            del model
        provenance = imaging.provenance(args, job, cleaning.cube.tally) | dataclasses.asdict(
            options
        )
        files = products.Products(
            cleaning, paths, provenance | {"fits_mask": args.fits_mask and args.fits_mask.name}
        )
        for cycle in cleaning.cycles():
            if cycle.is_best:
                files.write_model()
            print(
                f"cycle {cycle.number}: peak {cycle.peak:.4g} Jy, noise {cycle.noise:.4g} Jy, flux "
                f"{cycle.flux:.5g} Jy, {cycle.iterations:,} iterations, "
                f"{time.perf_counter() - start:.1f} s",
                flush=True,
            )
        restored = files.write_images()
    if args.png:
        from rascil_hankel.cli.pictures import save_picture

        save_picture(paths["png"], restored, args.file[0].name, overwrite=True)
    print(f"stopped because {cleaning.ending}")
    print(f"wrote {', '.join(map(str, paths.values()))} in {time.perf_counter() - start:.1f} s")
    return restored


def _paths(args: argparse.Namespace) -> tuple[dict[str, Path], bool]:
    """And whether there is a model to go on from."""
    args.output = args.output or Path(f"{args.file[0].resolve().stem}-clean.fits")
    named = dict.fromkeys(["model", "residual", "psf"], True)
    named |= {"mfs": args.channels_out > 1, "sources": args.save_source_list}
    model = imaging.outputs(args, named, overwrite=True)["model"]
    if args.continues and not model.exists():
        warn("there is no %s to continue from, so the clean begins afresh", model)
    continues = args.continues and model.exists()
    if model.exists() and not (continues or args.overwrite):
        raise FileExistsError(
            f"{model} exists: pass --continue to go on, or --overwrite to replace it"
        )
    return imaging.outputs(args, named, args.overwrite or continues), continues


def _options(args: argparse.Namespace) -> dict[str, Any]:
    from rascil_hankel.imaging.clean.minor import Options

    options = {field.name: getattr(args, field.name) for field in dataclasses.fields(Options)}
    if args.threshold is None and not args.auto_threshold:
        options["auto_mask"] = args.auto_mask or _AUTO_MASK
        options["auto_threshold"] = min(_AUTO_THRESHOLD, options["auto_mask"] / 2)
    elif args.auto_mask and (args.auto_threshold or 0) >= args.auto_mask:
        raise ValueError("--auto-threshold must be less than --auto-mask")
    if (args.fit_spectral_pol or 0) > args.channels_out:
        raise ValueError("--fit-spectral-pol needs at least as many --channels-out")
    if args.save_source_list and args.channels_out > 1 and not args.fit_spectral_pol:
        if args.channels_out > _MOST_UNFITTED_BANDS:
            raise ValueError("--save-source-list needs --fit-spectral-pol for so many bands")
        options["fit_spectral_pol"] = args.channels_out
    return options | {"threshold": args.threshold or 0.0}


def _check_job(args: argparse.Namespace, job: Any, about: Any, files: int) -> None:
    if args.save_source_list and about.polarisations[0] != "I":
        raise ValueError("--save-source-list is of Stokes I, which must come first in --pol")
    if args.save_source_list and not about.phase_centre.frame.agrees_with(J2000):
        raise ValueError(f"a source list is in J2000, and the field in {about.phase_centre.frame}")
    what = "cleaning {} x {} pixels".format(*job.shape)
    remedy = "reduce --size, --channels-out or --pol"
    require_memory(_PIXEL_BYTES * math.prod(about.pixels.shape), what, remedy)
    require_room(args.output, min(files, 5) * about.pixels.nbytes)

"""Image the paper's five sources with and without the w-term, and clean them."""

import argparse
import time
from importlib import util
from pathlib import Path
from typing import Any

import numpy as np

from rascil_hankel.cli import arguments
from rascil_hankel.formats.outputs import check_writable
from rascil_hankel.simulate import observe

_SIZE, _CELL_RAD = 2048, np.radians(60 / 3600)
_CASES = {"with the w-term": "5diag-w.fits", "without it": "5diag-no-w.fits"}
_PICTURE, _CLEANED = "5diag.png", "5diag-clean.png"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    about = "where to write; the demo's own files there are replaced (default: hankel-demo)"
    parser.add_argument(
        "--output", type=Path, default=Path("hankel-demo"), metavar="FOLDER", help=about
    )
    parser.add_argument("--threads", type=arguments.count, metavar="N")


def execute(args: argparse.Namespace) -> None:
    from rascil_hankel.formats.directions import J2000, PhaseCentre
    from rascil_hankel.formats.fits_image import SkyImage
    from rascil_hankel.formats.fits_writer import write_image
    from rascil_hankel.formats.observation import Description
    from rascil_hankel.tuned.plan import Plan

    args.output.mkdir(parents=True, exist_ok=True)
    check_writable(args.output / _PICTURE, overwrite=True)
    sky = observe("5diag")
    print(f"Five sources of 1 Jy, {len(sky.vis):,} samples, {_SIZE} x {_SIZE} pixels of 60 arcsec")
    uvw_m = sky.uvw_m[:, [1, 0, 2]] * [1, -1, 1]  # for axes [y, x], with east to the left
    vis, images = sky.vis.astype(np.complex64), {}
    spots = np.rint(sky.sources[:, [1, 0]] * [1, -1] / _CELL_RAD + _SIZE // 2).astype(int)
    Plan(uvw_m[:999], sky.freq_hz, 64, _CELL_RAD).invert(vis[:999])  # compiling is not timed
    for w_term, (title, name) in zip((True, False), _CASES.items(), strict=True):
        start = time.perf_counter()
        plan = Plan(
            uvw_m,
            sky.freq_hz,
            _SIZE,
            _CELL_RAD,
            w_term=w_term,
            divide_by_n=False,
            threads=args.threads,
        )
        pixels = plan.invert(vis) / len(vis)
        seconds = time.perf_counter() - start
        peaks = " ".join(f"{pixels[y - 2 : y + 3, x - 2 : x + 3].max():6.3f}" for y, x in spots)
        print(f"{title:>15}: peaks {peaks} Jy in {seconds:.2f} s")
        about = Description("5DIAG", "VLA", spectral_frame="TOPOCENT")
        centre = PhaseCentre(sky.ra_deg, sky.dec_deg, J2000)
        images[title] = SkyImage(
            pixels[None, None],
            (_CELL_RAD, _CELL_RAD),
            centre,
            ("I",),
            sky.freq_hz,
            np.zeros(1),
            about,
        )
        provenance = {"field": "5DIAG", "epsilon": plan.epsilon, "do_wstacking": w_term}
        write_image(
            args.output / name, images[title], np.array([[len(vis)]]), provenance, overwrite=True
        )
    written = list(_CASES.values())
    if util.find_spec("matplotlib"):
        from rascil_hankel.cli.pictures import save_cutouts

        save_cutouts(args.output / _PICTURE, images, spots)
        written.append(_PICTURE)
    if util.find_spec("radler"):
        written += _clean(args, images["with the w-term"], spots)
    else:
        print("with the extra 'clean', the demo would now clean this sky")
    print(f"wrote {', '.join(written)} in {args.output}")


def _clean(args: argparse.Namespace, dirty: Any, spots: Any) -> list[str]:
    """By the commands themselves."""
    from rascil_hankel.cli import clean, simulate

    def run(command: Any, *words: Any) -> Any:
        command.add_arguments(parser := argparse.ArgumentParser())
        return command.execute(parser.parse_args([*map(str, words), "--overwrite"]))

    data = args.output / "5diag.uvfits"
    run(simulate, "5diag", "--output", data)
    flags = f"--size {_SIZE} --scale {_CELL_RAD}rad --threshold 10mJy".split()
    flags += ["--threads", args.threads] * bool(args.threads)
    cleaned = run(clean, data, "--output", args.output / "5diag-clean.fits", *flags)
    if not util.find_spec("matplotlib"):
        return []
    from rascil_hankel.cli.pictures import save_cutouts

    save_cutouts(args.output / _CLEANED, {"dirty": dirty, "cleaned": cleaned}, spots, (-0.02, 0.15))
    return [_CLEANED]

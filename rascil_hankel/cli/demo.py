"""Image the paper's five sources with and without the w-term, and clean them."""

import argparse
import time
from importlib import util
from pathlib import Path
from typing import Any

import numpy as np

from rascil_hankel import imaging
from rascil_hankel.cli import arguments
from rascil_hankel.formats.outputs import check_writable
from rascil_hankel.simulate import observe

_SIZE = 2048
_CELL_RAD = np.radians(60 / 3600)
_CASES = {"with the w-term": "5diag-w.fits", "without it": "5diag-no-w.fits"}
_PICTURE = "5diag.png"
_CLEANED = "5diag-clean.png"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    text = "where to write; the demo's own files there are replaced (default: hankel-demo)"
    parser.add_argument(
        "--output", type=Path, default=Path("hankel-demo"), metavar="FOLDER", help=text
    )
    parser.add_argument("--threads", type=arguments.count, metavar="N")


def execute(args: argparse.Namespace) -> None:
    from rascil_hankel.imaging.files.pictures import save_cutouts
    from rascil_hankel.simulate.uvfits import write_uvfits

    folder = args.output
    sky = observe("5diag")
    folder.mkdir(parents=True, exist_ok=True)
    check_writable(folder / _PICTURE, overwrite=True)
    write_uvfits(data := folder / "5diag.uvfits", sky, "5DIAG", overwrite=True)
    print(f"Five sources of 1 Jy, {len(sky.vis):,} samples, {_SIZE} x {_SIZE} pixels of 60 arcsec")
    spots = np.rint(sky.sources[:, [1, 0]] * [1, -1] / _CELL_RAD + _SIZE // 2).astype(int)
    options: dict[str, Any] = {
        "size": _SIZE,
        "scale": "60asec",
        "threads": args.threads,
        "overwrite": True,
    }
    dirty = {}
    for w_term, (title, name) in zip((True, False), _CASES.items(), strict=True):
        start = time.perf_counter()
        image = imaging.image(data, output=folder / name, do_wstacking=w_term, **options)
        seconds = time.perf_counter() - start
        pixels = image.pixels[0, 0]
        peaks = " ".join(f"{pixels[y - 2 : y + 3, x - 2 : x + 3].max():6.3f}" for y, x in spots)
        print(f"{title:>15}: peaks {peaks} Jy in {seconds:.2f} s")
        dirty[title] = pixels
    cleaned = imaging.clean(
        data, output=folder / "5diag-clean.fits", threshold="10mJy", progress=print, **options
    )
    print(f"stopped because {cleaned.ending}")
    written = [*_CASES.values(), "5diag-clean.fits"]
    if util.find_spec("matplotlib"):
        pair = {"dirty": dirty["with the w-term"], "cleaned": cleaned.restored.pixels[0, 0]}
        save_cutouts(folder / _PICTURE, dirty, _CELL_RAD, spots)
        save_cutouts(folder / _CLEANED, pair, _CELL_RAD, spots, limits=(-0.02, 0.15))
        written += [_PICTURE, _CLEANED]
    print(f"wrote {', '.join(written)} in {folder}")

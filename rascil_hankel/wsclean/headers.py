"""The headers of WSClean's files, with the keywords that pipelines read."""

import math
from dataclasses import replace
from datetime import timedelta
from itertools import takewhile
from typing import Any

import numpy as np

from rascil_hankel.core.pixel_grid import PixelGrid
from rascil_hankel.core.version import __version__
from rascil_hankel.formats.directions import J2000
from rascil_hankel.formats.fits.image import MJD_ZERO, SkyImage, coordinates, printable
from rascil_hankel.imaging.products.product import Product
from rascil_hankel.imaging.products.run import Run
from rascil_hankel.wsclean import version
from rascil_hankel.wsclean.parsing import Call

_BEAM_KEYS = "BMAJ", "BMIN", "BPA"


def weight_factor(run: Run, polarisation: str, is_natural: bool = False) -> int:
    """WSClean gives a Stokes parameter four times its hands' weight, unless that is uniform."""
    is_absorbed = run.options.weight == "uniform" and not is_natural
    return 4 if len(polarisation) == 1 and not is_absorbed else 1


class Headers:
    def __init__(self, call: Call, run: Run) -> None:
        self._run = run
        self._bands = run.planes.described_bands()
        self._mean = run.planes.described_bands(as_one=True)
        self._settings = _settings(call, run)
        # WSClean has not read the date when it writes the images that it was given to reuse.
        self._undated = list(
            takewhile(lambda kind: f"reuse_{kind}" in call.given, ["psf", "dirty"])
        )
        self.history = printable(" ".join(["wsclean", *call.words]))

    def cards(
        self, product: Product, kind: str, pol: int, part: PixelGrid | None = None
    ) -> dict[str, Any]:
        """The cards of the whole image, or of a part of it."""
        plane = replace(self._plane(product, pol), is_uv=kind.startswith("uv"))
        if part:
            pixels = np.broadcast_to(np.float32(0), (1, 1, *part.shape[::-1]))
            plane = replace(plane, pixels=pixels, centre=part.centre)
        unit = "JY" if plane.is_uv else "JY/BEAM"
        if kind == "model" and product.band is not None:  # WSClean's mean model keeps JY/BEAM
            unit = "JY/PIXEL"
        states_beam = product.band is not None or self._run.job.has_psf
        beams = product.facts.beams if states_beam else {}
        beam = beams.get(pol, (0.0, 0.0, 0.0))
        return {
            **_frame(plane, unit),
            **dict(zip(_BEAM_KEYS, beam, strict=True)),
            **_observed(plane, 0.0 if kind in self._undated else self._start_mjd(product.interval)),
            **self._settings,
            **self._figures(product, pol),
        }

    def cards_of_a_beam(self, product: Product) -> dict[str, Any]:
        """WSClean's primary beam has no date, and is of Stokes I."""
        plane = replace(self._plane(product, 0), polarisations=("I",))
        return _frame(plane, "JY/BEAM") | _observed(plane, 0.0)

    def _plane(self, product: Product, pol: int) -> SkyImage:
        whole = self._mean if product.band is None else self._bands
        band = slice(product.band or 0, (product.band or 0) + 1)
        return replace(
            whole,
            polarisations=whole.polarisations[pol : pol + 1],
            freq_hz=whole.freq_hz[band],
            widths_hz=whole.widths_hz[band],
            intervals_s=None,
        )

    def cards_of_a_mask(self) -> dict[str, Any]:
        """WSClean's mask of the horizon has no direction, frequency or date."""
        whole = self._mean
        plane = replace(whole, polarisations=("I",), intervals_s=None, centre=(0.0, 0.0))
        unknown = dict.fromkeys(["CRVAL1", "CRVAL2", "CRVAL3", "CDELT3"], 0.0)
        return _frame(plane, "JY/BEAM") | _observed(plane, 0.0) | unknown

    def _start_mjd(self, interval: int) -> float:
        source = self._run.source
        if interval and source.timeline:
            return float(source.timeline.times_s[source.edges[interval]] / 86400)
        return self._bands.description.start_mjd

    def _figures(self, product: Product, pol: int) -> dict[str, Any]:
        run = self._run
        names = self._bands.polarisations
        tally = product.facts.tally
        weight = float(product.facts.weights[pol])
        stated = weight * weight_factor(run, names[pol])
        last = run.history[-1] if run.history else None
        return {
            "WSCIMGWG": stated,
            "WSCNORMF": stated,
            "WSCNVIS": tally.imaged / len(names),
            "WSCENVIS": weight / (tally.heaviest or 1),
            "WSCVWSUM": tally.natural_weight / len(names) * weight_factor(run, names[pol], True),
            "WSCMAJOR": float(last.number if last else 0),
            "WSCMINOR": float(last.iterations if last else 0),
        }


def _frame(plane: SkyImage, unit: str) -> dict[str, Any]:
    height, width = plane.pixels.shape[2:]
    cards = {"SIMPLE": True, "BITPIX": -32, "NAXIS": 4}
    cards |= {"NAXIS1": width, "NAXIS2": height, "NAXIS3": 1, "NAXIS4": 1, "EXTEND": True}
    axes = coordinates(plane)
    if axes["CTYPE1"].startswith("RA"):
        axes["CRVAL1"] = math.remainder(axes["CRVAL1"], 360)
    described = {"BSCALE": 1.0, "BZERO": 0.0, "BUNIT": unit, "BTYPE": "Intensity"}
    return cards | described | axes


def _observed(plane: SkyImage, start_mjd: float) -> dict[str, Any]:
    """The frames are the data's own, where WSClean states J2000 and TOPOCENT for any."""
    frame = plane.phase_centre.frame
    details = plane.description
    cards: dict[str, Any] = {"EQUINOX": 2000.0}
    if not frame.agrees_with(J2000):
        stated = {"RADESYS": frame.system, "EQUINOX": frame.equinox}
        cards = {key: value for key, value in stated.items() if value}
    tenths = math.floor(start_mjd * 36000 * 24) if 0 < start_mjd < 1e6 else 0
    start = MJD_ZERO + timedelta(seconds=tenths // 10)
    return cards | {
        "SPECSYS": details.spectral_frame or "TOPOCENT",
        "DATE-OBS": f"{start.isoformat()}.{tenths % 10}",
        "TELESCOP": printable(details.telescope),
        "OBJECT": printable(details.target),
        "ORIGIN": f"rascil-hankel {__version__}",
    }


def _settings(call: Call, run: Run) -> dict[str, Any]:
    options = run.options
    given = call.given
    weighting = options.weighting
    is_briggs = weighting.scheme == "briggs"
    numbers = {
        "WSCFIELD": run.source.fields[0].field,
        "WSCNITER": given["niter"],
        "WSCGAIN": given.get("gain", 0.1),
        "WSCMGAIN": given["mgain"],
        "WSCNEGCM": given.get("negative", True),
        "WSCNEGST": given.get("stop_negative", False),
        "WSCTHRES": options.rules.threshold if options.rules else 0,
        "WSCGKRNL": 7,  # these two are of WSClean's other gridder, but scripts may ask for them
        "WSCNWLAY": 0,
    }
    numbers |= zip(("WSCCHANS", "WSCCHANE"), options.channel_range or (), strict=False)
    numbers |= zip(("WSCTIMES", "WSCTIMEE"), options.interval or (), strict=False)
    return {
        "WSCVERSI": version.NUMBER,
        "WSCVDATE": version.DATE,
        "WSCDATAC": printable(run.job.selection.observation.column),
        "WSCWEIGH": f"Briggs'({weighting.robust:g})" if is_briggs else weighting.scheme,
        **{key: float(np.nan_to_num(float(value))) for key, value in numbers.items()},
    }

"""What our FITS images say of themselves, in their headers and tables."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.version import __version__
from rascil_hankel.formats import directions
from rascil_hankel.formats.directions import PhaseCentre
from rascil_hankel.formats.observation import POLARISATION_CODES, SPECTRAL_FRAMES, Description

PLANES_TABLE = "PLANES"
SPAN_COLUMN = "SPAN"
MJD_ZERO = datetime(1858, 11, 17)
_LAST_MJD = 1e6
_TIME_SYSTEMS = {"IAT": "TAI", "TDT": "TT", "ET": "TT"}  # older names, and FITS's
_CASACORE_FRAMES = (*directions.FIXED_FRAMES.values(), directions.SkyFrame())
_CASACORE_SPECTRAL_FRAMES = (*SPECTRAL_FRAMES.values(), "HELIOCEN", "")


class Beam(NamedTuple):
    """Full widths at half maximum, and the major axis's angle from north through east."""

    major_deg: float
    minor_deg: float
    angle_deg: float


class Cleaning(NamedTuple):
    """How a clean has ended."""

    ending: str  # one word, such as CONVERGED
    noise: Array  # [plane, polarisation], in Jy/beam; NaN for a blank plane


@dataclass(frozen=True)
class SkyImage:
    """East is to the left: (l, m) = centre + (nx // 2 - x, y - ny // 2) * cell."""

    pixels: Array  # [plane, polarisation, y, x]; with intervals, the planes of one after another
    cell_rad: tuple[float, float]  # x, y
    phase_centre: PhaseCentre
    polarisations: tuple[str, ...]
    freq_hz: Array  # [plane]
    widths_hz: Array  # [plane]
    description: Description
    centre: tuple[float, float] = (0.0, 0.0)
    beams: dict[tuple[int, int], Beam] | None = None  # by plane and polarisation
    spans_hz: Array | None = None  # [plane, 2]: its lowest and its highest channel
    intervals_s: Array | None = None  # [interval, 2]: its start and its end, as MJDs in seconds
    unit: str = "Jy/beam"
    weights: Array | None = None  # [plane, polarisation]; NaN where a file states none
    cleaning: Cleaning | None = None
    is_uv: bool = False  # the pixels are the cells of the image's Fourier transform

    @property
    def frequency_step_hz(self) -> float:
        """The step of the FITS axis, which runs evenly from the first plane to the last."""
        step = (self.freq_hz[-1] - self.freq_hz[0]) / max(len(self.freq_hz) - 1, 1)
        return float(step or self.widths_hz[0] or 1)

    @property
    def frequency_errors_hz(self) -> Array:
        even = self.freq_hz[0] + self.frequency_step_hz * np.arange(len(self.freq_hz))
        return np.abs(even - self.freq_hz)

    @property
    def time_axis_s(self) -> tuple[float, float]:
        """The middle of the first interval, and an even step to that of the last."""
        assert self.intervals_s is not None
        middles_s = self.intervals_s.mean(1)
        step_s = np.ptp(middles_s) / max(len(middles_s) - 1, 1) or np.ptp(self.intervals_s) or 1
        return float(middles_s[0]), float(step_s)


def stokes_axis(polarisations: tuple[str, ...]) -> tuple[int, int]:
    """The first code and the step."""
    codes = [POLARISATION_CODES[name] for name in polarisations]
    steps = set(np.diff(codes).tolist()) or {1}
    if len(steps) > 1 or 0 in steps:
        raise ValueError(
            f"FITS cannot hold {','.join(polarisations)} on one axis: image them apart"
        )
    return codes[0], steps.pop()


def describe(image: SkyImage, weights: Array, provenance: dict[str, Any]) -> tuple[Any, list[Any]]:
    """The header, and tables of what it cannot give for each plane. `weights` are [plane, pol]."""
    planes, pols, ny, nx = image.pixels.shape
    bands = len(image.freq_hz)
    sizes = nx, ny, bands, pols, *[planes // bands] * (image.intervals_s is not None)
    header = fits.Header(
        {"SIMPLE": True, "BITPIX": -8 * image.pixels.itemsize, "NAXIS": len(sizes)}
    )
    header.update({f"NAXIS{i}": size for i, size in enumerate(sizes, 1)})
    tables = []
    by_interval = weights.reshape(-1, bands, pols)
    if bands > 1 or image.intervals_s is not None:
        header["EXTEND"] = True
    header.update(BUNIT=image.unit, BTYPE="Intensity", ORIGIN=f"rascil-hankel {__version__}")
    header.update(coordinates(image))
    header.update({key: printable(value) for key, value in _described(image).items() if value})
    if image.beams:
        by_area = sorted(image.beams.values(), key=lambda beam: beam.major_deg * beam.minor_deg)
        usual = by_area[len(by_area) // 2] if planes > 1 else image.beams[min(image.beams)]
        header.update(zip(("BMAJ", "BMIN", "BPA"), usual, strict=True))
        if bands > 1 and image.intervals_s is None and len(set(image.beams.values())) > 1:
            header["CASAMBM"] = _casacore_knows_the_axes(image)
            # casacore takes the first table for the beams, whatever its name.
            tables.append(_beams_table(image.beams, usual, (planes, pols)))
    if image.cleaning:
        header.update(_cleaning_cards(image.cleaning))
    if bands > 1:
        tables.append(_planes_table(image, by_interval.sum(0)))
    if image.intervals_s is not None:
        tables.append(_intervals_table(image.intervals_s, by_interval, image.beams))
    for name, value in provenance.items():
        header.add_history(printable(f"{name} = {value}"))
    return header, tables


def _cleaning_cards(cleaning: Cleaning) -> dict[str, Any]:
    is_known = np.isfinite(cleaning.noise)
    pol = is_known.any(0).argmax()
    noise = float(np.median(cleaning.noise[is_known[:, pol], pol]))
    return {
        "CLEANEND": (cleaning.ending, "why the clean stopped"),
        "CONVERGD": (cleaning.ending == "CONVERGED", "whether every plane has converged"),
        "NOISE": (noise, "[Jy/beam] of the residual"),
    }


def _casacore_knows_the_axes(image: SkyImage) -> bool:
    """Whether casacore knows the axes. It refuses a beam for each plane of linear ones."""
    frame = image.phase_centre.frame
    spectral = image.description.spectral_frame
    return frame in _CASACORE_FRAMES and spectral in _CASACORE_SPECTRAL_FRAMES


def coordinates(image: SkyImage) -> dict[str, Any]:
    ny, nx = image.pixels.shape[2:]
    centre = image.phase_centre
    dx, dy = np.degrees(image.cell_rad)
    longitude, latitude = centre.frame.axes
    axes = [
        (
            f"{longitude:-<5}SIN",
            nx // 2 + 1 + image.centre[0] / image.cell_rad[0],
            centre.longitude_deg,
            -dx,
            "deg",
        ),
        (
            f"{latitude:-<5}SIN",
            ny // 2 + 1 - image.centre[1] / image.cell_rad[1],
            centre.latitude_deg,
            dy,
            "deg",
        ),
        ("FREQ", 1, image.freq_hz[0], image.frequency_step_hz, "Hz"),
        ("STOKES", 1, *stokes_axis(image.polarisations), ""),
    ]
    if image.is_uv:
        axes[0] = "U---WAV", nx // 2 + 1, 0, 1 / (nx * image.cell_rad[0]), "lambda"
        axes[1] = "V---WAV", ny // 2 + 1, 0, 1 / (ny * image.cell_rad[1]), "lambda"
    cards: dict[str, Any] = {}
    if image.intervals_s is not None:
        first_s, step_s = image.time_axis_s
        cards["MJDREF"] = first_s // 86400
        axes.append(("TIME", 1, first_s % 86400, step_s, "s"))
    for i, (kind, pixel, value, increment, unit) in enumerate(axes, 1):
        cards[f"CTYPE{i}"] = kind
        cards[f"CUNIT{i}"] = unit
        for key, number in ("CRPIX", pixel), ("CRVAL", value), ("CDELT", increment):
            cards[f"{key}{i}"] = float(number)
    # FITS's default would turn a field at the north pole upside down.
    return cards | {"LONPOLE": 180.0}


def _described(image: SkyImage) -> dict[str, Any]:
    frame = image.phase_centre.frame
    details = image.description
    cards: dict[str, Any] = {
        "RADESYS": frame.system,
        "EQUINOX": frame.equinox,
        "SPECSYS": details.spectral_frame,
        "RESTFRQ": details.rest_hz,
        "OBJECT": details.target,
        "TELESCOP": details.telescope,
    }
    if 0 < details.start_mjd < _LAST_MJD:
        start = MJD_ZERO + timedelta(milliseconds=round(details.start_mjd * 86_400_000))
        cards["DATE-OBS"] = start.isoformat(timespec="milliseconds")
        cards["MJD-OBS"] = float(details.start_mjd)
        cards["TIMESYS"] = _TIME_SYSTEMS.get(details.time_system, details.time_system)
    return cards


def _planes_table(image: SkyImage, weights: Array) -> Any:
    columns = [
        fits.Column("FREQUENCY", "D", "Hz", array=image.freq_hz),
        fits.Column("BANDWIDTH", "D", "Hz", array=image.widths_hz),
        fits.Column("SUMWT", f"{weights.shape[1]}D", array=weights),
    ]
    if image.spans_hz is not None:
        columns.append(fits.Column(SPAN_COLUMN, "2D", "Hz", array=image.spans_hz))
    if image.cleaning:
        noise = image.cleaning.noise
        columns.append(fits.Column("NOISE", f"{weights.shape[1]}D", "Jy/beam", array=noise))
    return _table(PLANES_TABLE, columns)


def _intervals_table(
    spans_s: Array, weights: Array, beams: dict[tuple[int, int], Beam] | None
) -> Any:
    """CASA's table of beams has no time, so they stand here."""
    intervals, bands, pols = weights.shape
    each = {"SUMWT": ("", weights)}
    if beams:
        fitted = [
            beams.get((p[0], p[1]), (np.nan,) * 3) for p in np.ndindex(intervals * bands, pols)
        ]
        for name, values in zip(("BMAJ", "BMIN", "BPA"), np.transpose(fitted), strict=True):
            each[name] = "deg", values
    layout = {
        "format": f"{bands * pols}D",
        "dim": f"({pols},{bands})" if bands * pols > 1 else None,
    }
    shape = weights.shape if bands * pols > 1 else -1
    columns = [
        fits.Column("TIME", "D", "d", array=spans_s.mean(1) / 86400),
        fits.Column("LENGTH", "D", "s", array=np.ptp(spans_s, axis=1)),
        *(
            fits.Column(name, unit=unit, array=values.reshape(shape), **layout)
            for name, (unit, values) in each.items()
        ),
    ]
    return _table("INTERVALS", columns)


def _beams_table(beams: dict[tuple[int, int], Beam], usual: Beam, shape: tuple[int, ...]) -> Any:
    """The table of beams in CASA's layout, which needs one for a blank plane too."""
    places = list(np.ndindex(shape))
    major, minor, angle = np.array([beams.get((p[0], p[1]), usual) for p in places]).T
    columns = [
        fits.Column("BMAJ", "E", "arcsec", array=major * 3600),
        fits.Column("BMIN", "E", "arcsec", array=minor * 3600),
        fits.Column("BPA", "E", "deg", array=angle),
        fits.Column("CHAN", "J", array=[plane for plane, _ in places]),
        fits.Column("POL", "J", array=[polarisation for _, polarisation in places]),
    ]
    table = _table("BEAMS", columns)
    table.header.update(EXTVER=1, NCHAN=shape[0], NPOL=shape[1])
    return table


def _table(name: str, columns: list[Any]) -> Any:
    table = fits.BinTableHDU(name=name)  # given its data here, it would import astropy.table
    table.data = fits.FITS_rec.from_columns(columns)
    return table


def printable(value: Any) -> Any:
    return value.encode("unicode_escape").decode() if isinstance(value, str) else value

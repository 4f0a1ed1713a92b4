"""FITS images: writing ours, and reading a model."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

from rascil_hankel.arrays import Array
from rascil_hankel.io.fits_files import open_fits, whole_or_nothing
from rascil_hankel.io.observation import POLARISATION_CODES, POLARISATION_NAMES, PhaseCentre
from rascil_hankel.version import __version__

_PLANES_TABLE = "PLANES"


@dataclass(frozen=True)
class SkyImage:
    """East is to the left: (l, m) = centre + (nx // 2 - x, y - ny // 2) * cell."""

    pixels: Array  # [plane, polarisation, y, x]
    cell_rad: tuple[float, float]  # x, y
    phase_centre: PhaseCentre
    polarisations: tuple[str, ...]
    freq_hz: Array  # [plane]
    widths_hz: Array  # [plane]
    centre: tuple[float, float] = (0.0, 0.0)


def stokes_axis(polarisations: tuple[str, ...]) -> tuple[int, int]:
    """The first code and the step."""
    codes = [POLARISATION_CODES[name] for name in polarisations]
    steps = set(np.diff(codes).tolist()) or {1}
    if len(steps) > 1 or 0 in steps:
        raise ValueError(
            f"FITS cannot hold {','.join(polarisations)} on one axis: image them apart"
        )
    return codes[0], steps.pop()


def write_image(
    path: Path, image: SkyImage, weights: Array, provenance: dict[str, Any], overwrite: bool
) -> None:
    """The FREQ axis is even, so a cube's own frequencies and weights go in a table."""
    (ny, nx), freq, centre = image.pixels.shape[2:], image.freq_hz, image.phase_centre
    step = (freq[-1] - freq[0]) / (len(freq) - 1) if len(freq) > 1 else 0
    axes = [
        ("RA---SIN", nx // 2 + 1, centre.ra_deg, -np.degrees(image.cell_rad[0]), "deg"),
        ("DEC--SIN", ny // 2 + 1, centre.dec_deg, np.degrees(image.cell_rad[1]), "deg"),
        ("FREQ", 1, freq[0], step or image.widths_hz[0] or 1, "Hz"),
        ("STOKES", 1, *stokes_axis(image.polarisations), ""),
    ]
    primary = fits.PrimaryHDU(image.pixels.swapaxes(0, 1))
    header = primary.header
    header.update(BUNIT="Jy/beam", BTYPE="Intensity", ORIGIN=f"rascil-hankel {__version__}")
    for i, (kind, pixel, value, increment, unit) in enumerate(axes, 1):
        header[f"CTYPE{i}"], header[f"CUNIT{i}"] = kind, unit
        for key, number in ("CRPIX", pixel), ("CRVAL", value), ("CDELT", increment):
            header[f"{key}{i}"] = float(number)
    header["LONPOLE"] = 180.0  # FITS's default would turn a field at the north pole upside down
    optional = {
        "RADESYS": centre.frame,
        "EQUINOX": centre.equinox,
        "OBJECT": provenance.get("field"),
    }
    header.update({key: _printable(value) for key, value in optional.items() if value})
    for name, value in provenance.items():
        header.add_history(_printable(f"{name} = {value}"))
    table = fits.BinTableHDU.from_columns(
        [
            fits.Column("FREQUENCY", "D", "Hz", array=freq),
            fits.Column("BANDWIDTH", "D", "Hz", array=image.widths_hz),
            fits.Column("SUMWT", f"{weights.shape[1]}D", array=weights),
        ],
        name=_PLANES_TABLE,
    )
    with whole_or_nothing(path, overwrite) as partial:
        fits.HDUList([primary, table][: 1 + (len(freq) > 1)]).writeto(partial)


def _printable(value: Any) -> Any:
    return value.encode("unicode_escape").decode() if isinstance(value, str) else value


def read_model(path: Path) -> SkyImage:
    """Any SIN image with RA and Dec first. FREQ and STOKES may follow in either order."""
    with open_fits(path) as hdus:
        header = hdus[0].header
        kinds = [str(header.get(f"CTYPE{i + 1}", "")).strip() for i in range(header["NAXIS"])]
        if header.get("GROUPS") or kinds[:2] != ["RA---SIN", "DEC--SIN"]:
            raise ValueError(f"{path} is not an image with axes RA---SIN and DEC--SIN")
        wcs, pixels = WCS(header, fix=False), np.array(hdus[0].data, np.float64)
        wcs.wcs.set()
        own_freq = (
            np.array(hdus[_PLANES_TABLE].data["FREQUENCY"]) if _PLANES_TABLE in hdus else None
        )
    (dx, skew_x), (skew_y, dy) = np.radians(wcs.celestial.pixel_scale_matrix)
    if max(abs(skew_x), abs(skew_y)) > 1e-12 * abs(dx) or any(
        pv[2] for pv in wcs.wcs.get_pv() if pv[0] == 2
    ):
        raise ValueError(f"{path} is rotated or slanted on the sky: regrid it to plain SIN")
    if "beam" in str(header.get("BUNIT", "")).lower():
        message = "%s is in Jy/beam; its pixels are taken as Jy/pixel"
        logging.getLogger("rascil_hankel").warning(message, path)

    def values(axis: int, default: float) -> Array:
        if not 0 <= axis < pixels.ndim:
            return np.array([default])
        return wcs.sub([axis + 1]).wcs_pix2world(np.arange(pixels.shape[-1 - axis]), 0)[0]

    spectral = next((i for i, kind in enumerate(kinds) if kind.startswith("FREQ")), -1)
    stokes = kinds.index("STOKES") if "STOKES" in kinds else -1
    freq, codes = values(spectral, np.nan), values(stokes, 1)
    if pixels.size != len(freq) * len(codes) * np.prod(pixels.shape[-2:]):
        raise ValueError(f"{path} has planes along an axis that is neither FREQ nor STOKES")
    ny, nx = pixels.shape[-2:]
    if stokes > spectral:
        pixels = pixels.reshape(len(codes), len(freq), ny, nx).swapaxes(0, 1)
    pixels = pixels.reshape(len(freq), len(codes), ny, nx)[
        ..., :: int(np.sign(dy)), :: -int(np.sign(dx))
    ]
    # Where the new centre pixel was in the file, before any flip.
    x, y = nx // 2 if dx < 0 else nx - 1 - nx // 2, ny // 2 if dy > 0 else ny - 1 - ny // 2
    return SkyImage(
        pixels,
        (abs(dx), abs(dy)),
        PhaseCentre(wcs.wcs.crval[0], wcs.wcs.crval[1], wcs.wcs.radesys, wcs.wcs.equinox),
        tuple(POLARISATION_NAMES.get(round(code), f"code {code:g}") for code in codes),
        freq if own_freq is None or len(own_freq) != len(freq) else own_freq,
        np.zeros(len(freq)),
        ((x + 1 - wcs.wcs.crpix[0]) * dx, (y + 1 - wcs.wcs.crpix[1]) * dy),
    )

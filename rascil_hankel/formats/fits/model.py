"""Reading a FITS image as a model. What its header says is honoured, or else refused by name."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from rascil_hankel.core.arrays import Array
from rascil_hankel.formats import directions, units
from rascil_hankel.formats.directions import TOLERANCE_PIXELS, PhaseCentre
from rascil_hankel.formats.faults import warn
from rascil_hankel.formats.fits import axes as spectral_axes
from rascil_hankel.formats.fits.files import open_fits
from rascil_hankel.formats.fits.image import PLANES_TABLE, SkyImage
from rascil_hankel.formats.observation import AIPS_FRAMES, POLARISATION_NAMES, Description

_DISTORTIONS = re.compile(r"[AB]_ORDER|C[PQ]DIS\d|D2IMDIS\d")


def read_model(path: Path, dtype: Any = np.float64) -> SkyImage:
    """Any SIN image whose pixels lie along the sky's axes, in Jy/pixel."""
    from astropy.wcs import WCS  # slow to import, and few runs need it

    with open_fits(path) as hdus:
        hdu = _image_unit(path, hdus)
        kinds = [
            str(hdu.header.get(f"CTYPE{i + 1}", "")).strip().upper() for i in range(hdu.data.ndim)
        ]
        sky_names, sky = _sky_axes(path, kinds)
        header = _standardised(path, hdu.header, kinds)
        pixels = np.array(hdu.data, dtype)
        pixels *= _janskys(path, header, has_beam=bool(header.get("BMAJ")) or "BEAMS" in hdus)
        try:
            wcs = WCS(header, fix=False)
            wcs.wcs.set()
        except (ValueError, MemoryError) as error:
            raise ValueError(
                f"{path} has invalid coordinates: {str(error).splitlines()[-1]}"
            ) from None
        system = header.get("RADESYS", header.get("RADECSYS"))
        frame = directions.frame_of(sky_names, system, header.get("EQUINOX", header.get("EPOCH")))
        centre = PhaseCentre(wcs.wcs.crval[sky[0]], wcs.wcs.crval[sky[1]], frame)
        pixels, freq_hz, codes = _planes(path, wcs, kinds, sky, pixels)
        freq_hz, widths_hz, spans_hz = spectral_axes.bands_of(hdus, wcs, freq_hz)
        weights = _weights(hdus, header, pixels.shape[:2])
        pixels, cell_rad, middle = _upright(path, wcs, header, sky, pixels)
    names = tuple(POLARISATION_NAMES.get(round(code), f"code {code:g}") for code in codes)
    if "U" in names and str(header.get("POLCCONV", "")).strip().upper() == "COSMO":
        pixels[:, names.index("U")] *= -1
    details = Description(spectral_frame=str(header.get("SPECSYS", "")).strip().upper())
    return SkyImage(
        pixels,
        cell_rad,
        centre,
        names,
        freq_hz,
        widths_hz,
        details,
        centre=middle,
        spans_hz=spans_hz,
        weights=weights,
    )


def _weights(hdus: Any, header: Any, shape: tuple[int, ...]) -> Array:
    """Each plane's, from our table or from WSClean's keys; NaN if the file states none."""
    table = hdus[PLANES_TABLE].data if PLANES_TABLE in hdus else None
    if table is not None and "SUMWT" in table.names and table["SUMWT"].size == np.prod(shape):
        return np.array(table["SUMWT"], float).reshape(shape)
    stated = header.get("WSCIMGWG", header.get("WSCVWSUM"))
    is_usable = isinstance(stated, int | float) and stated >= 0 and shape[0] == 1
    return np.full(shape, stated if is_usable else np.nan, float)


def _image_unit(path: Path, hdus: Any) -> Any:
    """The primary one, or else the only extension that holds an image."""
    images = [h for h in hdus if h.is_image and not h.header.get("GROUPS") and len(h.shape) > 1]
    if not images or not images[0].data.size:
        raise ValueError(f"{path} is not an image with axes RA---SIN and DEC--SIN")
    if len(images) > 1 and images[0] is not hdus[0]:
        raise ValueError(f"{path} has images in {len(images)} extensions: save the model by itself")
    return images[0]


def _sky_axes(path: Path, kinds: list[str]) -> tuple[tuple[str, str], list[int]]:
    """The names and the places of longitude and latitude."""
    for names in directions.SKY_AXES:
        wanted = [f"{name:-<5}SIN" for name in names]
        if set(wanted) <= set(kinds):
            return names, [kinds.index(kind) for kind in wanted]
    found = ", ".join(kind or "unnamed" for kind in kinds)
    raise ValueError(f"{path} has axes {found}: regrid it to RA---SIN and DEC--SIN")


def _standardised(path: Path, original: Any, kinds: list[str]) -> Any:
    """The header with others' spellings mended. Astropy would drop a CDELT beside CD."""
    header = fits.Header([card for card in original.cards if card.keyword != "HISTORY"])
    if any(map(_DISTORTIONS.fullmatch, header)):
        raise ValueError(f"{path} has a distortion: regrid it to plain SIN")
    has_matrix = any(re.fullmatch(r"CD\d_\d", key) for key in header)
    for i, kind in enumerate(kinds, 1):
        if kind[:5] in ("FREQU", "FREQ-") and kind != "FREQ-LOG" and not re.search(r"2|TAB", kind):
            header.setdefault("SPECSYS", AIPS_FRAMES.get(kind[5:], ""))
            kind = "FREQ"
        header[f"CTYPE{i}"] = kind
        header[f"CUNIT{i}"] = units.spelled(header.get(f"CUNIT{i}", "")) * (kind != "STOKES")
        if has_matrix and not any(header.get(f"CD{i}_{j + 1}") for j in range(len(kinds))):
            header[f"CD{i}_{i}"] = header.get(f"CDELT{i}", 0)
        steps = [key for key in header if re.fullmatch(rf"CD{i}_\d|CDELT{i}", key)]
        if not any(header[key] for key in steps):
            if header[f"NAXIS{i}"] > 1 or kind.endswith("SIN"):
                raise ValueError(f"{path} gives no step along its axis {kind or i}: set CDELT{i}")
            header[f"CD{i}_{i}" if has_matrix else f"CDELT{i}"] = 1.0
    for key, value in header.items():
        if re.fullmatch(r"(CRVAL|CRPIX|CDELT|CROTA)\d|(CD|PC|PV)\d_\d|LONPOLE", key) and (
            not isinstance(value, int | float)
        ):
            raise ValueError(f"{path} has {key} = {value!r}, which is not a number")
    return header


def _janskys(path: Path, header: Any, has_beam: bool) -> float:
    unit = str(header.get("BUNIT", ""))
    if not unit.strip():
        warn("%s states no BUNIT; its pixels are taken as Jy/pixel", path)
        return 1.0
    scale, per = units.janskys(unit) or (0.0, "unknown")
    if per == "beam" and path.name.endswith("-model.fits") and "WSCIMGWG" in header:
        return scale  # WSClean labels the mean of its bands' models so
    if per == "beam" and has_beam:
        raise ValueError(
            f"{path} is in {unit.strip()} and has a beam, as a restored image does: give the "
            "model, in Jy/pixel"
        )
    if per == "beam":  # some imagers label their models so
        warn("%s is in %s; its pixels are taken as flux per pixel", path, unit.strip())
    elif per not in ("", "pixel", "pixels", "pix", "px"):
        raise ValueError(f"{path} is in {unit.strip()}: convert it to Jy/pixel")
    return scale


def _planes(
    path: Path, wcs: Any, kinds: list[str], sky: list[int], pixels: Array
) -> tuple[Array, Array, Array]:
    """The pixels as [plane, polarisation, latitude, longitude], the frequencies and the codes."""
    coupled = wcs.wcs.get_pc() != 0
    coupled[np.ix_(sky, sky)] = coupled[np.diag_indices(len(coupled))] = False
    if coupled.any():
        raise ValueError(f"{path} mixes its axes through PC or CD: regrid it to plain SIN")
    order = []
    values = []
    sizes = pixels.shape[::-1]
    stokes = next((i for i, kind in enumerate(wcs.wcs.ctype) if kind.upper() == "STOKES"), -1)
    for axis, default in (wcs.wcs.spec, np.nan), (stokes, 1):
        # A header may describe an axis of one pixel beyond those of the array.
        count = sizes[axis] if 0 <= axis < len(sizes) else 1
        if axis < 0 or (count == 1 and not wcs.wcs.ctype[axis].startswith(("FREQ", "STOKES"))):
            values.append(np.array([default]))
        elif axis == stokes:
            values.append(wcs.sub([axis + 1]).wcs_pix2world(np.arange(count), 0)[0])
        else:
            values.append(spectral_axes.frequencies_hz(path, wcs, count))
        order += [axis] * (0 <= axis < len(sizes))
    order += sky[::-1]
    for axis, kind in enumerate(kinds):
        if axis not in order and sizes[axis] > 1:
            raise ValueError(f"{path} has planes along {kind or 'an axis'}, not FREQ or STOKES")
    pixels = np.moveaxis(pixels.T, order, range(len(order)))
    return pixels.reshape(*map(len, values), sizes[sky[1]], sizes[sky[0]]), values[0], values[1]


def _upright(
    path: Path, wcs: Any, header: Any, sky: list[int], pixels: Array
) -> tuple[Array, tuple[float, float], tuple[float, float]]:
    """The pixels with north up and east left; their size; and the centre one's (l, m)."""
    turn = np.radians(_pole_longitude(path, wcs, header, sky) - 180)
    rotation = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    steps = (wcs.wcs.get_cdelt()[:, None] * wcs.wcs.get_pc())[np.ix_(sky, sky)]
    matrix, reference = rotation @ np.radians(steps), wcs.wcs.crpix[sky] - 1  # (l, m) of (x, y)
    if abs(matrix[0, 1] * matrix[1, 0]) > abs(matrix[0, 0] * matrix[1, 1]):
        matrix = matrix[:, ::-1]
        reference = reference[::-1]
        pixels = pixels.swapaxes(2, 3)
    (dx, skew_x), (skew_y, dy) = matrix
    ny, nx = pixels.shape[2:]
    far_x, far_y = np.abs(reference) + np.array([nx, ny])
    if not max(abs(skew_x * far_y / dx), abs(skew_y * far_x / dy)) < TOLERANCE_PIXELS / 100:
        raise ValueError(f"{path} is rotated on the sky, by CROTA, PC, CD or LONPOLE: regrid it")
    # Where the new centre pixel was in the file, before any flip.
    x, y = nx // 2 if dx < 0 else nx - 1 - nx // 2, ny // 2 if dy > 0 else ny - 1 - ny // 2
    middle = (x - reference[0]) * dx, (y - reference[1]) * dy
    return pixels[..., :: int(np.sign(dy)), :: -int(np.sign(dx))], (abs(dx), abs(dy)), middle


def _pole_longitude(path: Path, wcs: Any, header: Any, sky: list[int]) -> float:
    """LONPOLE, once the projection's other parameters are known to be plain."""
    longitude, latitude = (axis + 1 for axis in sky)
    given = {(axis, number): value for axis, number, value in wcs.wcs.get_pv()}
    plain = {(longitude, 1): 0, (longitude, 2): 90, (latitude, 1): 0, (latitude, 2): 0}
    for (axis, number), usual in plain.items():
        if abs(given.get((axis, number), usual) - usual) > 1e-12:
            raise ValueError(f"{path} is slanted by PV{axis}_{number}: regrid it to plain SIN")
    stated = given.get((longitude, 3), header.get("LONPOLE"))
    if stated is None and wcs.wcs.crval[sky[1]] >= 90:
        warn("%s lies on the pole and has no LONPOLE: 180 is assumed, as imagers do", path)
    return 180.0 if stated is None else float(stated)

"""The frequencies and polarisations of a FITS image's planes, however its axes spell them."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.geometry import SPEED_OF_LIGHT_M_S
from rascil_hankel.formats.fits.image import PLANES_TABLE, SPAN_COLUMN

_MOST_DOPPLER = 50e3 / SPEED_OF_LIGHT_M_S  # between the Earth and the local standard of rest


class Bands(NamedTuple):
    freq_hz: Array  # [plane]
    widths_hz: Array
    spans_hz: Array | None  # [plane, (its lowest frequency, its highest)], if that is known


def frequencies_hz(path: Path, wcs: Any, count: int, rest_hz: float = 0.0) -> Array:
    """The frequency of each plane along the spectral axis, which may be a velocity or wavelength.

    A velocity refers to the header's rest frequency or, if it has none, to `rest_hz`.
    """
    axis = wcs.sub([wcs.wcs.spec + 1])
    kind = axis.wcs.ctype[0]
    if not kind.startswith("FREQ"):
        if not (axis.wcs.restfrq or axis.wcs.restwav):
            axis.wcs.restfrq = rest_hz
        try:
            axis.wcs.sptr("FREQ-???")
        except ValueError:
            raise ValueError(
                f"{path} has planes along {kind}, and no rest frequency to place them: set RESTFRQ"
            ) from None
    return axis.wcs_pix2world(np.arange(count), 0)[0]


def bands_of(hdus: Any, wcs: Any, freq_hz: Array) -> Bands:
    """The bands in our table of planes or, without one, on the frequency axis."""
    table = hdus[PLANES_TABLE].data if PLANES_TABLE in hdus else None
    if table is not None and len(table) == len(freq_hz):
        widths_hz = table["BANDWIDTH"] if "BANDWIDTH" in table.names else np.zeros(len(table))
        spans_hz = np.array(table[SPAN_COLUMN]) if SPAN_COLUMN in table.names else None
        return Bands(np.array(table["FREQUENCY"]), np.array(widths_hz), spans_hz)
    if len(freq_hz) > 1:
        widths_hz = np.abs(np.gradient(freq_hz))
        return Bands(freq_hz, widths_hz, freq_hz[:, None] + widths_hz[:, None] * [-0.5, 0.5])
    steps = np.abs(wcs.wcs.get_cdelt() * np.diag(wcs.wcs.get_pc()))
    step = next((s for s, kind in zip(steps, wcs.wcs.ctype, strict=True) if kind == "FREQ"), 0)
    return Bands(freq_hz, np.array([step if step > 1 else 0.0]), None)  # 1 Hz stands for no width


def check_spectral_frames(what: str, frame: str, freq_hz: Array, data_frame: str) -> None:
    """Refuse planes in another frame than the data's, if that could move a channel to the next."""
    spacing_hz = np.abs(np.diff(freq_hz)).min(initial=np.inf)
    are_narrow = spacing_hz < 2 * _MOST_DOPPLER * freq_hz[0]
    if frame and data_frame and frame != data_frame and are_narrow:
        raise ValueError(
            f"the {what}'s frequencies are in {frame}, and the data's in {data_frame}: its planes "
            "are so narrow that channels would take the wrong ones, so regrid one of the two"
        )

"""The text lists of WSClean and DP3, in the format of BBS and makesourcedb."""

import math
import re
from array import array
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.geometry import SPEED_OF_LIGHT_M_S
from rascil_hankel.formats import angles
from rascil_hankel.formats.lists.layout import REFUSED, SourceLines, is_zero

_ARCSEC = math.radians(1 / 3600)
_TRUTHS = dict.fromkeys(["true", "t", "yes", "y", "1"], 1) | dict.fromkeys(
    ["false", "f", "no", "n", "0"], 0
)
_MOST_TERMS = 32
_MOST_JY = 1e30


class SourceList(NamedTuple):
    ra_rad: Array
    dec_rad: Array
    stokes_jy: Array  # [source, IQUV], at the reference frequency
    reference_hz: Array
    is_logarithmic: Array
    shapes_rad: Array  # [source, (the two full widths at half maximum, the first one's angle)]
    is_absolute: Array  # whether that shape is on the source's own tangent plane
    terms: Array  # [source, term]
    #: Where Q and U are given, if they are a fixed fraction of I. Zero if they are flat.
    fraction_hz: Array

    def take(self, numbers: Array) -> "SourceList":
        return SourceList._make(column[numbers] for column in self)

    def spectra_jy(self, freq_hz: Array, stokes: Sequence[int]) -> Array:
        """The fluxes [source, channel, parameter] for these places in IQUV. I comes first."""
        flux = self.stokes_jy[:, None, stokes].repeat(len(freq_hz), 1)
        flux[..., 0] = self.flux_jy(freq_hz)
        linear = [at for at, parameter in enumerate(stokes) if parameter in (1, 2)]
        if len(following := np.flatnonzero(self.fraction_hz)):
            given_jy = self.take(following).flux_jy(self.fraction_hz[following, None])
            if not given_jy.all():
                raise ValueError("a source with a RotationMeasure has Q or U where its I is zero")
            for at in linear:
                flux[following, :, at] *= flux[following, :, 0] / given_jy
        return flux

    def flux_jy(self, freq_hz: Array) -> Array:
        """Stokes I as [source, channel]. The frequencies may differ for each source."""
        ratios = freq_hz / self.reference_hz[:, None]
        x = np.where(self.is_logarithmic[:, None], np.log10(ratios), ratios - 1)
        series = x * polynomial.polyval(x, self.terms.T[..., None], tensor=False)
        flux = self.stokes_jy[:, :1]
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = flux * np.exp(math.log(10) * series * self.is_logarithmic[:, None])
        flux = np.where(self.is_logarithmic[:, None], scaled, flux + series)
        if not (usable := np.abs(flux) < _MOST_JY).all():
            source, channel = np.argwhere(~usable)[0]
            at_hz = np.broadcast_to(freq_hz, flux.shape)[source, channel]
            raise ValueError(
                f"the spectrum {self.terms[source].tolist()} about {self.reference_hz[source]:g} "
                f"Hz has no finite flux at {at_hz:g} Hz"
            )
        return flux


def joined(lists: Sequence[SourceList]) -> SourceList:
    most = max(sources.terms.shape[1] for sources in lists)
    lists = [
        sources._replace(terms=np.pad(sources.terms, ((0, 0), (0, most - sources.terms.shape[1]))))
        for sources in lists
    ]
    return SourceList._make(map(np.concatenate, zip(*lists, strict=True)))


def read_source_list(path: Path) -> SourceList:
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        lines = SourceLines(path, file)
        try:
            sources = _gathered(map(_source, lines))
        except ValueError as error:
            raise ValueError(f"{path}, line {lines.number}: {error}") from None
    if not lines.layout:
        raise ValueError(f"{path} has no format line, and no sources")
    return sources


def _gathered(sources: Iterable[tuple[list[float], list[float]]]) -> SourceList:
    numbers = array("d")
    terms = array("d")
    counts = array("q")
    for source, own_terms in sources:
        numbers.extend(source)
        terms.extend(own_terms)
        counts.append(len(own_terms))
    table = np.reshape(numbers, (-1, 13))
    lengths = np.array(counts, int)
    padded = np.zeros((len(table), lengths.max(initial=1)))
    padded[np.arange(padded.shape[1]) < lengths[:, None]] = terms
    ra, dec, reference_hz, is_logarithmic, is_absolute = table[:, [0, 1, 6, 7, 11]].T
    return SourceList(
        ra,
        dec,
        table[:, 2:6],
        reference_hz,
        is_logarithmic > 0,
        table[:, 8:11],
        is_absolute > 0,
        padded,
        table[:, 12],
    )


NO_SOURCES = _gathered([])


def write_source_list(path: Path, sources: SourceList) -> None:
    """Write Stokes I in WSClean's columns, with the digits that milliarcseconds need."""
    with path.open("w") as file:
        file.write(
            "Format = Name, Type, Ra, Dec, I, SpectralIndex, LogarithmicSI, ReferenceFrequency, "
            "MajorAxis, MinorAxis, Orientation\n"
        )
        for number, row in enumerate(zip(*(column.tolist() for column in sources), strict=True)):
            ra, dec, stokes, reference_hz, is_logarithmic, (major, minor, angle), _, terms, _ = row
            shape = f"{major / _ARCSEC:.10g},{minor / _ARCSEC:.10g},{math.degrees(angle):.10g}"
            file.write(
                f"s0c{number},{'GAUSSIAN' if major else 'POINT'},{angles.ra_text(ra)},"
                f"{angles.dec_text(dec)},{stokes[0]:.10g},"
                f"[{','.join(f'{term:.10g}' for term in terms * any(terms))}],"
                f"{str(is_logarithmic).lower()},{reference_hz!r},{shape if major else ',,'}\n"
            )


def _source(values: dict[str, str]) -> tuple[list[float], list[float]]:
    kind = values.get("type") or "POINT"
    frame = values.get("reftype") or "J2000"
    if kind.upper() not in ("POINT", "GAUSSIAN"):
        raise ValueError(f"the type {kind} is not modelled: only POINT and GAUSSIAN are")
    if not values.get("type") and not is_zero(values.get("majoraxis", "")):
        raise ValueError("it has a MajorAxis, but no Type")
    if frame.upper() not in ("J2000", "ICRS"):
        raise ValueError(f"the RefType {frame} is not modelled: only J2000 is")
    for column in REFUSED.keys() & values:
        if not is_zero(values[column]):
            raise ValueError(f"{REFUSED[column]} is not modelled, but is given as {values[column]}")
    place = angles.ra_rad(values["ra"]), angles.dec_rad(values["dec"])
    stokes = [_number("I", values["i"]), *(_number(n, values.get(n.lower()) or "0") for n in "QUV")]
    terms = _terms(values.get("spectralindex", ""))
    reference_hz = 1.0
    if (
        any(terms)
        and (reference_hz := _number("ReferenceFrequency", values.get("referencefrequency"))) <= 0
    ):
        raise ValueError("a SpectralIndex needs a positive ReferenceFrequency")
    shape = [0.0] * 3
    if kind.upper() == "GAUSSIAN":
        shape = [
            _number(name, values.get(name.lower())) * _ARCSEC for name in ("MajorAxis", "MinorAxis")
        ]
        if min(shape) < 0:
            raise ValueError("an axis is negative")
        angle = values.get("orientation") or ("0" if shape[0] == shape[1] else "")
        shape.append(math.radians(_number("Orientation", angle)))
    is_logarithmic = _truth("LogarithmicSI", values.get("logarithmicsi") or "true")
    is_absolute = _truth("OrientationIsAbsolute", values.get("orientationisabsolute") or "false")
    fraction_hz = _fraction_hz(values, reference_hz) if any(terms) and any(stokes[1:3]) else 0.0
    return [*place, *stokes, reference_hz, is_logarithmic, *shape, is_absolute, fraction_hz], terms


def _fraction_hz(values: dict[str, str], reference_hz: float) -> float:
    """The frequency at which Q and U are a fraction of I, as any RotationMeasure asks in DP3."""
    if values.get("rotationmeasure", "") in ("", "N/A"):
        return 0.0
    if not values.get("referencewavelength"):
        return reference_hz
    if (wavelength_m := _number("ReferenceWavelength", values["referencewavelength"])) <= 0:
        raise ValueError("Q and U with a RotationMeasure need a positive ReferenceWavelength")
    return SPEED_OF_LIGHT_M_S / wavelength_m


def _terms(text: str) -> list[float]:
    if text.startswith("[") != text.endswith("]") or ("," in text and not text.startswith("[")):
        raise ValueError(f"the SpectralIndex {text} is not a list in square brackets")
    words = re.split(r"\s*[,;]\s*|\s+", inner) if (inner := text.strip("[] ")) else []
    if len(words) > _MOST_TERMS:
        raise ValueError(f"the SpectralIndex has over {_MOST_TERMS} terms")
    return [_number("SpectralIndex", word) for word in words]


def _number(name: str, text: str | None) -> float:
    try:
        if math.isfinite(number := float(text or "")):
            return number
    except ValueError:
        pass
    raise ValueError(f"{name} is {text!r}, not a finite number" if text else f"it has no {name}")


def _truth(name: str, text: str) -> int:
    if text.lower() not in _TRUTHS:
        raise ValueError(f"{name} is {text!r}, not true or false")
    return _TRUTHS[text.lower()]

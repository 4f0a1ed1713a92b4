"""The text lists of WSClean and DP3, in the format of BBS and makesourcedb."""

import math
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.text import NOT_TEXT, encoding_of
from rascil_hankel.formats import sexagesimal

_ARCSEC = math.radians(1 / 3600)
_READ = """name type patch reftype ra dec i q u v spectralindex logarithmicsi referencefrequency
    majoraxis minoraxis orientation orientationisabsolute"""
_WITHOUT_EFFECT = "category dummy referencewavelength polarizationangle"
_REFUSED = {
    "rotationmeasure": "RotationMeasure",
    "polarizedfraction": "PolarizedFraction",
    **{f"{stokes}shapelet": "a shapelet" for stokes in "iquv"},
}
_COLUMNS = {"", *_READ.split(), *_WITHOUT_EFFECT.split(), *_REFUSED}
_FORMAT = re.compile(r"""(?i)"?[#\s]*(?:format\s*=\s*\(?(.*?)\)?|\((.*)\)\s*=\s*format)[",;\s]*""")
_COLUMN = re.compile(r"""(?i)([^=]*?)\s*(?:=\s*(fixed)?\s*(.*))?""")
_ENCLOSED = re.compile(r"""\[[^\]]*\]|'[^']*'|"[^"]*\"""")
_TRUTHS = dict.fromkeys(["true", "t", "yes", "y", "1"], 1) | dict.fromkeys(
    ["false", "f", "no", "n", "0"], 0
)
_MOST_TERMS, _MOST_JY = 32, 1e30


class SourceList(NamedTuple):
    ra_rad: Array
    dec_rad: Array
    stokes_jy: Array  # [source, IQUV], at the reference frequency
    reference_hz: Array
    is_logarithmic: Array
    shapes_rad: Array  # [source, (the two full widths at half maximum, the first one's angle)]
    is_absolute: Array  # whether that shape is on the source's own tangent plane
    terms: Array  # [source, term]

    def take(self, numbers: Array) -> "SourceList":
        return SourceList._make(column[numbers] for column in self)

    def flux_jy(self, freq_hz: Array) -> Array:
        """Stokes I as [source, channel]. As in DP3, the others have no spectrum."""
        ratios = freq_hz / self.reference_hz[:, None]
        x = np.where(self.is_logarithmic[:, None], np.log10(ratios), ratios - 1)
        series = x * polynomial.polyval(x, self.terms.T[..., None], tensor=False)
        flux = self.stokes_jy[:, :1]
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = flux * np.exp(math.log(10) * series * self.is_logarithmic[:, None])
        flux = np.where(self.is_logarithmic[:, None], scaled, flux + series)
        if not (usable := np.abs(flux) < _MOST_JY).all():
            source, channel = np.argwhere(~usable)[0]
            raise ValueError(
                f"the spectrum {self.terms[source].tolist()} about {self.reference_hz[source]:g} "
                f"Hz has no finite flux at {freq_hz[channel]:g} Hz"
            )
        return flux


def joined(lists: Sequence[SourceList]) -> SourceList:
    most = max(own.terms.shape[1] for own in lists)
    lists = [
        own._replace(terms=np.pad(own.terms, ((0, 0), (0, most - own.terms.shape[1]))))
        for own in lists
    ]
    return SourceList._make(map(np.concatenate, zip(*lists, strict=True)))


def read_source_list(path: Path) -> SourceList:
    with path.open("rb") as file:
        encoding = encoding_of(file.read(4))
    with path.open(encoding=encoding, errors="replace") as lines:
        return _gathered(_sources(path, lines))


def _gathered(sources: Iterable[tuple[list[float], list[float]]]) -> SourceList:
    numbers, terms, counts = array("d"), array("d"), array("q")
    for own, own_terms in sources:
        numbers.extend(own)
        terms.extend(own_terms)
        counts.append(len(own_terms))
    table, lengths = np.reshape(numbers, (-1, 12)), np.array(counts, int)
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
    )


NO_SOURCES = _gathered([])


def write_source_list(path: Path, sources: SourceList) -> None:
    """Of Stokes I, with WSClean's columns, and with the digits that milliarcseconds need."""
    with path.open("w") as file:
        file.write(
            "Format = Name, Type, Ra, Dec, I, SpectralIndex, LogarithmicSI, ReferenceFrequency, "
            "MajorAxis, MinorAxis, Orientation\n"
        )
        for number, row in enumerate(zip(*(own.tolist() for own in sources), strict=True)):
            ra, dec, stokes, reference_hz, is_logarithmic, (major, minor, angle), _, terms = row
            shape = f"{major / _ARCSEC:.10g},{minor / _ARCSEC:.10g},{math.degrees(angle):.10g}"
            file.write(
                f"s0c{number},{'GAUSSIAN' if major else 'POINT'},{sexagesimal.ra_text(ra)},"
                f"{sexagesimal.dec_text(dec)},{stokes[0]:.10g},"
                f"[{','.join(f'{term:.10g}' for term in terms * any(terms))}],"
                f"{str(is_logarithmic).lower()},{reference_hz!r},{shape if major else ',,'}\n"
            )


class _Format:
    def __init__(self, text: str) -> None:
        bare = _ENCLOSED.sub("", text)
        self._separator = next((mark for mark in ",;\t" if mark in bare), None)
        self._names: list[str] = []
        self._defaults: dict[str, str] = {}
        for column in self._split(re.sub(r"\s*=\s*", "=", text)):
            name, fixed, default = _COLUMN.fullmatch(column).groups("")  # type: ignore[union-attr]
            if name.lower() not in _COLUMNS:
                raise ValueError(f"the column {name} is not one that we model")
            if name and name.lower() in set(self._names) - {"dummy"}:
                raise ValueError(f"the column {name} is named twice")
            self._names += [name.lower()] * (not fixed)
            self._defaults[name.lower()] = default.strip("'\" ")
        if missing := [name for name in ("Ra", "Dec", "I") if name.lower() not in self._defaults]:
            raise ValueError(f"the format has no column {missing[0]}")

    def _split(self, line: str) -> list[str]:
        mark = self._separator or " "
        hidden = _ENCLOSED.sub(lambda found: found[0].replace(mark, "\0"), line)
        return [
            word.replace("\0", mark).strip().strip('"').strip()
            for word in hidden.split(self._separator)
        ]

    def values(self, line: str) -> dict[str, str]:
        """A line may end early."""
        words = self._split(line)
        if any(words[len(self._names) :]):
            raise ValueError(
                f"it has {len(words)} values, but the format has {len(self._names)} columns"
            )
        given = {
            name: word.strip("'") for name, word in zip(self._names, words, strict=False) if word
        }
        return self._defaults | given if given else {}


def _sources(path: Path, lines: Iterable[str]) -> Iterator[tuple[list[float], list[float]]]:
    """A later format line takes over, so lists may be joined end to end."""
    layout = None
    for number, line in enumerate(lines, 1):
        try:
            if "\0" in line:
                raise ValueError(NOT_TEXT)
            line = line.rstrip().replace("\N{MINUS SIGN}", "-").lstrip("\ufeff")
            found = "format" in line.lower() and _FORMAT.fullmatch(
                re.split(r"(?<=\S)\s+#", line)[0].strip()
            )
            if found and ("#" not in line or re.search(r"(?i)\bra\b", line)):
                text = found[1] or found[2] or ""
                layout = _Format(text.replace('"', "") if line.startswith('"') else text)
            elif line.strip(',;" \t') and not line.lstrip('" \t').startswith("#"):
                if not layout:
                    raise ValueError(
                        "it is neither FITS nor a source list, which begins with a line such as "
                        "Format = Name, Type, Ra, Dec, I"
                    )
                values = layout.values(re.split(r"\s#", line)[0] if "#" in line else line)
                if values and not _is_patch(values):
                    yield _source(values)
        except ValueError as error:
            raise ValueError(f"{path}, line {number}: {error}") from None
    if not layout:
        raise ValueError(f"{path} has no format line, and no sources")


def _is_patch(values: dict[str, str]) -> bool:
    if values.get("name") == "" and not (
        values.get("patch") and not (values.get("type") and values["i"])
    ):
        raise ValueError("it is a source without a name, or a patch without one")
    return values.get("name") == ""


def _source(values: dict[str, str]) -> tuple[list[float], list[float]]:
    kind, frame = values.get("type") or "POINT", values.get("reftype") or "J2000"
    if kind.upper() not in ("POINT", "GAUSSIAN"):
        raise ValueError(f"the type {kind} is not modelled: only POINT and GAUSSIAN are")
    if not values.get("type") and values.get("majoraxis", "").strip("+-0.eE"):
        raise ValueError("it has a MajorAxis, but no Type")
    if frame.upper() not in ("J2000", "ICRS"):
        raise ValueError(f"the RefType {frame} is not modelled: only J2000 is")
    for column in _REFUSED.keys() & values:
        if values[column].strip("+-0.eE") not in ("", "N/A"):
            raise ValueError(
                f"{_REFUSED[column]} is not modelled, but is given as {values[column]}"
            )
    place = sexagesimal.ra_rad(values["ra"]), sexagesimal.dec_rad(values["dec"])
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
    return [*place, *stokes, reference_hz, is_logarithmic, *shape, is_absolute], terms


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

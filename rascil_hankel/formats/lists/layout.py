"""The lines of a source list, split into values by the format line that holds for each."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from rascil_hankel.formats.faults import warn

#: In characters. The time to split a line grows with the square of its length.
LONGEST_LINE = 10_000
LONGEST_COMMENT = 1_000_000
#: The columns that we know only in order to refuse them, unless they are zero.
REFUSED = {
    "rotationmeasure": "RotationMeasure",
    "polarizedfraction": "PolarizedFraction",
    **{f"{stokes}shapelet": "a shapelet" for stokes in "iquv"},
}
_READ = """name type patch reftype ra dec i q u v spectralindex logarithmicsi referencefrequency
    referencewavelength majoraxis minoraxis orientation orientationisabsolute"""
_WITHOUT_EFFECT = "category dummy epoch polarizationangle"
_COLUMNS = {"", *_READ.split(), *_WITHOUT_EFFECT.split(), *REFUSED}
_SKA_NAMES = {
    "component_id": "name",
    "source_id": "patch",
    "ra_deg": "ra",
    "dec_deg": "dec",
    **{f"{stokes}_pol_jy": stokes for stokes in "iquv"},
    "ref_freq_hz": "referencefrequency",
    "a_arcsec": "majoraxis",
    "b_arcsec": "minoraxis",
    "pa_deg": "orientation",
    "spec_idx": "spectralindex",
    "log_spec_idx": "logarithmicsi",
}
_FORMAT = re.compile(r"""(?i)"?[#\s]*(?:format\s*=\s*\(?(.*?)\)?|\((.*)\)\s*=\s*format)[",;\s]*""")
_NAMES_RA = re.compile(r"(?i)\bra(_deg)?\b")
_COLUMN = re.compile(r"""(?i)([^=]*?)\s*(?:=\s*(fixed)?\s*(.*))?""")
_ENCLOSED = re.compile(r"""\[[^\]]*\]|'[^']*'|"[^"]*\"""")


class ListLayout:
    """The columns that one format line names, in lower case, and their defaults."""

    def __init__(self, text: str) -> None:
        bare = _ENCLOSED.sub("", text)
        self._separator = next((mark for mark in ",;\t" if mark in bare), None)
        self.names: list[str] = []
        self.defaults: dict[str, str] = {}
        self._ska_names: set[str] = set()
        for column in self._split("=".join(part.strip() for part in text.split("="))):
            spelled, fixed, default = _COLUMN.fullmatch(column).groups("")  # type: ignore[union-attr]
            name = _SKA_NAMES.get(spelled.lower(), spelled.lower())
            if name not in _COLUMNS:
                raise ValueError(f"the column {spelled} is not one that we model")
            if name not in ("", "dummy") and name in self.names:
                raise ValueError(f"the column {spelled} is named twice")
            if spelled.lower() in _SKA_NAMES:
                self._ska_names.add(name)
            if not fixed:
                self.names.append(name)
            self.defaults[name] = default.strip("'\" ")
        if missing := [name for name in ("Ra", "Dec", "I") if name.lower() not in self.defaults]:
            raise ValueError(f"the format has no column {missing[0]}")

    def source(self, line: str) -> dict[str, str] | None:
        """Each column's text, or None if the line is empty or only describes a patch."""
        words = self._split(line)
        if any(words[len(self.names) :]):
            raise ValueError(
                f"it has {len(words)} values, but the format has {len(self.names)} columns"
            )
        pairs = zip(self.names, words, strict=False)  # a line may end early
        given = {name: word.strip("'") for name, word in pairs if word}
        values = self.defaults | given
        if not given:
            return None
        if values.get("name") == "" and "name" not in self._ska_names:
            if not values.get("patch") or (given.get("type") and given.get("i")):
                raise ValueError("it is a source without a name, or a patch without one")
            return None
        return self._in_usual_terms(values) if self._ska_names else values

    def _in_usual_terms(self, values: dict[str, str]) -> dict[str, str]:
        """The SKA's lists have their units in the names, no Type, and gaps after the last term."""
        for name in self._ska_names & {"ra", "dec"}:
            values[name] = values[name].removesuffix("deg") + "deg"
        if "majoraxis" in self._ska_names and not values.get("type"):
            values["type"] = "POINT" if is_zero(values["majoraxis"]) else "GAUSSIAN"
        if "spectralindex" in self._ska_names:
            values["spectralindex"] = f"[{values['spectralindex'].lstrip('[').rstrip('], ')}]"
        return values

    def _split(self, line: str) -> list[str]:
        mark = self._separator or " "
        hidden = _ENCLOSED.sub(lambda found: found[0].replace(mark, "\0"), line)
        return [
            word.replace("\0", mark).strip().strip('"').strip()
            for word in hidden.split(self._separator)
        ]


def is_zero(text: str) -> bool:
    return text == "N/A" or not re.sub(r"[eE].*", "", text).strip("+-0.")


class SourceLines:
    """The sources of a file, as the text of their columns. `number` is the line being read.

    A later format line takes over, so that lists may be joined end to end. In a comment,
    `# (...) = format` does so only after some sources. `# format = ...` has been put out of use,
    so it counts only in a file that has had no other kind.
    """

    def __init__(self, path: Path, file: IO[str]) -> None:
        self._path = path
        self._file = file
        self.number = 0
        self.layout: ListLayout | None = None
        self._layout_is_used = self._has_live_format = False

    def __iter__(self) -> Iterator[dict[str, str]]:
        while line := self._file.readline(LONGEST_COMMENT + 2):
            self.number += 1
            if "\0" in line:
                raise ValueError("it is binary, or UTF-16: save it as UTF-8")
            is_cut = len(line.rstrip("\n")) > LONGEST_COMMENT
            line = line.rstrip().replace("\N{MINUS SIGN}", "-").lstrip("\ufeff")
            is_comment = line.lstrip('" \t').startswith("#")
            if is_cut or (len(line) > LONGEST_LINE and not is_comment):
                limit = LONGEST_COMMENT if is_comment else LONGEST_LINE
                raise ValueError(f"it is longer than the limit of {limit:,} characters")
            if self._reads_format(line, is_comment) or is_comment or not line.strip(',;" \t'):
                continue
            if not self.layout:
                raise ValueError(
                    "it is neither FITS nor a source list, which begins with a line such as "
                    "Format = Name, Type, Ra, Dec, I"
                )
            self._layout_is_used = True
            if values := self.layout.source(re.split(r"\s#", line)[0] if "#" in line else line):
                yield values

    def _reads_format(self, line: str, is_comment: bool) -> bool:
        if len(line) > LONGEST_LINE or "format" not in line.lower():
            return False
        line = re.sub(r"  +", " ", line)  # runs of blanks are slow to match
        found = _FORMAT.fullmatch(re.split(r"(?<=\S)\s+#", line)[0].strip())
        if not found or (is_comment and not _NAMES_RA.search(line)):
            return False
        is_live = not is_comment or found[2] is not None
        if is_comment and self._has_live_format and not (is_live and self._layout_is_used):
            return False
        if not is_live and self.layout and not self._layout_is_used:
            return False
        text = found[1] or found[2] or ""
        layout = ListLayout(text.replace('"', "") if line.startswith('"') else text)
        if is_comment and self._layout_is_used and vars(layout) != vars(self.layout):
            message = "%s, line %d: this comment is taken as a new format, though DP3 would skip it"
            warn(message, self._path, self.number)
        self.layout = layout
        self._layout_is_used = False
        self._has_live_format |= is_live
        return True

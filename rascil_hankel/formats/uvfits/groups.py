"""The random groups of a UVFITS file, read in parts."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.formats.fits.files import open_bytes

_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_DATA_AXES = ("IF", "FREQ", "STOKES", "COMPLEX")


class Baselines(NamedTuple):
    first: Array
    second: Array
    subarray: Array


class Groups:
    def __init__(self, path: Path, header: Any, offset: int) -> None:
        self._path = path
        self._offset = offset
        self.count = header["GCOUNT"]
        numbers = range(header["NAXIS"], 1, -1)
        #: Each axis's number in the header.
        self.axes = {_stem(header.get(f"CTYPE{i}", i)): i for i in numbers}
        names = [str(header[f"PTYPE{i}"]).strip().upper() for i in range(1, header["PCOUNT"] + 1)]
        self._parameters = [
            (_stem(name), header.get(f"PSCAL{i}", 1.0), header.get(f"PZERO{i}", 0.0))
            for i, name in enumerate(names, 1)
        ]
        sizes = {name: header[f"NAXIS{i}"] for name, i in self.axes.items()}
        if any(name.endswith("-NCP") for name in names):
            raise ValueError(f"{path} has uvw in the NCP projection; only SIN can be imaged")
        if missing := {*_DATA_AXES[1:], "UU", "VV", "WW"} - {*self.axes, *map(_stem, names)}:
            raise ValueError(f"{path} is not UVFITS: it has no {', '.join(sorted(missing))}")
        if extra := [name for name, size in sizes.items() if size != 1 and name not in _DATA_AXES]:
            raise ValueError(f"{path} has several pixels along {extra[0]}, which is not supported")
        if self.has("SCALE") or sizes["COMPLEX"] not in (2, 3):
            raise ValueError(f"{path} holds AIPS's compressed visibilities: write it with FITTP")
        self.band_of_channel = np.arange(sizes.get("IF", 1)).repeat(sizes["FREQ"])
        kind = _TYPES[header["BITPIX"]]
        shape = tuple(sizes.values())
        self._record = np.dtype([("parameters", kind, (len(names),)), ("data", kind, shape)])
        self._scale = header.get("BSCALE", 1)
        self._zero = header.get("BZERO", 0)
        self._blank = header.get("BLANK") if header["BITPIX"] > 0 else None
        self._idle_files: list[Any] = []

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_idle_files": []}

    def __del__(self) -> None:
        for file in vars(self).get("_idle_files", ()):
            file.close()

    @property
    def row_bytes(self) -> int:
        return self._record.itemsize

    def has(self, parameter: str) -> bool:
        return any(name == parameter for name, _, _ in self._parameters)

    def read(self, rows: range) -> Array:
        """A file stays open for the next call, since gzip can only read onwards."""
        try:
            file = self._idle_files.pop()
        except IndexError:
            file = open_bytes(self._path)
        file.seek(self._offset + rows.start * self.row_bytes)
        content = file.read(len(rows) * self.row_bytes)
        self._idle_files.append(file)
        if len(content) < len(rows) * self.row_bytes:
            raise OSError(f"{self._path} is truncated: it is shorter than its header says")
        return np.frombuffer(content, self._record)

    def parameter(self, groups: Array, wanted: str, default: float = 0) -> Array:
        """A parameter that is given twice is the sum of the two, for precision."""
        parts = [
            groups["parameters"][:, i].astype(float) * scale + zero
            for i, (name, scale, zero) in enumerate(self._parameters)
            if name == wanted
        ]
        return np.sum(parts, axis=0) if parts else np.full(len(groups), default)

    def baselines(self, groups: Array) -> Baselines:
        """BASELINE is 256 a + b, or 65536 + 2048 a + b; its hundredths count the subarrays."""
        if self.has("ANTENNA1"):
            first, second = (self.parameter(groups, name) for name in ("ANTENNA1", "ANTENNA2"))
            return Baselines(first, second, self.parameter(groups, "SUBARRAY", 1))
        stored = self.parameter(groups, "BASELINE", 1)
        code = np.floor(stored + 0.005)
        first, second = np.where(code > 65535, np.divmod(code - 65536, 2048), np.divmod(code, 256))
        return Baselines(first, second, np.rint(100 * (stored - code)) + 1)

    def samples(self, groups: Array) -> tuple[Array, Array]:
        """Values and weights, [row, IF, channel, correlation]."""
        order = [1 + list(self.axes).index(name) for name in _DATA_AXES if name in self.axes]
        stored = np.moveaxis(groups["data"], order, range(-len(order), 0))
        stored = stored.reshape(len(groups), -1, *stored.shape[-3:])
        values = stored.astype(np.result_type(stored, np.float32).newbyteorder("="))
        values = values * self._scale + self._zero
        if self._blank is not None:
            values[stored == self._blank] = np.nan
        pairs = np.ascontiguousarray(values[..., :2])
        data = pairs.view(np.result_type(values, np.complex64))[..., 0]
        if values.shape[-1] > 2:
            return data, values[..., 2]
        return data, np.ones(data.shape) * self.parameter(groups, "WEIGHT", 1)[:, None, None, None]


def _stem(name: Any) -> str:
    """The name without a projection, as in UU---SIN, or a second part's mark, as in _DATE."""
    return str(name).split("-")[0].strip().upper().lstrip("_")

"""Reading an MSv4 processing set: a folder of partitions, each a dataset in zarr.

A partition is a window here, and its rows are [time, baseline].
"""

import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.extras import need
from rascil_hankel.core.machine import require_memory
from rascil_hankel.core.spelling import Message
from rascil_hankel.formats import notes
from rascil_hankel.formats.faults import naming_faults
from rascil_hankel.formats.msv4 import field as msv4_field
from rascil_hankel.formats.msv4.field import in_unit
from rascil_hankel.formats.observation import (
    Block,
    Description,
    Observation,
    RowCensus,
    Rows,
    Times,
    Window,
    check_data_unit,
)

_AXES = "time", "baseline_id", "frequency", "polarization"
_GROUPS = {"DATA": "base", "CORRECTED_DATA": "corrected", "MODEL_DATA": "model"}
_SPECTRAL_FRAMES = {
    "REST": "SOURCE",
    "LSRK": "LSRK",
    "LSRD": "LSRD",
    "BARY": "BARYCENT",
    "ICRS": "BARYCENT",
    "HCRS": "HELIOCEN",
    "GCRS": "GEOCENTR",
    "TOPO": "TOPOCENT",
    "GALACTO": "GALACTOC",
    "LGROUP": "LOCALGRP",
    "CMB": "CMBDIPOL",
}
_MJD_OF_ZERO = {"unix": 40587.0, "mjd": 0.0}
_SAME_RAD = 1e-9
_READ_BYTES = 30  # of one correlation, with its weight, its flag and their copies


def is_zarr(folder: Path) -> bool:
    return any((folder / name).is_file() for name in ("zarr.json", ".zgroup"))


class _Partition(NamedTuple):
    path: Path
    variables: dict[str, str]  # the data group's
    times: Array  # [time]: whether it is of the chosen field
    model: str | None  # the variable of its data group `model`


@contextmanager
def _open(path: Path) -> Iterator[Any]:
    """Open a partition without Dask, so that each variable is read when it is sliced."""
    xarray = need("xarray", "msv4")
    need("zarr", "msv4")
    try:
        with naming_faults(path, RuntimeError, ValueError), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of types that zarr has yet to standardise
            with xarray.open_zarr(
                path, chunks=None, consolidated=False, decode_times=False, decode_timedelta=False
            ) as dataset:
                yield dataset
    except FileNotFoundError:
        raise OSError(f"{path} is missing, or in a newer format than this zarr reads") from None


class ProcessingSet(Observation):
    skims = _subtracts = False

    def __init__(
        self, path: Path, field: str | None, column: str | None, weight_column: str | None
    ) -> None:
        self.path = path.resolve()
        self._weights = weight_column
        labels = {}
        groups = {}
        for folder in [self.path, *sorted(filter(is_zarr, self.path.iterdir()))]:
            if folder == self.path or not _is_array(folder):
                with _open(folder) as dataset:
                    if dataset.attrs.get("type") == "visibility":
                        labels[folder] = dataset["field_name"].values.astype(str)
                        groups[folder] = dataset.attrs["data_groups"]
        if not labels:
            raise ValueError(f"{path} is in zarr, but holds no MSv4 partition of visibilities")
        label, name = self._choose_field(labels, field)
        chosen = [folder for folder in labels if label in labels[folder]]
        self.column = self._choose_group([groups[folder] for folder in chosen], column)
        models = {f: entry.get("model", {}).get("correlated_data") for f, entry in groups.items()}
        self._partitions = [
            _Partition(f, groups[f][self.column], labels[f] == label, models[f]) for f in chosen
        ]
        self._elsewhere = [folder for folder in labels if folder not in chosen]
        found = [self._describe(number, label) for number in range(len(chosen))]
        self.windows = _numbered([window for window, *_ in found])
        _, self.description, self.centre, moves = min(found, key=lambda entry: entry[1].start_mjd)
        for partition, (*_, centre, _) in zip(chosen, found, strict=True):
            if not moves and self.centre.offset_of(centre)[0] > _SAME_RAD:
                raise ValueError(f"field {name} has a second phase centre in {partition}")
        msv4_field.warn_of_centre(self.centre, moves)
        frames = {window.spectral_frame for window in self.windows}
        self.description = self.description._replace(
            target=name, spectral_frame=frames.pop() * (not frames)
        )
        if is_zarr(antennas := chosen[0] / "antenna_xds"):
            self._read_antennas(antennas)

    def _choose_field(self, labels: dict[Path, Array], choice: str | None) -> tuple[str, str]:
        """The chosen field's label and name."""
        fields = msv4_field.number_fields(np.unique(np.concatenate([*labels.values()])).tolist())
        census = self.census = RowCensus()
        census.found = {(number, 0): (range(0), 0) for number, _ in fields.values()}
        choice = str(fields[choice][0]) if choice in fields else choice
        number = self.field = census.choose_field(dict(fields.values()), choice, self.path)
        return next(
            (label, name)
            for label, (field_number, name) in fields.items()
            if field_number == number
        )

    def _choose_group(self, groups: list[dict[str, Any]], column: str | None) -> str:
        shared = [
            name
            for name in groups[0]
            if all(name in partition_groups for partition_groups in groups)
        ]
        column = column or (
            "corrected"
            if any("corrected" in partition_groups for partition_groups in groups)
            else "base"
        )
        if (group := column if column in shared else _GROUPS.get(column, column)) not in shared:
            template = (
                "{} has no data group {} in every partition: choose from {} with {data_column}"
            )
            raise ValueError(Message(template, self.path, group, ", ".join(shared) or "none"))
        return group

    def _weight_variable(self, partition: _Partition) -> str | None:
        name = self._weights or partition.variables["weight"]
        return None if name.lower() == "none" else name

    def _describe(self, number: int, label: str) -> tuple[Window, Description, Any, bool]:
        partition = self._partitions[number]
        with _open(partition.path) as dataset:
            data = dataset[partition.variables["correlated_data"]]
            uvw = _uvw(dataset, partition)
            weights = self._weight_variable(partition)
            has_weights = weights is None or (
                weights in dataset and set(dataset[weights].dims) <= set(_AXES)
            )
            unit = str(np.ravel(data.attrs.get("units", ""))[0])
            check_data_unit(
                "" if unit.lower() in ("unknown", "unkown") else unit
            )  # as xradio spells it
            window = _window(dataset, data, number, partition.times)
            time = dataset["time"]
            start = _times_s(time)[partition.times].min() / 86400
            start = start if time.attrs.get("format", "unix") in _MJD_OF_ZERO else math.nan
            details = Description(start_mjd=start, time_system=time.attrs.get("scale", "").upper())
            uvw_frame = str(uvw.attrs.get("frame", ""))
        if not has_weights:
            template = "{} has no weights {}: try another {weight_column}"
            raise ValueError(Message(template, partition.path, weights))
        needed = _READ_BYTES * window.grain * math.prod(window.shape)
        require_memory(
            needed, f"one chunk of {partition.path}", "convert it with smaller chunks in time"
        )
        with _open(partition.path / Path(partition.variables["field_and_source"]).name) as fields:
            window = replace(window, rest_hz=msv4_field.rest_hz(fields))
            return window, details, *msv4_field.phase_centre(fields, label, uvw_frame)

    def antenna_names(self, window: Window) -> list[str]:
        with _open(self._partitions[window.number].path) as dataset:
            return list(_antennas(dataset)[0].tolist())

    def _read_antennas(self, path: Path) -> None:
        with _open(path) as antennas:
            self.description = self.description._replace(
                telescope=antennas.attrs.get("overall_telescope_name", "")
            )
            if (
                dishes := antennas.get("ANTENNA_DISH_DIAMETER")
            ) is not None and dishes.values.min() > 0:
                self.dish_m = float(dishes.values.min() * in_unit(dishes, "m"))
            if (angles := antennas.get("ANTENNA_RECEPTOR_ANGLE")) is not None:
                first_deg = np.degrees(angles.values[..., 0] * in_unit(angles, "rad"))
                self.feed_note = notes.feed_note("", first_deg)

    def subtract_model(self) -> None:
        if lacking := [partition.path for partition in self._partitions if not partition.model]:
            raise ValueError(f"{lacking[0]} has no data group `model` to subtract")
        self._subtracts = True

    def scan_times(self) -> Iterator[Times]:
        row_windows = {
            p.path: np.where(p.times, number, -1) for number, p in enumerate(self._partitions)
        }
        for folder in *row_windows, *self._elsewhere:
            with _open(folder) as dataset:
                time = dataset["time"]
                baselines = dataset.sizes["baseline_id"]
                length_s = time.attrs.get("integration_time", {}).get("data", 0.0)
                windows = row_windows.get(folder, np.full(len(time), -1))
                lengths_s = np.full(len(time), length_s)
                yield Times(
                    range(len(time) * baselines), windows, _times_s(time), lengths_s, baselines
                )

    def _select(self, dataset: Any, block: Block) -> tuple[Any, Array, Array]:
        """The block's times, their uvw, and which of their rows it has."""
        partition = self._partitions[block.window.number]
        baselines = dataset.sizes["baseline_id"]
        times = slice(block.rows.start // baselines, block.rows.stop // baselines)
        part = dataset.isel(time=times, frequency=block.window.stored_channels)
        uvw = _uvw(part, partition)
        uvw_m = uvw.values.reshape(-1, 3).astype(float) * in_unit(uvw, "m")
        held = block.holds(uvw_m, _times_s(part["time"]).repeat(baselines))
        return part, uvw_m, partition.times[times].repeat(baselines) & held

    def read_uvw(self, block: Block) -> Array:
        with _open(self._partitions[block.window.number].path) as dataset:
            _, uvw_m, chosen = self._select(dataset, block)
            return uvw_m[chosen]

    def read(self, block: Block) -> Rows:
        partition = self._partitions[block.window.number]
        with _open(partition.path) as dataset:
            part, uvw_m, chosen = self._select(dataset, block)
            if not chosen.any():
                return Rows.none(block.window)
            sizes = {axis: part.sizes[axis] for axis in _AXES}

            def cells(name: str) -> Array:
                return (
                    part[name]
                    .variable.set_dims(sizes)
                    .values.reshape(len(uvw_m), *block.window.shape)
                )

            data = cells(partition.variables["correlated_data"])
            source = self._weight_variable(partition)
            if self._subtracts and partition.model:
                data = data - cells(partition.model)
            weights = cells(source) if source else np.broadcast_to(np.float32(1), data.shape)
            flags = cells(partition.variables["flag"]) != 0
            antennas = _antennas(part)[1].reshape(2, -1).T.astype(np.int32)
            time, baseline = np.divmod(np.arange(len(uvw_m)), len(antennas))
            times_s = _times_s(part["time"])[time]
            columns = uvw_m, antennas[baseline], times_s, data, weights, flags
        # A baseline that is missing at some time is padded with NaN, and is no row at all.
        unplaced = np.flatnonzero(np.isnan(uvw_m).all(1))
        chosen[unplaced] &= ~np.isnan(data[unplaced]).all((1, 2))
        kept = slice(None) if chosen.all() else chosen
        return Rows._make([*(column[kept] for column in columns), (source,) * bool(source)])


def _is_array(folder: Path) -> bool:
    """A partition that is given alone has its variables for subfolders."""
    return (folder.parent / "time").is_dir() and (folder.parent / "frequency").is_dir()


def _uvw(dataset: Any, partition: _Partition) -> Any:
    uvw = dataset[partition.variables.get("uvw") or "UVW"]
    return uvw.sel(uvw_label=list("uvw")).transpose(*_AXES[:2], "uvw_label")


def _window(dataset: Any, data: Any, number: int, times: Array) -> Window:
    frequency = dataset["frequency"]
    baselines = dataset.sizes["baseline_id"]
    freq_hz = frequency.values.astype(float) * in_unit(frequency, "Hz")
    width = frequency.attrs.get("channel_width", {}).get("data", 0.0)
    widths_hz = np.broadcast_to(np.abs(width) * in_unit(frequency, "Hz"), freq_hz.shape)
    stored = data.encoding["chunks"][data.dims.index("time")]
    first, last = np.flatnonzero(times)[[0, -1]].tolist()
    rows = range(first // stored * stored * baselines, (last + 1) * baselines)
    frame = _SPECTRAL_FRAMES.get(str(frequency.attrs.get("observer", "")).upper(), "")
    names = tuple(dataset["polarization"].values.astype(str).tolist())
    count = int(times.sum()) * baselines
    # xradio ends the name with the number.
    named = re.search(r"_(\d+)$", str(frequency.attrs.get("spectral_window_name", "")))
    grain = min(stored, len(times)) * baselines
    spw = int(named[1]) if named else -1
    return Window(number, freq_hz, widths_hz, names, rows, count, frame, grain, spws=spw)


def _numbered(windows: list[Window]) -> list[Window]:
    """The windows with numbers. Without any in the names, they are counted as they come."""
    if all(window.spws >= 0 for window in windows):
        return windows
    lists = list(dict.fromkeys(window.freq_hz.tobytes() for window in windows))
    return [replace(window, spws=lists.index(window.freq_hz.tobytes())) for window in windows]


def _antennas(dataset: Any) -> tuple[Array, Array]:
    """Their names, and the numbers among those of the baselines' first and then second ends."""
    names = [dataset[f"baseline_antenna{end}_name"].values.astype(str) for end in (1, 2)]
    return np.unique(names, return_inverse=True)


def _times_s(time: Any) -> Array:
    zero = _MJD_OF_ZERO.get(time.attrs.get("format", "unix"), 0.0)
    return time.values * in_unit(time, "s") + 86400 * zero

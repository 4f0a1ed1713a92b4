"""Gains from an H5Parm file: the product of its tables of amplitudes and of phases."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.extras import need
from rascil_hankel.formats.changes import Unchanged
from rascil_hankel.formats.faults import naming_faults
from rascil_hankel.formats.fits.image import MJD_ZERO
from rascil_hankel.formats.jones import ELEMENTS, Jones

_AXES = "time", "freq", "ant", "dir", "pol"
_KINDS = "amplitude", "phase"
_ELEMENT_NAMES = "XX", "RR", "XY", "RL", "YX", "LR", "YY", "LL"
_NAMED_AT_MOST = 6


class Wanted(NamedTuple):
    """Some times, frequencies or antennas. Those of flagged data alone need no solution."""

    values: Any
    are_needed: Array


class _Table(NamedTuple):
    name: str  # with its solution set
    kind: str
    axes: dict[str, Any]  # in the file's order, each with its values or names

    @property
    def elements(self) -> int:
        return len(self.axes.get("pol", "I"))


class Solutions:
    """Some tables of one file. It holds no open handle, so it travels to Dask workers."""

    def __init__(self, path: Path, names: Sequence[str]) -> None:
        """Without `names`, it takes the file's amplitudes and phases."""
        self.path = path.resolve()
        with _opened(self.path) as file:
            self._tables = [_described(file[name], path) for name in _chosen(file, names, path)]
            sources = file[self._tables[0].name].parent.get("source", ())
            #: Each one's RA and Dec, in radians.
            self.directions = {_text(row[0]): np.array(row[1], float) for row in sources}
        self._unchanged = Unchanged(self.path, [self.path])
        self.elements = max(table.elements for table in self._tables)
        if len({table.kind for table in self._tables}) < len(self._tables):
            listing = ", ".join(table.name for table in self._tables)
            raise ValueError(f"{path}: of {listing}, name one of amplitudes and one of phases")
        if self.elements == 4 and min(table.elements for table in self._tables) < 4:
            raise ValueError(f"{path}: only one of the two tables holds full Jones matrices")
        if self.elements == 4 and len(self._tables) == 1 and self._tables[0].kind == "phase":
            raise ValueError(f"{path}: the phases of full Jones matrices need their amplitudes")

    def jones(
        self, times_s: Wanted, freq_hz: Wanted, antennas: Wanted, directions: Sequence[str]
    ) -> Jones:
        """The nearest solutions. One that is flagged or not finite is zero."""
        with _opened(self.path) as file:
            factors = []
            for table in self._tables:
                time_places, time_steps = self._nearest(table, "time", times_s)
                freq_places, channel_steps = self._nearest(table, "freq", freq_hz)
                places = {
                    "time": time_places,
                    "freq": freq_places,
                    "ant": self._named(table, "ant", antennas),
                    "dir": self._named(table, "dir", Wanted(directions, np.array(True))),
                    "pol": _element_order(table.axes.get("pol", "I")),
                }
                values = _factors(file[table.name], table, places)
                factors.append(Jones(values, time_steps, channel_steps))
        self._unchanged.check()
        return reduce(lambda first, second: first.combined(second, np.multiply), factors)

    def _nearest(self, table: _Table, axis: str, wanted: Wanted) -> tuple[Array, Array]:
        """The places of the solutions that are used, and the number among those for each value."""
        stored = table.axes.get(axis, ())
        if len(stored) < 2:
            return np.zeros(1, int), np.zeros(len(wanted.values), int)
        order = np.argsort(stored, kind="stable")
        rising = stored[order]
        nearest = np.searchsorted((rising[:-1] + rising[1:]) / 2, wanted.values, "right")
        spacings = np.diff(rising)
        # A solution reaches as far as its nearer neighbour, so not across a gap.
        reaches = np.minimum(np.r_[spacings, np.inf], np.r_[np.inf, spacings])
        reaches = np.maximum(reaches, np.median(spacings))
        is_covered = np.abs(wanted.values - rising[nearest]) <= reaches[nearest]
        if len(uncovered := wanted.values[wanted.are_needed & ~is_covered]):
            what, span = ("times", _dates) if axis == "time" else ("frequencies", _megahertz)
            raise ValueError(
                f"{table.name} of {self.path} has no solution for {len(uncovered)} of the data's "
                f"{what}, {span(uncovered)}; its own are {span(rising)}"
            )
        return np.unique(order[nearest], return_inverse=True)

    def _named(self, table: _Table, axis: str, wanted: Wanted) -> Array:
        """The place of each name, or -1 if it is absent and not needed."""
        if axis not in table.axes:
            return np.zeros(len(wanted.values), int)
        place_of = {name: place for place, name in enumerate(table.axes[axis])}
        places = np.array([place_of.get(name, -1) for name in wanted.values])
        if len(absent := np.array(wanted.values)[wanted.are_needed & (places < 0)]):
            what = "stations" if axis == "ant" else "directions"
            raise ValueError(
                f"{table.name} of {self.path} has no solution for the {what} {_listed(absent)}; "
                f"it has {_listed(table.axes[axis])}"
            )
        return places


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    h5py = need("h5py", "facets")
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist")
    if not h5py.is_hdf5(path):
        raise ValueError(f"{path} is not an H5Parm file")
    with naming_faults(path, OSError), h5py.File(path, "r", locking=False) as file:
        yield file


def _chosen(file: Any, names: Sequence[str], path: Path) -> list[str]:
    """The tables' whole names. A short one must be in only one solution set."""
    present = [
        f"{set_name}/{name}"
        for set_name, solution_set in file.items()
        for name, table in (solution_set.items() if hasattr(solution_set, "items") else ())
        if hasattr(table, "keys") and "val" in table
    ]
    listing = ", ".join(present) or "none"
    if not names:
        names = [name for name in present if _kind(file[name]) in _KINDS]
        if not names or len(names) < len(present):
            raise ValueError(f"name the tables of {path} that hold the gains; it has {listing}")
    chosen = []
    for name in names:
        matches = [whole for whole in present if name in (whole, whole.partition("/")[2])]
        if len(matches) != 1:
            problem = "several tables" if matches else "no table"
            raise ValueError(f"{path} has {problem} {name}: choose from {listing}")
        chosen += matches
    return chosen


def _kind(group: Any) -> str:
    return _text(group.attrs.get("TITLE", group.name.rpartition("/")[2].rstrip("0123456789")))


def _described(group: Any, path: Path) -> _Table:
    name = group.name.lstrip("/")
    if (kind := _kind(group)) not in _KINDS:
        raise ValueError(f"{name} of {path} holds {kind}: turn it into phases or amplitudes")
    axes: dict[str, Any] = {}
    axis_names = _text(group["val"].attrs["AXES"]).split(",")
    for axis, length in zip(axis_names, group["val"].shape, strict=False):
        if axis in ("time", "freq"):
            axes[axis] = np.array(group[axis], float)
        elif axis in _AXES:
            axes[axis] = [_text(label) for label in group[axis]]
        if axis not in axes or len(axes[axis]) != length or not length:
            raise ValueError(f"{name} of {path}: the axis {axis} does not fit the values")
    table = _Table(name, kind, axes)
    if len(axes) != group["val"].ndim or table.elements not in ELEMENTS:
        raise ValueError(f"{name} of {path} has the axes {', '.join(axes)}, which give no gains")
    return table


def _element_order(labels: Sequence[str]) -> Array:
    if not set(labels) <= set(_ELEMENT_NAMES):
        return np.arange(len(labels))
    return np.argsort([_ELEMENT_NAMES.index(label) for label in labels])


def _factors(group: Any, table: _Table, places: dict[str, Array]) -> Array:
    """The table's factors at these places, along `_AXES`. Only their span is read."""
    firsts = {axis: max(places[axis].min(), 0) for axis in _AXES}
    span = tuple(slice(firsts[axis], max(places[axis].max(), 0) + 1) for axis in table.axes)
    stored_axes = [*table.axes, *(axis for axis in _AXES if axis not in table.axes)]

    def read(name: str) -> Array:
        cells = group[name][span]
        cells = cells.reshape(cells.shape + (1,) * (len(_AXES) - cells.ndim))
        cells = cells.transpose([stored_axes.index(axis) for axis in _AXES])
        return cells[np.ix_(*(places[axis] - firsts[axis] for axis in _AXES))]

    values = read("val")
    is_good = np.isfinite(values) & (places["ant"] >= 0)[:, None, None]
    if "weight" in group:
        is_good &= read("weight") > 0
    values = np.where(is_good, values, 0).astype(float)
    return is_good * np.exp(1j * values) if table.kind == "phase" else values.astype(complex)


def _text(label: Any) -> str:
    return (label.decode(errors="replace") if isinstance(label, bytes) else str(label)).strip()


def _listed(names: Any) -> str:
    more = f" and {len(names) - _NAMED_AT_MOST} more" if len(names) > _NAMED_AT_MOST else ""
    return ", ".join(names[:_NAMED_AT_MOST]) + more


def _dates(times_s: Array) -> str:
    ends_s = np.nan_to_num([times_s.min(), times_s.max()]).clip(0, 1e11)
    first, last = (MJD_ZERO + timedelta(seconds=round(seconds)) for seconds in ends_s.tolist())
    return f"from {first.isoformat()} to {last.isoformat()}"


def _megahertz(freq_hz: Array) -> str:
    return f"from {freq_hz.min() / 1e6:.7g} to {freq_hz.max() / 1e6:.7g} MHz"

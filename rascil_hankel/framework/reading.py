"""The handler that answers the framework's calls to its Measurement Set reader.

That reader loops over rows in Python. So it is given a few rows only, and we read the rest. Its
result supplies all that is not a matter of rows, such as the array and the phase centre. It is also
the trial: we must make the very same Visibility from the same few rows.
"""

import sys
from collections.abc import Iterator
from contextlib import suppress
from inspect import BoundArguments
from pathlib import Path
from typing import Any

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.framework import guard

_PARAMETERS = {
    "msname",
    "channum",
    "start_chan",
    "end_chan",
    "ack",
    "datacolumn",
    "selected_sources",
    "selected_dds",
    "average_channels",
}
_TRIAL_ROWS = 20  # from each end of each field and window


def read(original: Any, call: BoundArguments) -> Any:
    if guard.takes_only(original, set(call.arguments), _PARAMETERS):
        call.apply_defaults()
        # Whatever is wrong with the set or the call, the framework reports it in its own way.
        with suppress(*guard.FAULTS, OSError, RuntimeError):
            if not call.arguments["average_channels"] and (
                result := _read(original, call.arguments)
            ):
                return result
    return original(*call.args, **call.kwargs)


def _read(original: Any, given: dict[str, Any]) -> list[Any] | None:
    from casacore import tables

    path = Path(given["msname"]).absolute()
    with tables.table(str(path), ack=given["ack"]) as table:
        antennas = _antenna_numbers(path)
        labels = {name: table.getcol(name) for name in ("FIELD_ID", "DATA_DESC_ID")}
        is_reversed = table.getcol("ANTENNA1") > table.getcol("ANTENNA2")
        trial_rows = _trial_rows(labels, is_reversed)
        with table.selectrows(trial_rows) as selection:
            small_set = _OpenSet(selection, path)
            templates = original(**given | {"msname": small_set, "ack": False})
        results = []
        for template, channels in zip(templates, _channel_choices(given), strict=False):
            is_chosen = np.ones(table.nrows(), bool)
            for name, number in template.attrs["meta"]["MSV2"].items():
                is_chosen &= labels[name] == number
            for rows in trial_rows[is_chosen[trial_rows]], np.flatnonzero(is_chosen):
                with table.selectrows(rows) as selection:
                    arrays = _arrays(selection, given["datacolumn"], channels, antennas, template)
                results.append(_visibility(template, arrays))
    if all(map(_are_same, results[::2], templates)):
        return results[1::2]
    guard.step_aside(original, "reads by rules that we do not know")
    return None


def _trial_rows(labels: dict[str, Array], is_reversed: Array) -> Array:
    """Both ends of each field and window, and rows whose first antenna is the larger."""
    groups = labels["FIELD_ID"].astype(np.int64) << 32 | labels["DATA_DESC_ID"]
    chosen = []
    for group in np.unique(groups):
        rows = np.flatnonzero(groups == group)
        chosen += [rows[:_TRIAL_ROWS], rows[-_TRIAL_ROWS:], rows[is_reversed[rows]][:_TRIAL_ROWS]]
    return np.unique(np.concatenate(chosen))


class _OpenSet(list[Any]):
    """Stands for a set's name, so that nothing need be written: a full disk would abort casacore.

    casacore opens a list of tables as one, and the framework finds subtables by the name's text.
    """

    def __init__(self, rows: Any, path: Path) -> None:
        super().__init__([rows])
        self._path = path

    def __str__(self) -> str:
        return str(self._path)


def _channel_choices(given: dict[str, Any]) -> Iterator[tuple[int, int] | None]:
    """The framework applies a range of channels to its first field and window alone."""
    first, last = given["start_chan"], given["end_chan"]
    if given["channum"] is None and first is not None and last is not None:
        yield first, last
    while True:
        yield None


def _antenna_numbers(path: Path) -> Array:
    """The framework leaves out antennas without a name, unless none has one. Those get -1."""
    from casacore import tables

    with tables.table(str(path / "ANTENNA"), ack=False) as table:
        is_named = np.array(table.getcol("NAME")) != ""
    return (
        np.where(is_named, is_named.cumsum() - 1, -1)
        if is_named.any()
        else np.arange(len(is_named))
    )


def _arrays(
    rows: Any, column: str, channels: tuple[int, int] | None, antennas: Array, template: Any
) -> dict[str, Array]:
    """The variables of a Visibility, by their names in its constructor."""
    if channels is None:
        vis, flags = rows.getcol(column), rows.getcol("FLAG")
    else:
        corners = [channels[0], 0], [channels[1], template["vis"].shape[3] - 1]
        vis, flags = rows.getcolslice(column, *corners), rows.getcolslice("FLAG", *corners)
    uvw, lengths_s = -rows.getcol("UVW"), rows.getcol("INTERVAL")
    starts_s = rows.getcol("TIME") - lengths_s / 2
    first, second = antennas[rows.getcol("ANTENNA1")], antennas[rows.getcol("ANTENNA2")]
    is_reversed = first > second
    vis[is_reversed] = vis[is_reversed].conj()
    uvw[is_reversed] *= -1
    times = _time_numbers(starts_s, lengths_s)
    places = (
        times,
        _baseline_numbers(template, np.minimum(first, second), np.maximum(first, second)),
    )
    shape = (times[-1] + 1, *template["vis"].shape[1:])
    arrays = {
        "time": np.zeros(shape[0]),
        "integration_time": np.zeros(shape[0]),
        "uvw": np.zeros((*shape[:2], 3)),
        "vis": np.zeros(shape, complex),
        "weight": np.zeros(shape),
        "flags": np.zeros(shape, int),
    }
    # Where rows share a place the last one wins, but a flag of any of them stays.
    arrays["time"][times] = starts_s
    arrays["integration_time"][times] = lengths_s
    arrays["uvw"][places] = uvw
    arrays["vis"][places] = vis
    arrays["weight"][places] = rows.getcol("WEIGHT")[:, None]
    row, channel, correlation = np.nonzero(flags)
    arrays["flags"][places[0][row], places[1][row], channel, correlation] = 1
    return arrays


def _time_numbers(starts_s: Array, lengths_s: Array) -> Array:
    """A row begins a new time if it starts over half its length after the last time began."""
    begins_a_time = np.zeros(len(starts_s), bool)
    latest_s = starts_s[0]
    for row in np.flatnonzero((np.diff(starts_s) != 0) | (np.diff(lengths_s) != 0)) + 1:
        if starts_s[row] > latest_s + 0.5 * lengths_s[row]:
            begins_a_time[row], latest_s = True, starts_s[row]
    if (lengths_s < 0).any():
        raise ValueError("an integration has a negative length")
    return begins_a_time.cumsum()


def _baseline_numbers(template: Any, first: Array, second: Array) -> Array:
    baselines = template.indexes["baselines"]
    firsts, seconds = (baselines.get_level_values(level).to_numpy() for level in (0, 1))
    numbers = np.full((seconds.max() + 1,) * 2, -1)
    numbers[firsts, seconds] = np.arange(len(baselines))
    if first.min() < 0 or numbers[first, second].min() < 0:
        raise ValueError("a row has a baseline that the framework does not list")
    return numbers[first, second]


def _visibility(template: Any, arrays: dict[str, Array]) -> Any:
    visibility_class = type(template)
    frames = sys.modules[visibility_class.__module__].PolarisationFrame
    result = getattr(visibility_class, "constructor", visibility_class)(
        **arrays,
        baselines=template.indexes["baselines"],
        frequency=template["frequency"].values,
        channel_bandwidth=template["channel_bandwidth"].values,
        polarisation_frame=frames(template.attrs["_polarisation_frame"]),
    )
    result.attrs.update(template.attrs)
    return result


def _are_same(ours: Any, theirs: Any) -> bool:
    return list(ours.variables) == list(theirs.variables) and all(
        variable.dtype == theirs.variables[name].dtype
        and variable.identical(theirs.variables[name])
        for name, variable in ours.variables.items()
    )

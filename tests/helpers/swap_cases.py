"""Calls that reach each swap's handler. As a script, it records the installed framework's answers.

A handler first tries its twin beside the framework's function. So the record holds that function's
answers to the trials too, and `replayed` stands for it where there is no framework.
"""

import inspect
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import clean_cases
import numpy as np
import recorded
import xarray as xr
from astropy import units
from writers import Part, write_ms

from rascil_hankel.framework import cleaning, datasets, guard, reading, stock
from rascil_hankel.swaps.rascil import READING

CLEAN_SEEDS = 0, 3
READS = [{}, {"start_chan": 1, "end_chan": 1, "selected_dds": [1]}]
ROW_VARIABLES = "time", "integration_time", "uvw", "vis", "weight", "flags"


def record_path(generation):
    return recorded.FOLDER / f"{generation}-swaps.npz"


def through(handler, function, *values, **named):
    return handler(function, inspect.signature(function).bind(*values, **named))


def forget_trials():
    guard._verdicts.clear()
    stock._agreeing.clear()


def components(centre, make, frame):
    """Three sources with spectra at the data's channels."""
    rng = np.random.default_rng(1)
    freq_hz = np.array([1.0e8, 1.02e8, 1.04e8, 1.06e8])
    return [
        make(
            direction=centre.directional_offset_by(angle * units.rad, 0.1 * angle * units.rad),
            frequency=freq_hz,
            flux=rng.normal(size=(4, 4)),
            polarisation_frame=frame,
        )
        for angle in (0.5, 2.0, 4.0)
    ]


def untidy_set(path, rows, reverses):
    """Shuffled, repeated and flagged rows, and an antenna without a name."""
    from casacore import tables

    rng = np.random.default_rng(2019)
    write_ms(path, [Part(rng, rows=rows // 2), Part(rng, rows=rows // 2)])
    with tables.table(str(path / "ANTENNA"), readonly=False, ack=False) as table:
        table.addrows(6)
        count = table.nrows()
        table.putcol("NAME", ["", *(f"a{number}" for number in range(1, count))])
        table.putcol("POSITION", rng.normal(4e6, 1e3, (count, 3)))
        table.putcol("OFFSET", np.zeros((count, 3)))
    with tables.table(str(path), readonly=False, ack=False) as table:
        antennas = np.sort(rng.integers(1, count, (2, rows)), 0)
        antennas[:, rows // 4] = (3, 2) if reverses else (2, 3)
        table.putcol("ANTENNA1", antennas[0])
        table.putcol("ANTENNA2", antennas[1])
        table.putcol("TIME", 5e9 + 8 * (np.arange(rows) // 25) + rng.uniform(0, 1, rows))
        table.putcol("INTERVAL", np.full(rows, 8.0))
        table.putcol("FLAG", rng.random(table.getcol("FLAG").shape) < 0.3)
        table.putcol("WEIGHT", rng.random((rows, 4)))
    return path


class PolarisationFrame(str):
    """The reader's twin looks for this name beside the class of a Visibility."""


class Visibility(xr.Dataset):
    __slots__ = ()

    @classmethod
    def constructor(cls, baselines, frequency, channel_bandwidth, polarisation_frame, **arrays):
        axes = "time", "baselines", "frequency", "polarisation"
        variables = {name: (axes, arrays[name]) for name in ("vis", "weight", "flags")}
        variables["uvw"] = ("time", "baselines", "spatial"), arrays["uvw"]
        variables["integration_time"] = "time", arrays["integration_time"]
        variables["channel_bandwidth"] = "frequency", channel_bandwidth
        coordinates = {"time": arrays["time"], "frequency": frequency}
        coordinates |= {"first": ("baselines", baselines.get_level_values(0))}
        coordinates |= {"second": ("baselines", baselines.get_level_values(1))}
        return cls(variables, coordinates).set_index(baselines=["first", "second"])


def numbers_of_visibilities(listed):
    arrays = []
    for vis in listed:
        labels = vis.attrs["meta"]["MSV2"]
        arrays += [vis[name].values for name in (*ROW_VARIABLES, "frequency", "channel_bandwidth")]
        arrays += [vis.indexes["baselines"].tolist(), [labels["FIELD_ID"], labels["DATA_DESC_ID"]]]
    return arrays


def visibilities_of_numbers(arrays):
    import pandas

    names = *ROW_VARIABLES, "frequency", "channel_bandwidth"
    listed = []
    for first in range(0, len(arrays), len(names) + 2):
        *variables, baselines, labels = arrays[first : first + len(names) + 2]
        vis = Visibility.constructor(
            pandas.MultiIndex.from_arrays(baselines.T),
            polarisation_frame="linear",
            **dict(zip(names, variables, strict=True)),
        )
        labels = dict(zip(("FIELD_ID", "DATA_DESC_ID"), labels, strict=True))
        listed.append(vis.assign_attrs(_polarisation_frame="linear", meta={"MSV2": labels}))
    return listed


def numbers_of_grid(result):
    grid, sumwt = result
    return [grid["pixels"].values, sumwt]


def numbers_of_weights(vis):
    return [datasets.imaging_weight(vis)]


class Recorder:
    def __init__(self):
        self.arrays = {}

    def record(self, case, handler, original, make_call, numbers=list):
        """Keep the original's answers to the handler's trials, and last that to the call itself."""
        answers = []

        def watched(*values, **named):
            result = original(*values, **named)
            answers.append([np.array(array) for array in numbers(result)])
            return result

        watched.__signature__ = inspect.signature(original)
        watched.__module__ = original.__module__
        forget_trials()
        through(handler, watched, **make_call())
        watched(**make_call())
        for call, arrays in enumerate(answers):
            self.arrays |= {f"{case}:{call}:{at}": array for at, array in enumerate(arrays)}
        self.arrays[f"{case}-function"] = [original.__module__, str(_bare_signature(original))]


def _bare_signature(function):
    parameters = inspect.signature(function).parameters.values()
    return inspect.Signature([each.replace(annotation=each.empty) for each in parameters])


def replayed(generation, case, rebuild=tuple):
    """A function that answers the trials alone, and the numbers of the true answer to the call."""
    with np.load(record_path(generation)) as file:
        module, signature = file[f"{case}-function"]
        answers = {}
        for key in file:
            if key.startswith(f"{case}:"):
                answers.setdefault(key.split(":")[1], []).append(file[key])
    *trials, wanted = answers.values()

    def original(*values, **named):
        if not trials:
            raise SystemExit("the twin has stepped aside")  # which no handler suppresses
        return rebuild(trials.pop(0))

    original.__signature__ = inspect.signature(eval(f"lambda {signature[1:-1]}: None"))
    original.__module__ = str(module)
    forget_trials()
    return original, wanted


def grid_of_numbers(arrays):
    return {"pixels": SimpleNamespace(values=arrays[0])}, arrays[1]


def weights_of_numbers(arrays):
    return xr.Dataset({"imaging_weight": (list("abcd"), arrays[0])})


def record_all(folder):
    import real_framework as real

    recorder = Recorder()
    for name in clean_cases.CLEANERS:
        for seed in CLEAN_SEEDS:
            recorder.record(
                f"{name}-{seed}",
                getattr(cleaning, name),
                getattr(clean_cases.framework(), name),
                lambda name=name, seed=seed: clean_cases.arguments(name, seed, 24),
            )

    def real_vis(case, frame, *shape):
        """The framework's container, with the recorded numbers in it."""
        numbers = recorded.load(real.GENERATION, case)[0]
        vis = real.visibility(np.random.default_rng(0), frame, *shape)
        for name in numbers.data_vars.keys() & vis.data_vars.keys():
            vis[name].data[...] = numbers[name].data
        if "uvw_lambda" in vis.variables:
            vis["uvw_lambda"].data[...] = (
                vis["uvw"].data[:, :, None] * real.FREQ_HZ[:, None] / 299_792_458
            )
        return vis

    def weighing(is_filled=False, **more):
        image = real.image(np.random.default_rng(0), "linearnp", 2, shape=(16, 16))
        grid = real.create_griddata_from_image(image)
        if is_filled:
            grid = real.stock_grid_weights(real_vis("weights", "linearnp", 3, 6), grid)[0]
        return {"vis": real_vis("weights", "linearnp", 3, 6), "griddata": grid} | more

    recorder.record("grid", stock.grid_weights, real.stock_grid_weights, weighing, numbers_of_grid)
    for name in "uniform", "robust":
        recorder.record(
            name,
            stock.reweight,
            real.stock_reweight,
            lambda name=name: weighing(True, weighting=name, robustness=-0.5),
            numbers_of_weights,
        )

    def predicting():
        vis = real_vis("linear", "linear")
        frame = real.PolarisationFrame("stokesIQUV")
        return {"vis": vis, "sc": components(vis.phasecentre, real.SkyComponent, frame)}

    recorder.record("dft", stock.dft, real.dft, predicting, lambda vis: [vis["vis"].data])
    module, (name,) = list(READING.items())[real.GENERATION == "sdp"]
    path = str(untidy_set(folder / "a.ms", 120, reverses=real.GENERATION == "sdp"))
    for number, call in enumerate(READS):
        recorder.record(
            f"read-{number}",
            reading.read,
            getattr(import_module(module), name),
            lambda call=call: {"msname": path} | call,
            numbers_of_visibilities,
        )
    np.savez_compressed(record_path(real.GENERATION), **recorder.arrays)


if __name__ == "__main__":
    from tempfile import TemporaryDirectory

    from astropy.utils import iers

    iers.conf.auto_download = False
    with TemporaryDirectory() as folder:
        record_all(Path(folder))

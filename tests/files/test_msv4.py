"""MSv4 processing sets, written here as xradio lays them out."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from commands import header, image, predict, refusal, write_model
from faceted import Faceted
from reference import relative_error
from writers import Part, direct_image

from rascil_hankel import imaging

xr = pytest.importorskip("xarray")
pytest.importorskip("zarr")
pytestmark = pytest.mark.usefixtures("in_a_folder")
SET, TIMES, BASELINES = Path("a.ps.zarr"), 6, 5
AXES = "time", "baseline_id", "frequency", "polarization"
SHARED = {"flag": "FLAG", "weight": "WEIGHT", "uvw": "UVW", "field_and_source": "fields_xds"}
CENTRES = {"3C 1_0": (340.0, -30.0), "other_4": (10.0, 5.0)}


def partition(part, fields=("3C 1_0",) * TIMES, **groups):
    """The rows that the part flags whole are missing, and so are NaN."""

    def padded(values):
        missing = part.row_flags.reshape(-1, *[1] * (values.ndim - 1))
        return np.where(missing, np.nan, values).reshape(TIMES, BASELINES, *values.shape[1:])

    variables = {
        "UVW": ((*AXES[:2], "uvw_label"), padded(part.uvw_m), {"units": "m", "frame": "fk5"}),
        "WEIGHT": (AXES, padded(part.weights)),
        "FLAG": (AXES, padded(part.flags) == 1),
    }
    data_groups = {}
    for name, factor in ({"base": 1} | groups).items():
        variables[f"VISIBILITY_{name}"] = AXES, padded(part.data * factor), {"units": "unkown"}
        data_groups[name] = SHARED | {"correlated_data": f"VISIBILITY_{name}"}
    spectral = {"units": "Hz", "observer": "lsrk", "channel_width": {"data": -1e6}}
    coordinates = {
        "time": (
            "time",
            86400.0 + np.arange(TIMES),
            {"units": "s", "format": "unix", "scale": "utc"},
        ),
        "field_name": ("time", list(fields)),
        "baseline_antenna1_name": ("baseline_id", part.antennas[:BASELINES, 0].astype(str)),
        "baseline_antenna2_name": ("baseline_id", part.antennas[:BASELINES, 1].astype(str)),
        "frequency": ("frequency", list(part.freq_hz), spectral),
        "polarization": part.names,
        "uvw_label": list("uvw"),
    }
    return xr.Dataset(variables, coordinates, {"type": "visibility", "data_groups": data_groups})


def write_set(partitions, centres=CENTRES):
    direction = (
        ("field_name", "sky_dir_label"),
        np.radians([*centres.values()]),
        {"units": "rad", "frame": "fk5"},
    )
    fields = xr.Dataset({"FIELD_PHASE_CENTER_DIRECTION": direction}, {"field_name": [*centres]})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        xr.Dataset(attrs={"type": "processing_set"}).to_zarr(SET, mode="w")
        for number, dataset in enumerate(partitions):
            chunks = {
                name: {"chunks": (2, *dataset[name].shape[1:])}
                for name in dataset.data_vars
                if dataset[name].dims[0] == "time"
            }
            dataset.to_zarr(SET, group=f"a_{number}", encoding=chunks, mode="a")
            fields.to_zarr(SET, group=f"a_{number}/fields_xds", mode="a")
    return SET


@pytest.mark.parametrize("block_samples", [1, 10**6])
def test_partitions_with_missing_baselines(rng, monkeypatch, capsys, block_samples):
    monkeypatch.setattr("rascil_hankel.imaging.reading.parts._BLOCK_SAMPLES", block_samples)
    parts = [Part(rng), Part(rng, freq_hz=(1.5e8, 1.4e8), correlations="RR LL")]
    radiometer = partition(Part(rng)).assign_attrs(type="radiometer")
    write_set([partition(parts[0]), partition(parts[1]).transpose(*AXES[::-1], ...), radiometer])
    assert relative_error(image(SET), direct_image(parts)) < 1e-4
    assert "NaN" not in "".join(capsys.readouterr())
    assert header("CRVAL1", "OBJECT", "SPECSYS", "DATE-OBS") == [
        340,
        "3C 1",
        "LSRK",
        "1970-01-02T00:00:00.000",
    ]
    assert relative_error(image(SET / "a_1"), direct_image(parts[1:])) < 1e-4


def test_data_groups(rng, capsys):
    part = Part(rng)
    write_set([partition(part, corrected=2, imaging=5)])
    for flags, factor in ((), 2), (("--data-column", "DATA"), 1), (("--data-column", "imaging"), 5):
        assert relative_error(image(SET, *flags), factor * direct_image([part])) < 1e-4
    part.weights[:] = 1
    assert relative_error(image(SET, "--weight-column", "none"), 2 * direct_image([part])) < 1e-4
    assert "choose from base, corrected, imaging" in refusal(capsys, SET, "--data-column", "model")
    assert "has no weights SIGMA" in refusal(capsys, SET, "--weight-column", "SIGMA")
    write_set([partition(part, corrected=2), partition(part)])
    assert "no data group corrected in every partition" in refusal(capsys, SET)


@pytest.mark.parametrize("field", ["4", "other", "other_4"])
def test_fields_within_and_between_partitions(rng, capsys, field):
    first, second = Part(rng), Part(rng)
    write_set(
        [partition(first, ["3C 1_0"] * 3 + ["other_4", "3C 1_0", "other_4"]), partition(second)]
    )
    assert "from 0 (3C 1), 4 (other)" in refusal(capsys, SET)
    want = direct_image([first], lambda _: np.isin(np.arange(30) // BASELINES, [3, 5])[:, None])
    assert relative_error(image(SET, "--field", field), want) < 1e-4
    assert header("CRVAL1", "CRVAL2") == pytest.approx([10, 5])


def test_what_is_broken_is_named(rng, capsys):
    write_set([partition(Part(rng)).drop_vars("UVW")])
    assert "a_0 is malformed" in refusal(capsys, SET)
    write_set([])
    assert "no MSv4 partition" in refusal(capsys, SET)
    write_set([partition(Part(rng))])
    write_model(np.ones((32, 32)))
    assert predict(ms=SET) == 1 and "is an MSv4 processing set" in capsys.readouterr().err
    chunk = max(
        (SET / "a_0/VISIBILITY_base").rglob("[0-9]*"),
        key=lambda p: p.is_file() and p.stat().st_size,
    )
    chunk.write_bytes(chunk.read_bytes()[:40])
    assert "a_0 is malformed" in refusal(capsys, SET)


def test_workers_read_their_own_parts(rng):
    pytest.importorskip("distributed")
    parts = [Part(rng), Part(rng)]
    write_set(list(map(partition, parts)))
    assert relative_error(image(SET, "--workers", "2"), direct_image(parts)) < 1e-4


def test_choices_intervals_and_a_model(rng):
    parts = [Part(rng), Part(rng, (1.5e8, 1.4e8))]
    write_set([partition(part, model=0.25) for part in parts])
    flags = "--spw 1 --channel-range 1 2 --interval 1 5 --intervals-out 2 --subtract-model"
    for got, first in zip(image(SET, *flags.split()), (1, 3), strict=True):
        keep = np.outer(np.isin(np.arange(30) // BASELINES, [first, first + 1]), [1, 0])
        assert relative_error(got, 0.75 * direct_image(parts[1:], lambda _, keep=keep: keep)) < 1e-4


def test_facets_take_their_gains_by_time_and_by_the_antennas_names(rng):
    pytest.importorskip("casacore.tables")
    pytest.importorskip("h5py")
    field = Faceted(rng, elements=4, antennas=12)  # as text, A10 comes before A2
    options = field.write(Path()) | field.pixels | {"feather_size": 0}
    weights = np.broadcast_to(field.weights[..., None], field.data.shape)
    by_time = field.times, -1, *field.data.shape[1:]
    uvw_m = field.uvw_m.reshape(field.times, -1, 3)
    variables = {
        "UVW": ((*AXES[:2], "uvw_label"), uvw_m, {"units": "m", "frame": "fk5"}),
        "VISIBILITY": (AXES, field.data.reshape(by_time)),
        "WEIGHT": (AXES, weights.reshape(by_time)),
        "FLAG": (AXES, weights.reshape(by_time) == 0),
    }
    unix_s = np.unique(field.times_s) - 40587 * 86400
    first, second = np.array(field.axes["ant"])[field.pairs[field.steps == 0].T]
    coordinates = {
        "time": ("time", unix_s, {"units": "s", "format": "unix", "scale": "utc"}),
        "field_name": ("time", ["a_0"] * field.times),
        "baseline_antenna1_name": ("baseline_id", first),
        "baseline_antenna2_name": ("baseline_id", second),
        "frequency": ("frequency", field.freq_hz, {"units": "Hz", "observer": "lsrk"}),
        "polarization": field.axes["pol"],
        "uvw_label": list("uvw"),
    }
    groups = {"base": SHARED | {"correlated_data": "VISIBILITY"}}
    dataset = xr.Dataset(variables, coordinates, {"type": "visibility", "data_groups": groups})
    write_set([dataset], {"a_0": field.centre_deg})
    corrected = imaging.image(SET, **options).products["dirty-pb"].pixels[:, 0]
    assert relative_error(corrected, field.imaged()[0]) < 1e-4

"""Measurement Sets for the benchmarks and notebooks, and the files of a field in facets."""

from pathlib import Path
from typing import Any

import numpy as np
from astropy.wcs import WCS
from casacore import tables
from scipy.spatial import Voronoi

from rascil_hankel import imaging

START_S = 5e9
STEP_S = 8.0
CENTRE_RAD = np.radians([0.0, 48.0])  # which is high above LOFAR at that time
_LOFAR_M = np.array([3826577.0, 461023.0, 5064893.0])
_STEPS_A_SOLUTION = 4  # of time, and of frequency


def write_ms(path: Path, job: Any, vis: np.ndarray, antennas: int = 2) -> None:
    """An unpolarised sky on four hands, with the least that WSClean needs. `vis` repeats."""
    rows, channels = vis.shape
    columns = [
        tables.makearrcoldesc(name, 0, shape=[channels, 4], valuetype=kind, datamanagergroup=name,
                              datamanagertype="TiledColumnStMan")
        for name, kind in (("DATA", "complex"), ("FLAG", "boolean"))
    ]  # fmt: skip
    pairs = np.triu_indices(antennas, 1)
    times, baselines = np.divmod(np.arange(len(job.uvw_m)), len(pairs[0]))
    description = tables.maketabdesc(columns)
    with tables.default_ms(str(path), description, tables.makedminfo(description)) as ms:
        ms.addrows(len(job.uvw_m))
        for start in range(0, len(job.uvw_m), rows):
            ms.putcol("DATA", vis[..., None] * np.float32([1, 0, 0, 1]), start, rows)
            ms.putcol("FLAG", np.zeros((rows, channels, 4), bool), start, rows)
        ms.putcol("WEIGHT", np.ones((len(job.uvw_m), 4)))
        ms.putcol("ANTENNA1", pairs[0][baselines])
        ms.putcol("ANTENNA2", pairs[1][baselines])
        ms.putcol("TIME", START_S + STEP_S * times)
        ms.putcol("UVW", -job.uvw_m)
    widths_hz = np.gradient(job.freq_hz)
    for name, entries in {
        "SPECTRAL_WINDOW": [
            {"CHAN_FREQ": job.freq_hz, "CHAN_WIDTH": widths_hz, "NUM_CHAN": channels}
        ],
        "POLARIZATION": [{"CORR_TYPE": np.arange(9, 13), "NUM_CORR": 4}],
        "DATA_DESCRIPTION": [{}],
        "FIELD": [dict.fromkeys(["PHASE_DIR", "DELAY_DIR", "REFERENCE_DIR"], CENTRE_RAD[None])],
        "ANTENNA": [{"POSITION": np.array([6.4e6, east, 0])} for east in range(antennas)],
        "OBSERVATION": [{}],
    }.items():
        with tables.table(str(path / name), readonly=False, ack=False) as table:
            _fill(table, entries)


def _fill(table: Any, rows: list[dict[str, Any]]) -> None:
    table.addrows(len(rows))
    for row, cells in enumerate(rows):
        for column, value in cells.items():
            table.putcell(column, row, value)


def add_subtable(path: Any, name: str, rows: list[dict[str, Any]]) -> None:
    columns = [
        tables.makearrcoldesc(key, value.flat[0].item(), ndim=value.ndim, keywords=_keywords(key))
        if np.ndim(value)
        else tables.makescacoldesc(key, value)
        for key, value in rows[0].items()
    ]
    with (
        tables.table(f"{path}/{name}", tables.maketabdesc(columns), ack=False) as table,
        tables.table(str(path), readonly=False, ack=False) as ms,
    ):
        _fill(table, rows)
        ms.putkeyword(name, table)


def _keywords(name: str) -> dict[str, Any]:
    if name.endswith("DIR"):
        return {"QuantumUnits": ["rad"] * 2, "MEASINFO": {"type": "direction", "Ref": "J2000"}}
    if name.endswith(("OFFSET", "POSITION", "AXES", "REFERENCE")):
        return {"QuantumUnits": ["m"] * 3, "MEASINFO": {"type": "position", "Ref": "ITRF"}}
    return {}


def station_names(count: int) -> list[str]:
    return [f"CS{number:03}HBA" for number in range(count)]


def add_lofar_stations(path: Any, count: int, centre_rad: np.ndarray) -> None:
    """Square high-band stations of 25 tiles, each turned by its own angle."""
    position = _LOFAR_M
    up = position / np.linalg.norm(position)
    east = np.cross([0, 0, 1], up) / np.hypot(*up[:2])
    axes = np.array([east, np.cross(up, east), up])

    def square(side: int, step_m: float, angle: float) -> np.ndarray:
        steps = (np.arange(side) - (side - 1) / 2) * step_m
        places = (steps[:, None] + 1j * steps).ravel() * np.exp(1j * angle)
        return np.column_stack([places.real, places.imag]) @ axes[:2]

    stations = [
        {
            "ANTENNA_ID": number,
            "NAME": "HBA",
            "POSITION": position,
            "COORDINATE_AXES": axes,
            "ELEMENT_OFFSET": square(5, 5.15, 0.3 * number),
            "ELEMENT_FLAG": np.zeros((25, 2), bool),
            "TILE_ELEMENT_OFFSET": square(4, 1.25, 0.3 * number),
        }
        for number in range(count)
    ]
    add_subtable(path, "LOFAR_ANTENNA_FIELD", stations)
    with tables.table(f"{path}/OBSERVATION", readonly=False, ack=False) as table:
        table.putcell("TELESCOPE_NAME", 0, "LOFAR")
    with tables.table(f"{path}/ANTENNA", readonly=False, ack=False) as table:
        table.putcol("NAME", station_names(count))
    for subtable, name, value in [
        ("ANTENNA", "POSITION", position),
        ("ANTENNA", "LOFAR_PHASE_REFERENCE", position),
        ("FIELD", "LOFAR_TILE_BEAM_DIR", centre_rad),
    ]:
        with tables.table(f"{path}/{subtable}", readonly=False, ack=False) as table:
            if name not in table.colnames():
                table.addcols(tables.makearrcoldesc(name, 0.0, ndim=1, keywords=_keywords(name)))
            table.putcol(name, np.tile(value, (table.nrows(), 1)))


def write_faceted_field(folder: Path, job: Any, antennas: int, side: int, noise_jy: float) -> None:
    """`a.ms`, which sees `sky.txt` through `gains.h5` in the side x side facets of `facets.reg`.

    The phases wander by about a radian, and the amplitudes differ by a tenth.
    """
    rng = np.random.default_rng(1)
    lattice = np.indices((side, side)).reshape(2, -1).T + 0.5
    points = (lattice + rng.uniform(-0.35, 0.35, lattice.shape)) / side - 0.5
    wcs = WCS(naxis=2)  # whose pixel is the whole field
    wcs.wcs.ctype = ["RA---SIN", "DEC--SIN"]
    wcs.wcs.crval = np.degrees(CENTRE_RAD)
    wcs.wcs.cdelt = np.degrees([job.size * job.cell_rad] * 2)

    def degrees(places: np.ndarray) -> str:
        return ",".join(f"{angle:.9f}" for angle in wcs.wcs_pix2world(places, 1).ravel())

    shapes = [
        f"polygon({degrees(cell)})\npoint({degrees(point[None])})\n"
        for cell, point in zip(_cells(points), points, strict=True)
    ]
    (folder / "facets.reg").write_text("fk5\n" + "".join(shapes))
    sources = wcs.wcs_pix2world(rng.uniform(-0.45, 0.45, (200, 2)), 1)
    lines = [
        f"s{number}, POINT, {ra:.9f}deg, {dec:.9f}deg, {1 / (number + 1):.5f}\n"
        for number, (ra, dec) in enumerate(sources)
    ]
    (folder / "sky.txt").write_text("Format = Name, Type, Ra, Dec, I\n" + "".join(lines))
    _write_gains(folder / "gains.h5", job, antennas, np.radians(wcs.wcs_pix2world(points, 1)), rng)

    rows = antennas * (antennas - 1) // 2 * _STEPS_A_SOLUTION * 8
    write_ms(folder / "a.ms", job, np.zeros((rows, len(job.freq_hz)), np.complex64), antennas)
    with tables.table(str(folder / "a.ms"), readonly=False, ack=False) as ms:
        for start in range(0, ms.nrows(), rows):
            noise = rng.standard_normal((rows, len(job.freq_hz), 8), np.float32).view(np.complex64)
            ms.putcol("DATA", noise_jy * noise, start, rows)
    add_lofar_stations(folder / "a.ms", antennas, CENTRE_RAD)
    gains = {"facet_regions": folder / "facets.reg", "facet_solutions": folder / "gains.h5"}
    imaging.predict(folder / "a.ms", folder / "sky.txt", column="DATA", add=True, **gains)


def _cells(points: np.ndarray) -> list[np.ndarray]:
    """Each point's Voronoi cell, within a square that is a little wider than the field."""
    mirrored = [
        np.where(np.arange(2) == axis, edge - points, points)
        for axis in (0, 1)
        for edge in (-1.01, 1.01)
    ]
    diagram = Voronoi(np.concatenate([points, *mirrored]))
    return [diagram.vertices[diagram.regions[at]] for at in diagram.point_region[: len(points)]]


def _write_gains(
    path: Path, job: Any, antennas: int, directions_rad: np.ndarray, rng: np.random.Generator
) -> None:
    import h5py

    times = len(job.uvw_m) // (antennas * (antennas - 1) // 2)
    axes = {
        "time": (START_S + STEP_S * np.arange(times)).reshape(-1, _STEPS_A_SOLUTION).mean(1),
        "freq": job.freq_hz.reshape(-1, _STEPS_A_SOLUTION).mean(1),
        "ant": np.array(station_names(antennas), "S16"),
        "dir": np.arange(len(directions_rad)).astype("S8"),
    }
    shape = tuple(map(len, axes.values()))
    wander = rng.normal(0, 0.7, shape[2:]) + rng.normal(0, 0.1, (shape[0], 1, *shape[2:])).cumsum(0)
    values = {
        "amplitude": np.broadcast_to(rng.normal(1, 0.1, shape[2:]), shape),
        "phase": wander * (job.freq_hz[0] / axes["freq"])[:, None, None],
    }
    with h5py.File(path, "w") as file:
        group = file.create_group("sol000")
        rows = list(zip(axes["dir"], directions_rad, strict=True))
        group["source"] = np.array(rows, [("name", "S128"), ("dir", "f4", 2)])
        for kind, cells in values.items():
            table = group.create_group(f"{kind}000")
            table.attrs["TITLE"] = np.bytes_(kind)
            table.update(axes | {"val": cells, "weight": np.ones(shape, "f4")})
            table["val"].attrs["AXES"] = table["weight"].attrs["AXES"] = np.bytes_(",".join(axes))

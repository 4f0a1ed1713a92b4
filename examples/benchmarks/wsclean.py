"""`rascil-hankel image` beside WSClean: whole commands, from a Measurement Set to a FITS file."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from astropy.io import fits
from casacore import tables

from examples.workloads import ARCSEC, Workload, relative_error, timed, workload


def write_ms(path: Path, job: Workload, vis: np.ndarray) -> None:
    """An unpolarised sky on two hands, with the least that WSClean needs. `vis` repeats."""
    rows, channels = vis.shape
    columns = [
        tables.makearrcoldesc(name, 0, shape=[channels, 2], valuetype=kind)
        for name, kind in (("DATA", "complex"), ("FLAG", "boolean"))
    ]
    with tables.default_ms(str(path), tables.maketabdesc(columns)) as ms:
        ms.addrows(len(job.uvw_m))
        for start in range(0, len(job.uvw_m), rows):
            ms.putcol("DATA", np.stack([vis, vis], 2), start, rows)
            ms.putcol("FLAG", np.zeros((rows, channels, 2), bool), start, rows)
        ms.putcol("WEIGHT", np.ones((len(job.uvw_m), 2)))
        ms.putcol("ANTENNA2", np.ones(len(job.uvw_m), np.int32))
        ms.putcol("UVW", -job.uvw_m)
    for name, entries in {
        "SPECTRAL_WINDOW": [
            {"CHAN_FREQ": job.freq_hz, "CHAN_WIDTH": np.full(channels, 1e5), "NUM_CHAN": channels}
        ],
        "POLARIZATION": [{"CORR_TYPE": np.array([9, 12]), "NUM_CORR": 2}],
        "DATA_DESCRIPTION": [{}],
        "FIELD": [{"PHASE_DIR": np.zeros((1, 2))}],
        "ANTENNA": [{"POSITION": np.array([6.4e6, east, 0])} for east in (0, 1)],
        "OBSERVATION": [{}],
    }.items():
        with tables.table(str(path / name), readonly=False, ack=False) as table:
            table.addrows(len(entries))
            for row, cells in enumerate(entries):
                for column, value in cells.items():
                    table.putcell(column, row, value)


if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # WSClean insists
    for name in "paper-small", "mwa":
        job = workload(name)
        vis, (x, y) = job.noise(), np.random.default_rng(2).integers(1, job.size, (2, 200))
        want = job.direct_image(vis, x, y) * (1 + job.directions(x, y)[:, 2]) / job.samples
        size, scale = job.size, f"{job.cell_rad / ARCSEC:g}asec"
        wsclean = f"wsclean -j 2 -weight natural -size {size} {size} -scale {scale}"
        wsclean += " -no-small-inversion"  # small inversion is faster, but its error has no bound
        ours = f"{sys.executable} -m rascil_hankel image --threads 2 --size {size} --scale {scale}"
        with tempfile.TemporaryDirectory() as folder:
            write_ms(Path(folder, "data.ms"), job, vis)
            for label, command in {
                "rascil-hankel": f"{ours} --overwrite --output wsclean-dirty.fits",
                "WSClean": f"{wsclean} -use-wgridder -wgridder-accuracy 1e-3",
            }.items():
                options = {"cwd": folder, "check": True, "stdout": subprocess.DEVNULL}
                seconds, _ = timed(
                    partial(subprocess.run, [*command.split(), "data.ms"], **options), 2, 12
                )
                got = fits.getdata(Path(folder, "wsclean-dirty.fits"))[0, 0, y, size - x]
                print(
                    f"{name}, {label}: {seconds:.1f} s at {relative_error(got, want):.1e}",
                    flush=True,
                )

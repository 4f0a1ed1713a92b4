"""`imaging.image`, `clean` and `predict` as a library, and the flags that pipelines ask for."""

import inspect
import signal
import threading
from pathlib import Path

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.io import fits
from commands import MS, column, contents
from reference import C, noise, relative_error
from skies import source_sum
from writers import CELL_RAD, Part, direct_image, write_ms

from rascil_hankel import imaging
from rascil_hankel.cli.main import main, make_parser
from rascil_hankel.imaging.options import definitions

pytestmark = pytest.mark.usefixtures("in_a_folder")
GRID = {"size": 32, "scale": 0.5 * units.deg}
FLUXES = np.array([[1.0, 0.9, 0.8, 0.7], [0, 0, 0.5, 0]])  # a continuum source, and a line
PLACES = [(20, 12), (8, 22)]  # y, x


@pytest.fixture
def part(rng):
    part = Part(rng, (1e8, 1.05e8, 1.1e8, 1.15e8), "XX YY", rows=600)
    part.uvw_m = rng.normal(0, [22, 22, 5], (600, 3))
    lm = [((16 - x) * CELL_RAD, (y - 16) * CELL_RAD) for y, x in PLACES]
    sky = source_sum(-part.uvw_m, part.freq_hz, lm, FLUXES)[..., None] * [1, 1]
    part.data = (sky + 0.01 * noise(rng, *sky.shape)).astype(np.complex64)
    write_ms(MS, [part])
    return part


def fluxes(image):
    return np.array([image.pixels[0, :, y, x] for y, x in PLACES])


def test_an_image_in_memory_is_the_one_in_its_file(part, capfd):
    def process():
        return signal.getsignal(signal.SIGINT), threading.active_count(), contents(".")

    before = process()
    image = imaging.image("a.ms", psf=True, **GRID)
    assert process() == before and capfd.readouterr() == ("", "")
    assert relative_error(image.pixels[0, 0], direct_image([part])) < 1e-4
    assert (
        image.psf.pixels[0, 0, 16, 16] == pytest.approx(1, 1e-4)
        and image.beams[0, 0].minor_deg > 0.5
    )
    assert image.wcs.celestial.pixel_to_world_values(16, 16) == pytest.approx((340, -30))
    assert image._repr_png_().startswith(b"\x89PNG")
    image.write("late.fits")
    streamed = imaging.image(MS, psf=True, output="early.fits", **GRID)
    assert Path("late.fits").read_bytes() == Path("early.fits").read_bytes()
    with pytest.raises(FileExistsError, match="pass `overwrite`"):
        image.write("early.fits")
    image.psf.write("early.fits", overwrite=True)
    assert np.array_equal(streamed.pixels, image.pixels)


def test_a_series_of_cubes_has_the_axes_of_its_file(part):
    image = imaging.image(MS, intervals_out=3, channels_out=2, pol="IQ", psf=True, **GRID)
    image.write("x.fits.gz")
    assert np.array_equal(image.pixels, fits.getdata("x.fits.gz")) and image.wcs.naxis == 5
    assert len(image.beams) == 12 and (2, 1, 1) in image.beams
    assert len([axes for axes in image.figure().axes if axes.images]) == 6


def test_the_keywords_are_the_flags():
    (commands,) = make_parser()._subparsers._group_actions
    for function in imaging.image, imaging.clean, imaging.predict:
        flags = {action.dest for action in commands.choices[function.__name__]._actions}
        keywords = set(inspect.signature(function).parameters)
        assert flags ^ keywords <= {
            "file",
            "files",
            "help",
            "traceback",
            "undo",
            "client",
            "progress",
        }


def test_the_signatures_show_the_options_defaults():
    records = definitions.ImageOptions, definitions.CleanOptions, definitions.PredictOptions
    for function, record in zip(
        (imaging.image, imaging.clean, imaging.predict), records, strict=True
    ):
        parameters = inspect.signature(function).parameters
        for name, keyword in record.keywords().items():
            assert parameters[name].default == keyword.default, name


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"sise": 3}, TypeError, "sise"),
        ({"scale": 60}, ValueError, "`scale`: 60 is not a positive angle"),
        ({"scale": 3 * units.m}, ValueError, "not a positive angle"),
        ({"threshold": 3 * units.K}, ValueError, "`threshold`.*not a flux"),
        ({"niter": 1.5}, ValueError, "whole number"),
        ({"multiscale": "no"}, ValueError, "True or False"),
        ({"channels_out": 9}, ValueError, "^`channels_out` is 9"),
        (
            {"channels_out": 2, "join_channels": False, "fit_spectral_pol": 2},
            ValueError,
            "`join_channels=False`",
        ),
    ],
)
def test_errors_speak_of_keywords(part, keywords, error, message):
    with pytest.raises(error, match=message):
        imaging.clean(MS, **keywords)


def test_a_shift_in_any_form(part):
    forms = [
        "342 -29",
        (342, -29),
        [342, -29] * units.deg,
        SkyCoord(342, -29, unit="deg", frame="fk5").galactic,
    ]
    first, *others = (imaging.image(MS, shift=form, **GRID).pixels for form in forms)
    assert all(relative_error(other, first) < 1e-4 for other in others)


def test_a_clean_and_its_prediction(part):
    told = []
    result = imaging.clean(
        MS, channels_out=4, threshold=5 * units.mJy, niter="1e5", progress=told.append, **GRID
    )
    assert told[1:] == result.history and [path.name for path in Path().iterdir()] == ["a.ms"]
    assert fluxes(result.restored) == pytest.approx(FLUXES, abs=0.03)
    assert (
        not result.converged
        and "band 2" in result.ending
        and "`join_channels=False`" in result.ending
    )
    assert imaging.predict(MS, model=result.model) == 2400
    assert relative_error(column(), part.data) < 0.05


@pytest.mark.parametrize("where", ["threads", "dask", "batches"])
def test_planes_apart(part, where, monkeypatch, start_cluster):
    part.flags[:, 1] = True
    write_ms(Path("b.ms"), [part])
    options = GRID | {
        "channels_out": 4,
        "threshold": "5mJy",
        "join_channels": False,
        "threads": 2,
        "weight": "briggs",
    }
    if where == "batches":
        monkeypatch.setattr("rascil_hankel.imaging.reading.job.batch_bytes", lambda *_: 30_000)
    if where == "dask":
        with start_cluster() as cluster, cluster.get_client() as client:
            result = imaging.clean("b.ms", client=client, **options)
    else:
        result = imaging.clean("b.ms", output="x.fits", **options)
    assert result.converged and np.nanmax(np.abs(result.residual.pixels)) < 5e-3
    assert np.isnan(result.restored.pixels[0, 1]).all() and np.isfinite(result.mfs.pixels).all()
    assert np.delete(fluxes(result.restored) - FLUXES, 1, 1) == pytest.approx(0, abs=0.01)


def test_a_cube_of_masks_on_another_grid(part):
    grid = imaging.image(MS, size=(50, 44), scale="0.4deg", channels_out=4)
    mask = np.zeros(grid.pixels.shape)
    mask[0, 0, 25:30, 18:23] = mask[0, 2, 10:15, 30:35] = 1
    fits.writeto("mask.fits", mask, grid.header)
    result = imaging.clean(
        MS, channels_out=4, join_channels=False, threshold=0.05, fits_mask="mask.fits", **GRID
    )
    assert (fluxes(result.model) > 0.2).tolist() == [[1, 0, 0, 0], [0, 0, 1, 0]]


@pytest.mark.parametrize(
    ("flags", "beam"),
    [
        ("--beam-size 7200", (2, 2, 0)),
        ("--beam-shape 3deg 90amin -20", (3, 1.5, -20)),
        ("--circular-beam", None),
    ],
)
def test_a_beam_that_is_given(part, capsys, flags, beam):
    command = (
        "clean a.ms --size 32 --scale 0.5deg --output x.fits --channels-out 2 --threshold 0.01"
    )
    assert main(f"{command} {flags}".split()) == 0 and "restoring beam" in capsys.readouterr().out
    major, minor, angle = (fits.getval("x-mfs.fits", key) for key in ("BMAJ", "BMIN", "BPA"))
    assert (major, minor, angle) == pytest.approx(beam or (major, major, 0))
    excess = fits.getdata("x.fits") - fits.getdata("x-residual.fits")
    beams = [fits.getheader("x.fits")] if beam else fits.getdata("x.fits", "BEAMS")
    pixel = 0.5 if beam else 1800
    areas = np.pi / np.log(16) * np.array([b["BMAJ"] * b["BMIN"] for b in beams]) / pixel**2
    with fits.open("x.fits") as hdus:
        assert ("BEAMS" in hdus) == ("CASAMBM" in hdus[0].header) == (not beam)
    assert excess[0].sum((1, 2)) / areas == pytest.approx(
        fits.getdata("x-model.fits")[0].sum((1, 2)), 0.02
    )


def test_tapers(part):
    got = imaging.image(MS, taper_gaussian="2deg", minuv_l=2, taper_inner_tukey=6, **GRID)
    lengths = np.outer(np.hypot(*part.uvw_m[:, :2].T), part.freq_hz) / C
    gaussian = 2.0 ** -np.square(np.pi * np.radians(2) * lengths / (2 * np.log(2)))
    tukey = 0.5 - 0.5 * np.cos(np.pi * np.clip((lengths - 2) / 6, 0, 1))
    part.weights = part.weights * (gaussian * tukey)[..., None]
    assert relative_error(got.pixels[0, 0], direct_image([part])) < 1e-4


@pytest.mark.parametrize("function", [imaging.image, imaging.clean])
def test_bands_weighted_on_one_grid_have_the_mean_of_one_band(part, function):
    options = (
        GRID
        | {"weight": "uniform"}
        | ({"psf": True} if function is imaging.image else {"niter": 0})
    )
    whole, cube = (
        function(MS, **options).psf,
        function(MS, channels_out=4, mf_weighting=True, **options).psf,
    )
    cube.write("x.fits")
    mean = np.average(cube.pixels[0], 0, fits.getdata("x.fits", "PLANES")["SUMWT"])
    assert relative_error(mean, whole.pixels[0, 0]) < 1e-4


def test_the_model_column_gets_the_cleans_spectra(part):
    part.data = (np.float32([1.0, 0.9, 0.8, 0.7])[:, None] * np.ones_like(part.data)).astype("c8")
    write_ms(Path("b.ms"), [part])
    imaging.clean(
        "b.ms", channels_out=2, fit_spectral_pol=2, threshold=1e-3, update_model=True, **GRID
    )
    assert relative_error(column(path="b.ms"), part.data) < 0.01  # the nearest band gives 0.06


def test_the_files_of_one_name_are_of_one_run(part):
    def interrupt(event):
        if isinstance(event, imaging.Cycle):
            raise KeyboardInterrupt

    imaging.clean(MS, output="x.fits", channels_out=2, save_source_list=True, **GRID)
    with pytest.raises(KeyboardInterrupt):
        imaging.clean(MS, output="x.fits", overwrite=True, progress=interrupt, **GRID)
    assert sorted(path.name for path in Path().iterdir()) == ["a.ms", "x-model.fits"]

    def rival(event):
        if isinstance(event, imaging.Summary):
            imaging.clean(MS, output="y.fits", size=16, scale="1deg")

    with pytest.raises(FileExistsError):
        imaging.clean(MS, output="y.fits", progress=rival, **GRID)
    assert {fits.getval(path, "NAXIS1") for path in Path().glob("y*")} == {16}

"""Cleans through strong gains, judged by the true sky, and the files that they leave."""

import weakref
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from commands import column
from faceted import Faceted, sky_degrees
from reference import noise, relative_error

from rascil_hankel import imaging
from rascil_hankel.cli.main import main
from rascil_hankel.formats.lists.sources import read_source_list
from rascil_hankel.imaging.operators import data

SOURCES = {(14, 20): 1.0, (40, 50): 0.6, (75, 18): 0.4, (66, 80): 0.8, (30, 84): 0.2}  # by y and x
POLARISED = np.array([1, 0.3, -0.2, 0.1])
GAINS = "-facet-regions facets.reg -apply-facet-solutions a.h5 amplitude000,phase000"


def observed(rng, elements=1, names="I"):
    field = Faceted(rng, elements, side=3, size=96, antennas=14, hours=8.0, times=32)
    field.sky = np.zeros((len(names), 96, 96))
    for (y, x), flux in SOURCES.items():
        field.sky[:, y, x] = flux * POLARISED[: len(names)]
    field.true = field.predicted(field.sky, names)
    field.data = (field.true + 0.05 * noise(rng, *field.data.shape)).astype(np.complex64)
    field.options = field.write(Path()) | field.pixels
    return field


def at_sources(image):
    return np.array([image[..., y, x] for y, x in SOURCES])


def wsclean(field, line):
    pixels = f"-size 96 96 -scale {np.degrees(field.cell_rad):.15f}"
    return main(["wsclean", *f"{pixels} {line} a.ms".split()])


@pytest.mark.parametrize(
    ("elements", "names", "options"),
    [
        (1, "I", {}),
        (2, "I", {"dd_psf_grid": (3, 3), "multiscale": False}),
        (1, "I", {"channels_out": 2, "memory_mb": 1}),
        (1, "IQUV", {}),
        (4, "IQUV", {}),
        (4, "IQUV", {"join_polarizations": True, "dd_psf_grid": (2, 3)}),
    ],
)
def test_the_clean_converges_on_the_true_sky(rng, elements, names, options):
    field = observed(rng, elements, names)
    result = imaging.clean("a.ms", pol=names, update_model=True, **field.options | options)
    assert result.converged
    image = result.products["mfs-pb" if result.mfs else "image-pb"].pixels[:, 0]
    assert np.abs(at_sources(image) - at_sources(field.sky)).max() < 0.01
    assert result.residual.pixels.std() < 1.5e-3
    assert relative_error(column(window=0, path="a.ms"), field.true) < 0.01
    without = imaging.clean("a.ms", **field.pixels).restored.pixels[0, 0]
    assert (at_sources(without) < 0.7 * at_sources(field.sky[0])).all()


def test_the_second_list_has_the_true_fluxes_and_predicts_the_data(rng):
    field = observed(rng, 2)
    options = field.options | {"channels_out": 2, "save_source_list": True}
    paths = imaging.clean("a.ms", output="x.fits", **options).paths
    kinds = ["model", "residual", "psf", "mfs", "beam", "model-pb", "residual-pb", "pb", "mfs-pb"]
    names = {"x.fits", "x-sources.txt", "x-sources-pb.txt", *(f"x-{kind}.fits" for kind in kinds)}
    assert {path.name for path in paths} == names == {path.name for path in Path().glob("x*")}
    listed = read_source_list(Path("x-sources-pb.txt")).stokes_jy[:, 0].sum()
    assert listed == pytest.approx(sum(SOURCES.values()), rel=0.02)
    gains = {name: field.options[name] for name in ("facet_regions", "facet_solutions")}
    for model in "x-sources-pb.txt", "x-model-pb.fits":
        imaging.predict("a.ms", model, **gains)
        assert relative_error(column(window=0, path="a.ms"), field.true) < 0.02

    imaging.clean("a.ms", output="x.fits", overwrite=True, niter=1, **field.pixels)
    assert not list(Path().glob("x*pb*")), "those of another model would mislead"


def test_a_clean_goes_on_from_its_flat_model_and_within_its_mask(rng):
    field = observed(rng)
    mask = np.zeros((96, 96), bool)
    mask[tuple(np.transpose(list(SOURCES)))] = True
    options = field.options | {"output": "x.fits", "fits_mask": mask, "multiscale": False}
    imaging.clean("a.ms", nmiter=1, **options)
    model = imaging.clean("a.ms", continue_=True, **options).products["model-pb"].pixels
    assert np.abs(model[0, 0] - field.sky[0]).max() < 0.01
    assert not model[0, 0][~mask].any()


def test_the_stand_in_leaves_the_files_of_wsclean(rng):
    field = observed(rng, 2)
    line = f"{GAINS} -channels-out 2 -join-channels -niter 9999 -mgain 0.8 -auto-threshold 4"
    assert (
        wsclean(field, f"{line} -save-source-list -dd-psf-grid 2 5 -parallel-deconvolution 40") == 0
    )
    kinds = ["dirty", "image", "model", "residual", "image-pb", "model-pb", "residual-pb"]
    bands = "0000", "0001", "MFS"
    names = {f"{band}-{kind}.fits" for band in bands for kind in kinds}
    names |= {f"d{cell:04}-{band}-psf.fits" for cell in range(6) for band in bands}
    names |= {"0000-beam.fits", "0001-beam.fits", "sources.txt", "sources-pb.txt"}
    assert {path.name for path in Path().glob("wsclean*")} == {f"wsclean-{name}" for name in names}
    psf, header = fits.getdata("wsclean-d0001-MFS-psf.fits", header=True)
    assert psf.shape == (1, 1, 32, 48) and psf[0, 0, 16, 24] == pytest.approx(1)
    assert (header["CRPIX1"], header["CRPIX2"]) == pytest.approx((1, 49))
    image = fits.getdata("wsclean-MFS-image-pb.fits")[0, 0]
    assert at_sources(image) == pytest.approx(list(SOURCES.values()), abs=0.01)
    cleaned = column(window=0, path="a.ms")
    assert relative_error(cleaned, field.true) < 0.02
    assert wsclean(field, f"-predict -channels-out 2 {GAINS} -model-column AGAIN") == 0
    assert relative_error(column("AGAIN", window=0, path="a.ms"), cleaned) < 1e-5


def test_the_stand_in_gives_the_images_that_wsclean_gave(rng):
    """`facets-wsclean.npz` is of WSClean 3.7 with this line and `-no-min-grid-resolution`."""
    field = observed(rng, 2)
    corners = np.array([[-9, -9], [37.4, -20], [130, -5], [120, 70], [55.6, 41.3], [-30, 111]])
    polygons = [0, 1, 4, 5], [1, 2, 3, 4], [4, 3, 5]
    degrees = sky_degrees(*corners.T, 96, field.cell_rad, field.centre_deg)
    lines = [",".join(f"{angle:.9f}" for angle in degrees[each].ravel()) for each in polygons]
    Path("facets.reg").write_text("fk5\n" + "".join(f"polygon({line})\n" for line in lines))
    line = f"{GAINS} -no-solution-directions-check -feather-size 0 -weight briggs 0"
    line += " -pol iquv -join-polarizations"
    assert wsclean(field, line) == 0
    with np.load(Path(__file__).parents[1] / "data/facets-wsclean.npz") as recorded:
        for name, want in recorded.items():
            assert relative_error(fits.getdata(f"wsclean-{name}.fits"), want) < 1e-4


def test_batches_that_will_not_all_fit_are_not_kept(rng, monkeypatch):
    alive, counts = weakref.WeakSet(), []

    class Counted(data.WeightedBatch):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            alive.add(self)
            counts.append(len(alive))

    field = Faceted(rng, antennas=20, times=320, channels=32)
    options = field.write(Path()) | field.pixels | {"nmiter": 1, "niter": 20, "auto_threshold": 1}
    want = imaging.clean("a.ms", **options)
    monkeypatch.setattr(data, "WeightedBatch", Counted)
    monkeypatch.setattr("rascil_hankel.imaging.reading.parts._BLOCK_SAMPLES", 1 << 13)
    got = imaging.clean("a.ms", memory_mb=5, **options)
    assert len(counts) > 20 and max(counts) <= 2
    assert relative_error(got.residual.pixels, want.residual.pixels) < 1e-3

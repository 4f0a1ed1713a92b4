"""Primary beams, judged by the fluxes of sources that were seen through each library's response."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from astropy.io import fits
from commands import column, edit
from faceted import write_solutions, write_squares
from reference import relative_error
from telescopes import SIZE, Beamed

from examples.sets import station_names
from rascil_hankel import imaging
from rascil_hankel.cli.main import main
from rascil_hankel.formats.lists.sources import read_source_list

SOURCES = [(48, 48), (60, 35), (30, 62), (50, 78), (21, 44), (68, 66)]  # by y and x
POLARISED = np.array([1, 0.3, -0.2, 0.1])
#: The frequencies, the field's side and its declination in degrees, and the hours.
FIELDS = {
    "LOFAR": (np.linspace(1.4e8, 1.44e8, 2), 8.0, 40.0, 5.0),
    "MeerKAT": (np.linspace(1.1e9, 1.4e9, 8), 2.4, -50.0, 6.0),
    "MWA": (np.linspace(1.5e8, 1.6e8, 2), 30.0, -24.0, 0.3),
}
LIBRARIES = {"LOFAR": "everybeam", "MeerKAT": "katbeam", "MWA": "mwa_hyperbeam"}


def observed(rng, telescope, stokes=(1, 0, 0, 0), normalisation="none", sources=SOURCES):
    pytest.importorskip(LIBRARIES[telescope])
    field = Beamed(rng, telescope, *FIELDS[telescope])
    field.options = field.pixels | {"beam_model": "analytic" if telescope == "MWA" else None}
    if telescope == "LOFAR":
        imaging.image("a.ms", apply_primary_beam=True, **field.pixels)  # finds the coefficients
        field.observe(sources, field.everybeam(normalisation), stokes)
    else:
        field.observe(sources, field.katbeam if telescope == "MeerKAT" else field.hyperbeam, stokes)
    return field


def with_facets(field, side=3):
    field.directions = write_squares(Path("a.reg"), side, SIZE, field.cell_rad, field.centre_deg)
    return field.options | {"facet_regions": "a.reg", "apply_facet_beam": True}


def at_sources(pixels, sources=SOURCES):
    return np.array([pixels[..., y, x].ravel() for y, x in sources])


def assert_fluxes(result, stokes=(1,)):
    beam = at_sources(result.products["beam"].pixels)[:, 0]
    assert beam.min() < 0.5 * beam.max() and beam.min() > 0.2 * beam.max()
    assert np.abs(at_sources(result.products["image-pb"].pixels) - stokes).max() < 0.03


@pytest.mark.parametrize("telescope", FIELDS)
@pytest.mark.parametrize("has_facets", [False, True])
def test_fluxes_are_recovered(rng, telescope, has_facets):
    field = observed(rng, telescope)
    options = with_facets(field) if has_facets else field.options | {"apply_primary_beam": True}
    assert_fluxes(imaging.clean("a.ms", **options))


@pytest.mark.parametrize("telescope", FIELDS)
@pytest.mark.parametrize("source", SOURCES[3::2])
def test_a_lone_source_has_its_true_stokes_parameters(rng, telescope, source):
    """Without the sidelobes of others, which a beam that changes leaves in any clean."""
    field = observed(rng, telescope, POLARISED, sources=[source])
    for options in with_facets(field), field.options | {"apply_primary_beam": True}:
        image = imaging.image("a.ms", pol="IQUV", **options).products["dirty-pb"]
        assert at_sources(image.pixels, [source])[0] == pytest.approx(POLARISED, abs=0.012)


@pytest.mark.parametrize("telescope", ["LOFAR", "MWA"])
@pytest.mark.parametrize("has_facets", [False, True])
def test_leakage_is_undone(rng, telescope, has_facets):
    field = observed(rng, telescope, POLARISED)
    options = with_facets(field) if has_facets else field.options | {"apply_primary_beam": True}
    assert_fluxes(imaging.clean("a.ms", pol="IQUV", join_polarizations=True, **options), POLARISED)


@pytest.mark.parametrize("has_facets", [False, True])
def test_the_differential_beam_is_one_at_the_centre(rng, has_facets):
    field = observed(rng, "LOFAR", normalisation="full")
    options = with_facets(field) if has_facets else field.options | {"apply_primary_beam": True}
    result = imaging.clean("a.ms", use_differential_lofar_beam=True, **options)
    assert_fluxes(result)
    assert result.products["beam"].pixels[0, 0, 48, 48] == pytest.approx(1, abs=0.003)


@pytest.mark.parametrize("mode", ["Full", "ArrayFactor", "Element"])
def test_a_beam_that_the_column_records_is_divided_out(rng, mode):
    field = observed(rng, "LOFAR")
    angles = np.radians(field.centre_deg) + np.array([0, 0.015])
    direction = {f"m{at}": {"unit": "rad", "value": angle} for at, angle in enumerate(angles)}
    with edit(path="a.ms") as ms:
        ms.putcolkeyword("DATA", "LOFAR_APPLIED_BEAM_MODE", mode)
        measure = {"type": "direction", "refer": "J2000"} | direction
        ms.putcolkeyword("DATA", "LOFAR_APPLIED_BEAM_DIR", measure)
    field.observe(SOURCES, field.everybeam("pre_applied"))
    assert_fluxes(imaging.clean("a.ms", apply_primary_beam=True, **field.options))


def test_gains_come_after_the_facet_beam_in_a_prediction(rng):
    middles = [(16, 48), (48, 48), (48, 80)]
    field = observed(rng, "LOFAR", sources=middles)
    options = with_facets(field)
    gains = np.exp(1j * rng.normal(size=(field.antennas, 9, 2))) * [0.8, 1.1]
    axes = {"ant": station_names(field.antennas), "dir": list("abcdefghi")}
    write_solutions("a.h5", axes | {"pol": ["XX", "YY"]}, gains[:, [0] * 9], field.directions)
    beam_of = field.everybeam("none")
    field.observe(middles, lambda *at: gains[:, 0, :, None] * beam_of(*at))
    lines = Path("a.reg").read_text().splitlines()
    points = [f"\npoint({ra:.9f},{dec:.9f})" for ra, dec in np.degrees(field.directions)]
    Path("a.reg").write_text("\n".join(map(str.__add__, lines[1:], points)))
    options |= {"facet_solutions": "a.h5", "facet_beam_update": 10}
    result = imaging.clean("a.ms", update_model=True, **options)
    assert at_sources(result.products["model-fpb"].pixels, middles) == pytest.approx(1, abs=0.01)
    assert relative_error(column(window=0, path="a.ms"), field.true) < 0.01


def test_a_beam_image_serves_any_telescope(rng):
    field = Beamed(rng, "MeerKAT", *FIELDS["MeerKAT"])
    with edit("OBSERVATION", "a.ms") as table:
        table.putcell("TELESCOPE_NAME", 0, "VLA")
    with pytest.raises(ValueError, match="the telescope 'VLA', whose beam is unknown"):
        imaging.image("a.ms", apply_primary_beam=True, **field.pixels)

    def power(east_deg, north_deg, freq_hz):
        return np.exp(-((east_deg - 0.1) ** 2 + 1.5 * north_deg**2) * (freq_hz / 1e9) ** 2)

    def jones_of(ra_deg, dec_deg):
        x, y = wcs.celestial.world_to_pixel_values(ra_deg, dec_deg)
        roots = np.sqrt(power((32 - x) * 0.05, (y - 32) * 0.05, field.freq_hz))
        return roots[:, None, None, None] * np.eye(2)

    like = imaging.image("a.ms", size=64, scale="0.05deg", channels_out=4)
    wcs, steps_deg = like.wcs, (np.arange(64) - 32) * 0.05
    planes = power(-steps_deg, steps_deg[:, None], like.freq_hz[:, None, None])
    fits.writeto("beam.fits", planes[None], like.header)
    field.observe(SOURCES, jones_of)
    field.options = field.pixels | {"beam_image": "beam.fits"}
    assert_fluxes(imaging.clean("a.ms", apply_primary_beam=True, **field.options))
    assert_fluxes(imaging.clean("a.ms", **with_facets(field)))
    like.header["CRVAL3"] *= 2
    fits.writeto("beam.fits", planes[None], like.header, overwrite=True)
    with pytest.raises(ValueError, match=r"has planes from 2.* MHz, and the data lie from"):
        imaging.image("a.ms", apply_primary_beam=True, **field.options)


def test_the_stand_in_writes_the_beam_and_blanks_below_its_limit(rng):
    field = observed(rng, "MeerKAT")
    line = f"-size 96 96 -scale {np.degrees(field.cell_rad)} -weight briggs 0 -channels-out 2"
    line += " -join-channels -niter 9999 -mgain 0.8 -auto-threshold 4 -save-source-list"
    line += " -apply-primary-beam -primary-beam-limit 0.1 -reuse-primary-beam a.ms"
    assert main(["wsclean", *line.split()]) == 0
    beams = {
        f"wsclean-{band}-beam-{n}.fits" for band in ("0000", "0001", "MFS") for n in (0, 9, 15)
    }
    assert {path.name for path in Path().glob("*beam*")} == beams

    def read(name):
        return fits.getdata(f"wsclean-{name}.fits")[0, 0]

    blanks = []
    for band in "0000", "0001":
        beam = (read(f"{band}-beam-0") + read(f"{band}-beam-15")) / 2 + read(f"{band}-beam-9")
        want = np.where(beam > 0.1, read(f"{band}-image") / beam, np.nan)
        assert read(f"{band}-image-pb") == pytest.approx(want, rel=1e-4, nan_ok=True)
        blanks.append(np.isnan(want))
    only_low = blanks[1] & ~blanks[0]
    assert np.array_equal(np.isnan(read("MFS-image-pb")), blanks[0]) and only_low.any()
    assert read("MFS-residual-pb")[only_low] == pytest.approx(
        read("0000-residual-pb")[only_low], rel=1e-4
    )
    assert at_sources(read("MFS-image-pb")) == pytest.approx(1, abs=0.03)
    listed = read_source_list(Path("wsclean-sources-pb.txt")).stokes_jy[:, 0].sum()
    assert listed == pytest.approx(len(SOURCES), rel=0.03)
    assert relative_error(column(window=0, path="a.ms"), field.true) < 0.1


def test_the_mwas_full_model_needs_its_coefficients(rng, monkeypatch):
    """The file here has the modes of a plain dipole, in place of the real 130 MB."""
    field = observed(rng, "MWA")
    monkeypatch.delenv("MWA_BEAM_FILE", raising=False)
    options = field.pixels | {"apply_primary_beam": True, "mwa_path": "."}
    with pytest.raises(FileNotFoundError, match=r"mwa_full_embedded_element_pattern\.h5"):
        imaging.image("a.ms", **options)
    with h5py.File("mwa_full_embedded_element_pattern.h5", "w") as file:
        file["modes"] = np.int32([[1, 2] * 3, [-1, -1, 0, 0, 1, 1], [1] * 6])
        for dipole in range(1, 17):
            file[f"X{dipole}_154880000"] = [[0, 1, 0, 0, 0, 1.0], [0, 0, 0, 0, 0, 180.0]]
            file[f"Y{dipole}_154880000"] = [[0, 1, 0, 0, 0, 1.0], [0, 90, 0, 0, 0, 90.0]]
    from mwa_hyperbeam import FEEBeam

    tile = FEEBeam("mwa_full_embedded_element_pattern.h5")
    centre = field.horizontal(*field.centre_deg)
    pointing = centre.az.rad, centre.zen.rad, 1.55e8, [0, 1, 2, 3] * 4, [1.0] * 16, True
    want = np.square(np.abs(tile.calc_jones_array(*pointing))).sum(1).mean() / 2
    got = imaging.image("a.ms", **options).products["beam"].pixels[0, 0, 48, 48]
    assert got == pytest.approx(want, rel=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"beam_model": "lobes"}, "for MeerKAT it must be katbeam"),
        ({"apply_primary_beam": False, "beam_image": "b.fits"}, "need `apply_facet_beam` or"),
        ({"apply_facet_beam": True}, "need `facet_regions`"),
    ],
)
def test_options_that_cannot_hold_are_refused(rng, options, message):
    field = Beamed(rng, "MeerKAT", *FIELDS["MeerKAT"])
    with pytest.raises(ValueError, match=message):
        imaging.image("a.ms", **field.pixels | {"apply_primary_beam": True} | options)


def test_meerkats_s_band_is_refused(rng):
    field = Beamed(rng, "MeerKAT", np.array([2e9, 2.1e9]), 1.0, -50.0, 1.0)
    with pytest.raises(ValueError, match="neither holds 2000 to 2100 MHz"):
        imaging.image("a.ms", apply_primary_beam=True, **field.pixels)

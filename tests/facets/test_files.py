"""Regions and solutions as programs and people write them, and those that do not fit the data."""

import h5py
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from commands import column
from faceted import Faceted, write_solutions
from reference import C, relative_error

from rascil_hankel import imaging
from rascil_hankel.formats.directions import J2000
from rascil_hankel.formats.regions import read_regions

TRIANGLE = np.array([[340.0, 55.0], [341.5, 55.25], [340.25, -0.5]])
PLAIN = "340,55,341.5,55.25,340.25,-0.5"
GALACTIC = SkyCoord(*TRIANGLE.T, unit="deg", frame="fk5").galactic
IN_GALACTIC = ",".join(f"{at.l.deg:.9f},{at.b.deg:.9f}" for at in GALACTIC)


@pytest.mark.parametrize(
    "text",
    [
        f"polygon({PLAIN})\npoint(340.5,30)",
        f'\ufeff# Region file\r\nglobal color=green font="helvetica 10"\r\nfk5\r\n'
        f"polygon({PLAIN}) # text={{point(1,2)}}\r\npoint(1,2)\r\npoint(340.5,30) # point=x\r\n",
        f"ICRS; Polygon ( {PLAIN.replace(',', ' , ')} ); point 340.5 30",
        "j2000\npolygon(22:40:00,+55:00:00,22:46:00.0,55:15:00,\n22:41:00,-00:30:00)\n"
        "point(22h42m00s,30d00m00s)",
        "polygon(-20d,5.5e1,341.5,55.25,340.25,-5E-1)\n# text(1,2) text={a}\npoint(340.5,30)",
        f'galactic\npolygon({IN_GALACTIC})\nfk5\ncircle(1,2,3")\npoint(340.5,30)',
    ],
)
def test_regions_are_read_however_they_are_saved(tmp_path, text):
    (tmp_path / "a.reg").write_bytes(text.encode())
    (region,) = read_regions(tmp_path / "a.reg", J2000)
    assert np.degrees(region.vertices) == pytest.approx(TRIANGLE, abs=1e-6)
    assert np.degrees(region.point) == pytest.approx([340.5, 30])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no polygon"),
        ("box(1,2,3,4,0)", "holds no polygon"),
        (f"image\npolygon({PLAIN})", "line 2: its coordinates are of the kind 'image'"),
        ("polygon(1,2,3,4)", "at least three vertices"),
        ("polygon(1,2,3,4,5)", "not pairs"),
        ("polygon(1,2,3,4,5,x)", "'x' is not an angle"),
        ("polygon(1,2,3,4,5,96)", "no place on the sky"),
        ("\n\npolygon(1,2,3,4,5,6", "line 3: a bracket is not closed"),
        (f"-polygon({PLAIN})", "excluded"),
        (f"point(1,2)\npolygon({PLAIN})", "must follow the polygon"),
        ("p\0o\0l\0y\0", "UTF-8"),
    ],
)
def test_a_bad_region_is_named(tmp_path, text, message):
    (tmp_path / "a.reg").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_regions(tmp_path / "a.reg", J2000)


@pytest.fixture
def field(rng, tmp_path):
    field = Faceted(rng, 2)
    field.options = field.write(tmp_path) | field.pixels | {"feather_size": 0}
    return field


def corrected(field, file="a.ms", **changes):
    return imaging.image(file, **field.options | changes).products["dirty-pb"].pixels


def rewrite(field, order=None, **chosen):
    """The solutions, with only these places of some axes."""
    axes, gains = field.axes, field.gains
    for name, places in chosen.items():
        axes[name] = np.array(axes[name])[places]
        gains = gains.take(places, list(axes).index(name))
    write_solutions("a.h5", axes, gains, field.directions[chosen.get("dir", slice(None))], order)


def test_axes_may_come_in_any_order_and_direction(field):
    backwards = {name: np.arange(len(values))[::-1] for name, values in field.axes.items()}
    rewrite(field, ["pol", "dir", "ant", "freq", "time"], **backwards)
    assert relative_error(corrected(field), field.imaged()[0]) < 1e-4


def test_the_two_tables_may_have_their_own_axes(field):
    amplitudes = np.abs(field.gains[:1, :, :, :, :1])
    axes = {name: field.axes[name] for name in ("freq", "ant", "dir")}
    write_solutions("b.h5", axes, amplitudes[0, ..., 0], field.directions)
    with h5py.File("a.h5", "a") as file, h5py.File("b.h5") as other:
        del file["sol000/amplitude000"]
        other.copy("sol000/amplitude000", file["sol000"])
    phases = np.exp(1j * np.angle(field.gains))
    field.gains = amplitudes * phases
    assert relative_error(corrected(field), field.imaged()[0]) < 1e-4
    field.gains = phases
    assert relative_error(corrected(field, solution_tables="phase000"), field.imaged()[0]) < 1e-4


def test_a_flagged_or_missing_solution_is_a_gain_of_zero(field):
    with h5py.File("a.h5", "a") as file:
        file["sol000/phase000/val"][0, 1, 2] = np.nan
        file["sol000/amplitude000/weight"][2, :, 3, 1] = 0
    field.gains[0, 1, 2] = field.gains[2, :, 3, 1] = 0
    assert relative_error(corrected(field), field.imaged()[0]) < 1e-4


def test_a_facet_without_any_gain_is_blank(field):
    with h5py.File("a.h5", "a") as file:
        file["sol000/phase000/val"][:, :, :, 3] = np.nan
    result = imaging.clean("a.ms", niter=50, dd_psf_grid=(2, 2), **field.options)
    is_blank = np.isnan(result.products["image-pb"].pixels[0, 0])
    assert np.array_equal(is_blank, field.labels == 3)
    assert np.isfinite(result.restored.pixels).all()
    assert not result.products["model-pb"].pixels[0, 0][is_blank].any()


@pytest.mark.parametrize(
    ("chosen", "message"),
    [
        ({"time": [0, 1]}, r"no solution for 6 of the data's times, from 2017-04-27T11:23:20 to"),
        ({"ant": [0, 1, 2, 4, 5]}, "no solution for the stations A3, A6; it has A0, A1"),
        ({"dir": [0, 1, 2]}, "has 3 directions, and there are 4 facets"),
    ],
)
def test_solutions_that_do_not_cover_the_data_are_refused(field, chosen, message):
    rewrite(field, **chosen)
    with pytest.raises(ValueError, match=message):
        corrected(field)


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("phase000/freq", [1.5e8, 1.51e8], "frequencies, from 140 to 140.3 MHz; its own are from"),
        ("phase000/time", 5e9 + np.array([0, 900, 12600, 13500]), "10 of the data's times"),
        ("phase000/time", [1.0, 2, 3], "the axis time does not fit"),
        ("phase000/dir", np.array(list("abcd"), "S"), r"the directions \[D0\]"),
        ("phase000/val", None, "no table phase000"),
        ("phase000/ant", None, "malformed"),
        ("source", None, "has 0 directions"),
    ],
)
def test_a_damaged_table_is_named(field, name, values, message):
    with h5py.File("a.h5", "a") as file:
        del file["sol000"][name]
        if values is not None:
            file["sol000"][name] = values
    with pytest.raises(ValueError, match=message):
        corrected(field, solution_tables="amplitude000,phase000")


def test_other_kinds_of_table_and_file_are_refused(field):
    with h5py.File("a.h5", "a") as file:
        file.copy("sol000/phase000", "sol000/tec000")
        file["sol000/tec000"].attrs["TITLE"] = np.bytes_("tec")
    for changes, message in [
        ({}, "name the tables"),
        ({"solution_tables": "tec000"}, "holds tec"),
        ({"solution_tables": "phase000,phase000"}, "one of amplitudes and one of phases"),
        ({"facet_solutions": "facets.reg"}, "not an H5Parm file"),
        ({"facet_solutions": ["a.h5"] * 2}, "one for each of the 1 sets"),
        ({"facet_regions": None, "feather_size": None}, "need `facet_regions`"),
        (
            {"shift": (340, 40), "solution_tables": "phase000"},
            "every facet .* lies outside the image",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            corrected(field, **changes)


def test_flagged_data_need_no_solution(rng, tmp_path):
    field = Faceted(rng, 2)
    field.weights[(field.pairs == 3).any(1) | (field.steps >= 8)] = 0
    options = field.write(tmp_path)
    field.options = options | field.pixels | {"feather_size": 0}
    rewrite(field, ant=[0, 1, 2, 4, 5, 6], time=[0, 1])
    assert relative_error(corrected(field), field.imaged()[0]) < 1e-4
    model = imaging.clean("a.ms", niter=20, auto_threshold=1, **field.options).products["model-pb"]
    imaging.predict("a.ms", model, **options)
    used = field.weights > 0
    want = field.predicted(model.pixels[0])
    assert relative_error(column(window=0, path="a.ms")[used], want[used]) < 1e-4


def test_each_facet_takes_the_direction_nearest_to_its_point(field, tmp_path, caplog):
    lines = (tmp_path / "facets.reg").read_text().splitlines()
    lines.insert(2, "point({:.9f},{:.9f})".format(*np.degrees(field.directions[3])))
    (tmp_path / "facets.reg").write_text("\n".join(lines))
    field.gains = field.gains[:, :, :, [3, 1, 2, 3]]
    assert relative_error(corrected(field), field.imaged()[0]) < 1e-4
    assert "several facets take the gains of [D3]" in caplog.text
    rewrite(field, dir=[1, 2, 3])
    got = corrected(field, solution_directions_check=False)
    assert relative_error(got, field.imaged()[0]) < 1e-4


def test_what_lies_in_no_facet_is_zero_and_is_not_predicted(field, tmp_path, caplog):
    lines = (tmp_path / "facets.reg").read_text().splitlines()
    (tmp_path / "facets.reg").write_text("\n".join(lines[:-1]))
    field.options["solution_directions_check"] = False
    want = field.imaged()[0] * (field.labels < 3)
    assert relative_error(corrected(field), want) < 1e-4
    model = imaging.clean("a.ms", niter=300, auto_mask=2, **field.options).model
    assert model.pixels.any() and not model.pixels[0, 0][field.labels == 3].any()
    fits.writeto("model.fits", np.ones_like(model.pixels), model.header)
    imaging.predict("a.ms", "model.fits", facet_regions="facets.reg")
    assert "576 pixels of the model lie in no facet" in caplog.text


def test_the_antennas_of_uvfits_are_matched_by_name(field):
    weights = np.broadcast_to(field.weights[..., None], field.data.shape)
    cells = np.stack([field.data.real, field.data.imag, weights], -1)[:, :, [0, 3, 1, 2]].astype(
        float
    )
    days = field.times_s / 86400 + 2400000.5
    parameters = [*(field.uvw_m.T / C), (field.pairs + 5) @ [256, 1], days]
    data = fits.GroupData(
        cells[:, None, None], parnames=["UU", "VV", "WW", "BASELINE", "DATE"], pardata=parameters
    )
    groups = fits.GroupsHDU(data)
    axes = {"COMPLEX": (1, 1), "STOKES": (-5, -1), "FREQ": (1.4e8, 1e5)}
    axes |= {"RA": (field.centre_deg[0], 1), "DEC": (field.centre_deg[1], 1)}
    for i, (name, (value, step)) in enumerate(axes.items(), 2):
        groups.header.update({f"CTYPE{i}": name, f"CRVAL{i}": value, f"CDELT{i}": step})
        groups.header[f"CRPIX{i}"] = 1
    names = fits.Column("ANNAME", "8A", array=field.axes["ant"][::-1])
    numbers = fits.Column("NOSTA", "J", array=np.arange(field.antennas)[::-1] + 5)
    antennas = fits.BinTableHDU.from_columns([names, numbers], name="AIPS AN")
    fits.HDUList([groups, antennas]).writeto("a.uvfits")
    assert relative_error(corrected(field, "a.uvfits"), field.imaged()[0]) < 1e-4

"""Against the real framework, of either generation. Skipped where there is none."""

import copy
import pickle
import warnings
from functools import partial
from importlib import import_module

import numpy as np
import pytest
import recorded
from astropy.coordinates import SkyCoord
from reference import relative_error

import rascil_hankel
from rascil_hankel import HankelGcfCf, HankelWProjection
from rascil_hankel.framework import griddata, stock
from rascil_hankel.framework import weighting as twins

real = pytest.importorskip("real_framework", exc_type=ImportError)
only_rascil = pytest.mark.skipif(real.GENERATION != "rascil-0.7", reason="needs RASCIL itself")
FRAMES = [
    ("stokesI", "stokesI"),
    ("stokesIQUV", "stokesIQUV"),
    ("linear", "stokesIQUV"),
    ("linear", "linear"),
    ("circular", "stokesIQUV"),
    ("linearnp", "stokesIQ"),
    ("circularnp", "stokesIV"),
]


@pytest.fixture(autouse=True)
def registered():
    with rascil_hankel.register(HankelWProjection(1e-7)):
        yield


def pixels(result):
    return result[0]["pixels"].data


@pytest.mark.parametrize(("vis_frame", "image_frame"), FRAMES)
@pytest.mark.parametrize("planes", [1, 2])
@pytest.mark.parametrize("offset_deg", [0, 4])
def test_the_numbers_of_ng(rng, vis_frame, image_frame, planes, offset_deg):
    vis, image = real.visibility(rng, vis_frame), real.image(rng, image_frame, planes, offset_deg)
    for options in {}, {"dopsf": True}, {"normalise": False, "do_wstacking": False}:
        ours, theirs = (real.invert(vis, image, context=c, **options) for c in ("hankel", "ng"))
        assert type(ours[0]) is type(image) and relative_error(pixels(ours), pixels(theirs)) < 1e-7
        assert ours[1] == pytest.approx(theirs[1])
    ours, theirs = (real.predict(vis, image, context=c) for c in ("hankel", "ng"))
    assert type(ours) is type(vis) and relative_error(ours["vis"].data, theirs["vis"].data) < 1e-7
    assert ours.phasecentre == vis.phasecentre
    assert np.array_equal(ours.copy(deep=True)["flags"].data, vis["flags"].data)


def test_a_reference_pixel_away_from_the_centre(rng):
    vis, image = real.visibility(rng, "stokesI"), real.image(rng, "stokesI")
    image.attrs["refpixel"] = np.array([-20.0, 41.0, 1, 1])
    assert (
        relative_error(*(pixels(real.invert(vis, image, context=c)) for c in ("hankel", "ng")))
        < 1e-7
    )


def test_an_odd_image_is_the_middle_of_an_even_one(rng):
    vis = real.visibility(rng, "stokesI")
    odd = pixels(real.invert(vis, real.image(rng, "stokesI", shape=(31, 21)), context="hankel"))
    assert (
        relative_error(odd, pixels(real.invert(vis, real.image(rng, "stokesI")))[..., 1:, 6:27])
        < 2e-7
    )


@pytest.mark.skipif(real.GENERATION != "sdp", reason="the lazy slot is the data models' own")
def test_the_imaging_weight_slot(rng):
    vis, image = real.visibility(rng, "stokesI"), real.image(rng, "stokesI")
    want = pixels(real.invert(vis, image, context="hankel"))
    assert vis._imaging_weight is None, "reading must not freeze it"
    for broken in copy.deepcopy(vis), vis.isel(time=slice(None)):
        assert np.array_equal(pixels(real.invert(broken, image, context="hankel")), want)
        assert real.predict(broken, image, context="hankel")["vis"].data.any()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        vis.imaging_weight = rng.random(vis["vis"].shape)
    assert (
        relative_error(*(pixels(real.invert(vis, image, context=c)) for c in ("hankel", "ng")))
        < 1e-7
    )


@pytest.mark.parametrize(("support", "oversampling", "nw"), [(8, 1, 1), (6, 5, 5), (32, 3, 4)])
def test_the_stock_gridding_functions(rng, support, oversampling, nw):
    vis, image = (
        real.visibility(rng, "linearnp", 5, 8, real.STOCK_UVW_M),
        real.image(
            rng, "linearnp", 2, 0, (64, 96 if real.GENERATION == "sdp" else 64)
        ),  # 0.7 has no oblong grid,
    )
    cf = real.convolutionfunction(
        rng, image, nw=nw, wstep=40, oversampling=oversampling, support=support
    )
    ours = rascil_hankel.grid_visibility_to_griddata(
        vis, real.create_griddata_from_image(image), cf
    )
    theirs = real.stock_grid(vis, real.create_griddata_from_image(image), cf)
    assert relative_error(pixels(ours), pixels(theirs)) < 1e-13 and ours[1] == pytest.approx(
        theirs[1]
    )
    both = (
        f(vis, theirs[0], cf)["vis"].data
        for f in (rascil_hankel.degrid_visibility_from_griddata, real.stock_degrid)
    )
    assert relative_error(*both) < 1e-13


INNER = np.s_[..., 34:94, 34:94]
KERNELS = {"nw": 40, "wstep": 2.0, "oversampling": 15, "support": 16}


def wide(rng):
    return real.visibility(rng, "stokesI", 4, 10, (200, 200, 100)), real.image(
        rng, "stokesI", 1, 0, (128, 128), 0.004
    )


def test_awprojection_with_our_kernels(rng):
    (vis, image), gcfcf = wide(rng), pickle.loads(pickle.dumps(HankelGcfCf(**KERNELS)))
    ours = real.invert(vis, image, context="awprojection", gcfcf=gcfcf)
    exact = real.invert(vis, image, context="hankel", divide_by_n=False)
    assert relative_error(pixels(ours)[INNER], pixels(exact)[INNER]) < 0.05
    psf = real.invert(vis, image, True, context="awprojection", gcfcf=gcfcf)
    assert pixels(psf).max() == pytest.approx(1, abs=1e-9)
    image["pixels"].data[...] = 0
    image["pixels"].data[0, 0, 80, 41] = 1
    ours = real.predict(vis, image, context="awprojection", gcfcf=gcfcf)["vis"].data
    assert (
        relative_error(
            ours, real.predict(vis, image, context="hankel", divide_by_n=False)["vis"].data
        )
        < 0.07
    )
    assert gcfcf(image)[1] is gcfcf(image.copy(deep=True))[1]
    assert gcfcf(image)[1] is not gcfcf(real.image(rng, "stokesI"))[1]


@only_rascil
def test_our_kernels_give_the_image_of_the_stock_ones(rng):
    from rascil.processing_components.griddata.kernels import create_awterm_convolutionfunction

    vis, image = wide(rng)
    frame = image.image_acc.polarisation_frame
    pair = create_awterm_convolutionfunction(image, polarisation_frame=frame, **KERNELS)
    ours, theirs = (
        pixels(real.invert(vis, image, context="awprojection", gcfcf=gcfcf))
        for gcfcf in (HankelGcfCf(**KERNELS), lambda _: pair)
    )
    exact = pixels(real.invert(vis, image, context="hankel", divide_by_n=False))
    circle = ..., np.hypot(*(np.indices((128, 128)) - 64)) < 0.8 * 64
    assert (
        relative_error(ours[circle], theirs[circle])
        < relative_error(theirs[circle], exact[circle])
        < 0.06
    )


def beam_maker(name):
    from rascil.processing_components import create_pb_generic

    def elliptical(template):
        template["pixels"].data[...] = recorded.elliptical_beam(template)
        return template

    generic = partial(create_pb_generic, diameter=8.0, blockage=0.0)
    makers = {
        "round": partial(generic, use_local=False),
        "local": generic,
        "elliptical": elliptical,
    }
    return makers.get(name)


@only_rascil
@pytest.mark.parametrize(
    ("beam", "pa"),
    [("none", None), ("round", None), ("round", 1.0), ("local", 0.0), ("elliptical", 0.7)],
)
def test_predictions_over_the_whole_rectangle(rng, beam, pa):
    from rascil.processing_components.griddata.kernels import create_awterm_convolutionfunction

    vis, image = (
        real.visibility(rng, "stokesI", 4, 10, (200, 200, 100)),
        real.image(rng, "stokesI", 2, 0, (128, 128), 0.004),
    )
    image["pixels"].data[...] = 0
    image["pixels"].data[:, 0, [14, 14, 112, 64, 80], [14, 110, 111, 64, 41]] = 1
    options = KERNELS | {"support": 24, "make_pb": beam_maker(beam), "pa": pa}
    options["polarisation_frame"] = image.image_acc.polarisation_frame
    pair = create_awterm_convolutionfunction(image, **options)
    ours, theirs = (
        real.predict(vis, image, context="awprojection", gcfcf=gcfcf)["vis"].data
        for gcfcf in (HankelGcfCf(**options), lambda _: pair)
    )
    assert relative_error(ours, theirs) < 0.02
    if beam in ("none", "round") and pa is None:
        image["pixels"].data *= 1 if beam == "none" else options["make_pb"](image)["pixels"].data
        exact = real.predict(vis, image, context="hankel", divide_by_n=False)["vis"].data
        assert relative_error(ours, exact) < 1.01 * relative_error(theirs, exact)


def test_a_beam_on_either_generations_images(rng):
    def make_pb(template):
        template["pixels"].data[...] = recorded.elliptical_beam(template)
        return template

    vis, image = wide(rng)
    ours = real.predict(
        vis,
        image,
        context="awprojection",
        gcfcf=HankelGcfCf(make_pb=make_pb, normalise=False, **KERNELS),
    )
    exact = real.predict(
        vis,
        image.copy(data={"pixels": image["pixels"].data * recorded.elliptical_beam(image)}),
        context="hankel",
        divide_by_n=False,
    )
    assert relative_error(ours["vis"].data, exact["vis"].data) < 0.06


@pytest.mark.parametrize("weighting", ["natural", "uniform", "robust"])
def test_replaced_weighting(rng, weighting, monkeypatch):
    weight = import_module(real.WEIGHTING).weight_visibility
    image, calls = real.image(rng, "linear", 2), []
    monkeypatch.setattr(
        twins, "reweight", lambda *a, own=twins.reweight: calls.append(1) or own(*a)
    )

    def weights():
        vis = real.visibility(np.random.default_rng(1), "linear", 4, 10, real.WEIGHTED_UVW_M)
        return weight(vis, image, weighting, 0.3).imaging_weight.data

    want = weights()
    with rascil_hankel.replace("weighting"):
        assert np.allclose(weights(), want, 1e-12, 0)
        assert None not in stock._agreeing.values() and bool(calls) == (weighting != "natural")


def test_replaced_gridding(rng, monkeypatch):
    (vis, image), gcfcf, calls = wide(rng), HankelGcfCf(**KERNELS), []
    for name in "add_to_grid", "read_from_grid":
        own = getattr(griddata, name)
        monkeypatch.setattr(griddata, name, lambda *a, own=own: calls.append(1) or own(*a))

    def both():
        options = {"context": "awprojection", "gcfcf": gcfcf}
        return pixels(real.invert(vis, image, **options)), real.predict(vis, image, **options)[
            "vis"
        ].data

    with rascil_hankel.replace("awprojection"):
        ours = both()
    assert len(calls) == 8 and max(map(relative_error, ours, both())) < 1e-10 and len(calls) == 8


def test_the_frameworks_ffts_finish_grid_and_degrid(rng):
    (vis, image), gridder = wide(rng), HankelWProjection(method="wp-hankel")
    gcf = gridder.correction(image)
    grid, sumwt = gridder.grid(vis, real.create_griddata_from_image(image))
    dirty = real.gridding.fft_griddata_to_image(grid, image, gcf)["pixels"].data.real / sumwt
    assert relative_error(dirty, pixels(gridder.invert(vis, image))) < 1e-9
    assert relative_error(dirty[INNER], pixels(real.invert(vis, image))[INNER]) < 0.06
    predicted = gridder.degrid(vis, real.gridding.fft_image_to_griddata(image, grid, gcf))
    assert relative_error(predicted["vis"].data, gridder.predict(vis, image)["vis"].data) < 1e-9


def components(rng, frame, freq_hz, count=12):
    places = SkyCoord(*rng.normal([[real.RA_DEG], [real.DEC_DEG]], 9, (2, count)), unit="deg")
    frame = real.PolarisationFrame(frame)
    return [
        real.SkyComponent(
            place.galactic if number == 3 else place,
            np.array(freq_hz),
            flux=rng.normal(size=(len(freq_hz), frame.npol)),
            polarisation_frame=frame,
        )
        for number, place in enumerate(places)
    ]


@pytest.mark.parametrize(
    ("vis_frame", "frame", "freq_hz"),
    [
        *((*frames, real.FREQ_HZ) for frames in FRAMES),
        ("linear", "stokesIQUV", [1.5e8]),
        ("stokesIQUV", "stokesIQUV", [0.9e8, 1.01e8, 1.03e8, 1.05e8, 1.2e8]),
    ],
)
def test_the_numbers_of_the_dft(rng, monkeypatch, vis_frame, frame, freq_hz):
    vis, sky = real.visibility(rng, vis_frame), components(rng, frame, freq_hz)
    before, want = vis["vis"].data.copy(), real.dft(vis.copy(deep=True), sky)["vis"].data
    for got in HankelWProjection(1e-7).predict(vis, sky), real.predict(vis, sky, context="hankel"):
        assert type(got) is type(vis) and relative_error(got["vis"].data, want) < 1e-7
    assert np.array_equal(vis["vis"].data, before)
    alone = real.dft(vis.copy(deep=True), sky[0])["vis"].data
    monkeypatch.delattr(real.dft_module, "dft_kernel")
    with rascil_hankel.replace("dft"):
        assert real.dft(vis, sky) is vis and relative_error(vis["vis"].data, want) < 1e-9
        assert real.dft(vis, []) is vis and relative_error(vis["vis"].data, want) < 1e-9
        assert relative_error(real.dft(vis, sky[0])["vis"].data, alone) < 1e-9

"""Against the real framework, of either generation. Skipped where there is none."""

import copy
import pickle
import warnings

import numpy as np
import pytest
from reference import relative_error

import rascil_hankel
from rascil_hankel import HankelGcfCf, HankelWProjection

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
    stock = create_awterm_convolutionfunction(image, polarisation_frame=frame, **KERNELS)
    ours, theirs = (
        pixels(real.invert(vis, image, context="awprojection", gcfcf=gcfcf))
        for gcfcf in (HankelGcfCf(**KERNELS), lambda _: stock)
    )
    exact = pixels(real.invert(vis, image, context="hankel", divide_by_n=False))
    circle = ..., np.hypot(*(np.indices((128, 128)) - 64)) < 0.8 * 64
    assert (
        relative_error(ours[circle], theirs[circle])
        < relative_error(theirs[circle], exact[circle])
        < 0.06
    )


def test_the_frameworks_ffts_finish_grid_and_degrid(rng):
    (vis, image), gridder = wide(rng), HankelWProjection(method="wp-hankel")
    gcf = gridder.correction(image)
    grid, sumwt = gridder.grid(vis, real.create_griddata_from_image(image))
    dirty = real.gridding.fft_griddata_to_image(grid, image, gcf)["pixels"].data.real / sumwt
    assert relative_error(dirty, pixels(gridder.invert(vis, image))) < 1e-9
    assert relative_error(dirty[INNER], pixels(real.invert(vis, image))[INNER]) < 0.06
    predicted = gridder.degrid(vis, real.gridding.fft_image_to_griddata(image, grid, gcf))
    assert relative_error(predicted["vis"].data, gridder.predict(vis, image)["vis"].data) < 1e-9

"""Kernels with beams, and weighting, against the framework's recorded answers."""

import inspect
from types import SimpleNamespace

import numpy as np
import pytest
import recorded
import xarray as xr
from astropy.wcs import WCS
from hypothesis import given
from hypothesis import strategies as st
from reference import relative_error
from swap_cases import through

from rascil_hankel import HankelGcfCf, HankelWProjection, create_hankel_convolutionfunction
from rascil_hankel.framework import beams, convolution, datasets, stock, weighting


@pytest.fixture
def beam_case(monkeypatch):
    """With plain datasets for the two that only the framework can make."""
    _, image, answers = recorded.load("rascil-0.7", "beam")
    want = recorded.rebuild(answers, "cf")

    def template(im, pixels, pitch_rad, frame):
        axes = dict.fromkeys("xy", np.arange(pixels) * pitch_rad)
        values = ("frequency", "polarisation", "y", "x"), np.zeros((2, 1, pixels, pixels))
        return xr.Dataset({"pixels": values}, axes, {"refpixel": np.full(4, pixels // 2 + 1)})

    monkeypatch.setattr(beams, "_template", template)
    monkeypatch.setattr(
        convolution, "_empty_convolutionfunction", lambda _: lambda *a, **k: 0j * want
    )
    return image, want["pixels"].values, answers["gcf"]


def make_pb(template, gain=1.0):
    template["pixels"].data[...] = gain * recorded.elliptical_beam(template)
    template.attrs["refpixel"] = template.attrs["refpixel"] - [1, 2, 0, 0]
    return template


def test_a_turned_beam_gives_the_stock_kernels(beam_case):
    image, want, want_gcf = beam_case

    def stock_maker(im, make_pb, nw, wstep, oversampling, support, maxsupport, pa):
        raise SystemExit("the twin has stepped aside")

    gcf, cf = through(stock.make_kernels, stock_maker, image, make_pb, **recorded.BEAM_KERNELS)
    assert relative_error(gcf["pixels"].values, want_gcf) < 1e-3
    assert relative_error(cf["pixels"].values, want) < 2e-3
    _, unturned = create_hankel_convolutionfunction(
        image, make_pb, **recorded.BEAM_KERNELS | {"pa": None}
    )
    assert relative_error(unturned["pixels"].values, want) > 0.05


def test_kept_kernels_follow_the_beam_itself(beam_case):
    image, gain = beam_case[0], [1.0]
    gcfcf = HankelGcfCf(
        make_pb=lambda im: make_pb(im, gain[0]), normalise=False, **recorded.BEAM_KERNELS
    )
    first = gcfcf(image)[1]
    assert gcfcf(image)[1] is first
    gain[0] = 3.0
    assert np.allclose(gcfcf(image)[1]["pixels"], 3 * first["pixels"])


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (lambda im: make_pb(im, np.nan), "NaN"),
        (lambda im: im, "zero over the whole"),
        (lambda im: make_pb(im).isel(frequency=[0]), "the channels of the one given"),
        (lambda im: im["pixels"].values, "must return an Image"),
        (lambda im: im.assign(pixels=im["pixels"] + (im["x"] > im["x"][40])), "normalise=False"),
    ],
)
def test_a_bad_beam_is_named(beam_case, bad, message):
    with pytest.raises(ValueError, match=message):
        create_hankel_convolutionfunction(beam_case[0], bad, **recorded.BEAM_KERNELS)


def weights_case(generation):
    vis, _, answers = recorded.load(generation, "weights")
    if "imaging_weight" not in vis:
        vis["imaging_weight"] = vis["weight"].copy()
    return vis, recorded.rebuild(answers, "grid"), answers


@pytest.mark.parametrize("generation", recorded.GENERATIONS)
@pytest.mark.parametrize(("name", "robustness"), [("uniform", None), ("robust", -0.5)])
def test_the_frameworks_own_weights(generation, name, robustness):
    (vis, want, answers), mirrored = weights_case(generation), generation == "sdp"
    grid, sumwt = weighting.grid_weights(vis, want.copy(deep=True) + 1, mirrored, mirrored)
    assert np.allclose(grid["pixels"], want["pixels"], 1e-13, 0) and np.allclose(
        sumwt, answers["sumwt"], 1e-13, 0
    )
    weighting.reweight(vis, grid, robustness, None, mirrored)
    assert np.allclose(vis["imaging_weight"], answers[name], 1e-13, 0)


def test_a_release_that_weights_otherwise_keeps_its_own_function(caplog):
    vis, grid, _ = weights_case("sdp")

    def reweight(vis, griddata, weighting="uniform", robustness=0.0):
        vis["imaging_weight"].data[...] = 7
        return vis

    result = stock.reweight(reweight, inspect.signature(reweight).bind(vis, grid))
    assert (result["imaging_weight"] == 7).all() and "is not replaced" in caplog.text


@given(st.floats(1e7, 2e10), st.floats(1e-7, 1e-2), st.sampled_from([2, 4, -2]))
def test_a_channel_between_two_planes_goes_where_the_wcs_puts_it(start, step, group):
    freq_hz, wcs = start * (1 + step * np.sign(group) * np.arange(16)), WCS(naxis=1)
    planes = start + start * step * group * np.arange(16 // abs(group) + 1)
    wcs.wcs.ctype, wcs.wcs.crpix, wcs.wcs.crval = ["FREQ"], [1], planes[:1]
    wcs.wcs.cdelt = [(planes[-1] - planes[0]) / (len(planes) - 1)]
    want = np.round(wcs.wcs_world2pix(freq_hz, 0)[0])
    for plane, channels in datasets.channels_by_plane(
        freq_hz, {"frequency": SimpleNamespace(values=planes)}
    ).items():
        assert (want[channels] == plane).all()


def test_whatever_ng_takes():
    (vis, image, answers), gridder = recorded.load("sdp", "stokes-i"), HankelWProjection()
    single = image.assign(pixels=image["pixels"].astype("f4"))
    dirty = gridder.invert(vis, single, epsilon=1e-12, do_wstacking=1)[0]["pixels"]
    assert dirty.dtype == "f4" and relative_error(dirty.values, answers["dirty"]) < 3e-7
    model = image.assign(pixels=image["pixels"] + 0j)
    predicted = gridder.predict(vis.assign(vis=vis["vis"].astype("c8")), model, epsilon=1e-12)[
        "vis"
    ]
    assert predicted.dtype == "c8" and relative_error(predicted.values, answers["predicted"]) < 3e-7
    with pytest.warns(UserWarning, match="imaginary part"):
        gridder.predict(vis, model.assign(pixels=model["pixels"] + 1j))
    flat = (gridder.invert(vis, image, do_wstacking=off)[0]["pixels"] for off in (0, False))
    assert np.array_equal(*flat)
    with pytest.warns(UserWarning, match="gcfcf is not used.*HankelGcfCf"):
        gridder.invert(vis, image, gcfcf=print)


def test_data_models_whose_imaging_weight_appears_on_first_use(monkeypatch):
    vis, grid, answers = weights_case("sdp")

    class Accessor:
        @property
        def imaging_weight(self):
            return lazy.__setitem__("imaging_weight", lazy["weight"].copy()) or lazy.imaging_weight

    lazy = vis.drop_vars("imaging_weight")
    monkeypatch.setattr(xr.Dataset, "visibility_acc", Accessor(), raising=False)
    weighting.reweight(lazy, grid, None, None, True)
    assert np.allclose(lazy["imaging_weight"], answers["uniform"], 1e-13, 0)


def test_data_models_and_arguments_that_we_do_not_know_fall_back(caplog):
    vis, grid, _ = weights_case("sdp")

    def grid_weights(vis, griddata):
        return "its own"

    def grid_visibilities(vis, griddata, cf, novelty=None):
        return novelty

    call = inspect.signature(grid_weights).bind(vis.drop_vars("imaging_weight"), grid)
    assert stock.grid_weights(grid_weights, call) == "its own"
    call = inspect.signature(grid_visibilities).bind(vis, grid, None, novelty=3)
    assert stock.grid(grid_visibilities, call) == 3
    assert caplog.text.count("is not replaced") == 2

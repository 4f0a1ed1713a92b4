"""The framework's interface, against recorded answers of its own "ng" and stock gridder."""

from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import recorded
import xarray as xr
from astropy import units
from reference import fourier_matrix, relative_error
from skies import source_sum

from rascil_hankel import (
    HankelWProjection,
    create_hankel_convolutionfunction,
    degrid_visibility_from_griddata,
    grid_visibility_to_griddata,
)
from rascil_hankel.core.bounded_cache import PLANS
from rascil_hankel.framework import datasets, planes

GRIDDER = HankelWProjection(epsilon=1e-7)
each_generation = pytest.mark.parametrize("generation", recorded.GENERATIONS)


@pytest.fixture
def linear():
    return recorded.load("sdp", "linear")


def direct_image(vis, image, divide_by_n=True, w_term=True):
    """Of correlation 0, by the framework's stated conventions."""
    ny, nx = image["pixels"].shape[2:]
    dx, dy = (float(image[axis][1] - image[axis][0]) for axis in "xy")
    y, x = np.indices((ny, nx)).reshape(2, -1)
    uvw = vis["uvw"].values.reshape(-1, 3)
    matrix = fourier_matrix(
        uvw, vis["frequency"], -(x - nx // 2) * dx, (y - ny // 2) * dy, w_term, divide_by_n
    )
    weights = (vis["weight"] * (1 - vis["flags"])).values[..., 0].ravel()
    return ((vis["vis"].values[..., 0].ravel() * weights) @ matrix).real.reshape(
        ny, nx
    ) / weights.sum()


@each_generation
@pytest.mark.parametrize("case", recorded.CASES)
def test_the_numbers_of_ng(generation, case):
    vis, image, ng = recorded.load(generation, case)
    before = vis.copy(deep=True), image.copy(deep=True)
    for name, dopsf in ("dirty", False), ("psf", True):
        result, sumwt = GRIDDER.invert(vis, image, dopsf, wstacking=False, niter=10)
        assert relative_error(result["pixels"].values, ng[name]) < 2e-7
        assert sumwt == pytest.approx(ng["sumwt"], rel=1e-12)
    raw, _ = GRIDDER.invert(vis, image, normalise=False)
    assert relative_error(raw["pixels"].values, ng["dirty"] * sumwt[..., None, None]) < 2e-7
    predicted = GRIDDER.predict(vis, image)
    assert relative_error(predicted["vis"].values, ng["predicted"]) < 2e-7
    assert predicted.attrs["phasecentre"] is vis.attrs["phasecentre"]
    assert not np.shares_memory(predicted["flags"].values, vis["flags"].values)
    xr.testing.assert_equal(vis, before[0])
    xr.testing.assert_equal(image, before[1])


@pytest.mark.parametrize("settings", [{}, {"epsilon": 0.1}, {"method": "wp-hankel"}])
def test_the_psf_peaks_at_exactly_one(linear, settings):
    """RASCIL's deconvolution refuses any other."""
    assert (
        HankelWProjection(**settings).invert(*linear[:2], dopsf=True)[0]["pixels"].values.max() == 1
    )


def test_large_weights_and_flags_are_copied_whole(linear, monkeypatch):
    monkeypatch.setattr(datasets, "_THREADED_BYTES", 0)
    predicted = GRIDDER.predict(*linear[:2], threads=3)
    xr.testing.assert_equal(predicted.drop_vars("vis"), linear[0].drop_vars("vis"))


def test_keywords_override_the_object():
    vis, image, _ = recorded.load("sdp", "stokes-i")
    rough = HankelWProjection(epsilon=0.1)

    def error(**keywords):
        want = direct_image(
            vis, image, keywords.get("divide_by_n", True), keywords.get("do_wstacking", True)
        )
        return relative_error(rough.invert(vis, image, **keywords)[0]["pixels"].values, want)

    assert error() > 1e-3
    assert error(epsilon=1e-8, threads=1) < 1e-8
    assert error(epsilon=1e-8, do_wstacking=False, threads=0) < 1e-8
    assert error(epsilon=1e-8, divide_by_n=False) < 1e-8
    assert rough.predict(vis, None) is vis


@pytest.mark.parametrize(
    ("ny", "nx", "dy", "dx"), [(33, 21, 0.008, 0.008), (4, 190, 0.01, 0.002), (41, 41, 0.06, 0.06)]
)
def test_odd_rectangular_and_all_sky_images(ny, nx, dy, dx):
    vis, image, _ = recorded.load("sdp", "stokes-i")
    ra, dec = np.radians([15, -35])
    axes = {"x": ra + (np.arange(nx) - nx / 2) * dx, "y": dec + (np.arange(ny) - ny / 2) * dy}
    pixels = {"pixels": (image["pixels"].dims, np.zeros((1, 1, ny, nx), np.float32))}
    image = xr.Dataset(pixels, axes | {name: image[name] for name in ("frequency", "polarisation")})
    result = HankelWProjection().invert(vis, image)[0]["pixels"].values
    assert result.dtype == np.float32 and relative_error(result, direct_image(vis, image)) < 1e-4
    result = GRIDDER.invert(vis, image)[0]["pixels"].values
    assert result.dtype == np.float32 and relative_error(result, direct_image(vis, image)) < 3e-7


def test_nan_under_a_flag_is_no_data(linear):
    vis, image, _ = linear
    vis["flags"].values[0, 1] = 1
    want = GRIDDER.invert(vis, image)[0]["pixels"].values
    vis["vis"].values[vis["flags"].values == 1] = np.nan
    vis["weight"].values[0, 1] = vis["uvw"].values[0, 1] = np.nan
    assert relative_error(GRIDDER.invert(vis, image)[0]["pixels"].values, want) < 2e-7
    vis["flags"].values[:] = 0
    with pytest.raises(ValueError, match="NaN or infinity"):
        GRIDDER.invert(vis, image)


@pytest.mark.parametrize("junk", [1e12, 1.7e308, np.nan])
def test_a_flagged_row_may_hold_any_uvw(junk):
    vis, image, stock = recorded.load("sdp", "stokes-i")
    cf, grid = recorded.rebuild(stock, "cf"), recorded.rebuild(stock, "grid")
    vis["flags"].values[0, 1] = 1
    want, gridded = direct_image(vis, image), grid_visibility_to_griddata(vis, grid.copy(), cf)[0]
    vis["uvw"].values[0, 1] = junk
    assert relative_error(GRIDDER.invert(vis, image)[0]["pixels"].values, want) < 1e-7
    stock["predicted"][0, 1] = 0
    assert relative_error(GRIDDER.predict(vis, image)["vis"].values, stock["predicted"]) < 2e-7
    xr.testing.assert_allclose(grid_visibility_to_griddata(vis, grid, cf)[0], gridded)


def test_a_flagged_hand_leaks_nothing_into_q(linear):
    vis, image, _ = linear
    vis["vis"].values[:], vis["flags"].values[:] = [1, 0, 0, 1], 0
    vis["flags"].values[0, ..., 3] = 1
    assert GRIDDER.invert(vis, image)[0]["pixels"].values[0, :, 16, 16] == pytest.approx(
        [1, 0, 0, 0], abs=1e-6
    )


def test_no_weight_gives_zeros(linear):
    vis, image, _ = linear
    vis["flags"].values[:] = 1
    for empty in vis, vis.isel(time=slice(0)):
        result, sumwt = GRIDDER.invert(empty, image)
        assert not result["pixels"].values.any() and not sumwt.any()


def test_stokes_i_from_four_correlations_in_any_order(linear):
    vis, image, ng = linear
    result, _ = GRIDDER.invert(vis.isel(polarisation=[0, 3, 1, 2]), image.isel(polarisation=[0]))
    assert relative_error(result["pixels"].values, ng["dirty"][:, :1]) < 2e-7
    with pytest.raises(ValueError, match="I Q U V cannot be made from XX YY"):
        GRIDDER.invert(vis.isel(polarisation=[0, 3]), image)


@pytest.mark.parametrize("group_planes", [1, 2, 8])
def test_planes_that_share_a_plan_keep_their_own_channels(monkeypatch, group_planes):
    monkeypatch.setattr(planes, "_GROUP_PLANES", group_planes)
    vis, image, _ = recorded.load("sdp", "stokes-i")
    vis = vis.assign_coords(frequency=[1.08e8, 1e8, 1.06e8, 1.001e8])
    cube = image.isel(frequency=[0] * 5).assign_coords(frequency=1e8 + 2e6 * np.arange(5))
    cube["pixels"].values *= np.arange(1.0, 6)[:, None, None, None]
    dirty, predicted = GRIDDER.invert(vis, cube, threads=2)[0], GRIDDER.predict(vis, cube)
    assert not dirty["pixels"].values[1:3].any()
    for plane, channels in {0: [1, 3], 3: [2], 4: [0]}.items():
        own = vis.isel(frequency=channels)
        assert relative_error(dirty["pixels"].values[plane], direct_image(own, image)) < 1e-7
        want = (plane + 1) * GRIDDER.predict(own, image)["vis"].values
        assert relative_error(predicted["vis"].values[:, :, channels], want) < 2e-7


def test_data_outside_a_cube_are_refused():
    vis, image, _ = recorded.load("sdp", "linear-hands-cube")
    with pytest.raises(ValueError, match="95 MHz lies outside"):
        GRIDDER.invert(vis.assign_coords(frequency=vis["frequency"].values - 5e6), image)


def test_wrong_objects_are_named(linear):
    vis, image, _ = linear
    with pytest.raises(ValueError, match="expected a Visibility"):
        GRIDDER.invert(image, vis)
    with pytest.raises(ValueError, match="SIN projection"):
        GRIDDER.predict(vis, image.assign_attrs(_projection=("RA---TAN", "DEC--TAN")))


def test_plans_are_kept_and_never_stale(monkeypatch):
    vis, image, _ = recorded.load("sdp", "stokes-i")
    made, make_plan = [], planes.make_plan
    monkeypatch.setattr(planes, "make_plan", lambda *a, **k: made.append(1) or make_plan(*a, **k))
    gridder = HankelWProjection(3e-7)
    for name, change, plans in (("weight", 3, 1), ("flags", 1, 1), ("flags", 0, 1), ("uvw", 9, 2)):
        vis[name].values[0, 2:5] = change
        assert (
            relative_error(gridder.invert(vis, image)[0]["pixels"].values, direct_image(vis, image))
            < 3e-7
        )
        gridder.predict(vis, image)
        assert len(made) == plans


def test_the_cache_is_bounded_under_threads():
    vis, image, _ = recorded.load("sdp", "stokes-i")
    gridder = HankelWProjection(cache_mb=1)

    def error(turn):
        moved = vis.assign(uvw=vis["uvw"] * (1 + turn % 20 / 100))
        return relative_error(
            gridder.invert(moved, image)[0]["pixels"].values, direct_image(moved, image)
        )

    with ThreadPoolExecutor(4) as pool:
        assert max(pool.map(error, range(40))) < 1e-4
    assert 0.5 * 2**20 < PLANS.nbytes <= 2**20


@each_generation
def test_the_stock_gridders_results(generation, caplog):
    vis, _, stock = recorded.load(generation, "stokes-i")
    cf, want = recorded.rebuild(stock, "cf"), recorded.rebuild(stock, "grid")
    grid = want.copy(deep=True)
    returned, sumwt = grid_visibility_to_griddata(vis, grid, cf)
    assert returned is grid and relative_error(grid["pixels"].values, want["pixels"].values) < 1e-13
    assert sumwt == pytest.approx(stock["grid_sumwt"])
    assert ("skipped" in caplog.text) == (generation == "sdp")
    assert (
        relative_error(
            degrid_visibility_from_griddata(vis, grid, cf)["vis"].values, stock["degridded"]
        )
        < 1e-13
    )
    with pytest.raises(ValueError, match="raise nw or wstep"):
        grid_visibility_to_griddata(vis.assign(uvw=vis["uvw"] * [1, 1, 9]), grid, cf)
    assert relative_error(grid["pixels"].values, want["pixels"].values) < 1e-13, "nothing is lost"


@pytest.mark.filterwarnings("ignore::rascil_hankel.SupportWarning")
def test_grid_and_degrid_with_a_centred_fft():
    vis, image, recording = recorded.load("sdp", "stokes-i")
    gridder = HankelWProjection(
        method="wp-hankel",
        oversampling=32,
        anti_aliasing="pswf",
        truncation_percent=0.01,
        max_support=15,
    )
    grid, sumwt = gridder.grid(vis, recorded.rebuild(recording, "grid"))
    gcf, inner = gridder.correction(image)["pixels"].values[0, 0], np.s_[8:24, 8:24]
    dirty = (
        np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(grid["pixels"].values[0, 0]))).real
        * gcf
        * 32**2
    )
    assert relative_error(dirty[inner] / sumwt, direct_image(vis, image)[inner]) < 0.02
    image["pixels"].values[:] = 0
    image["pixels"].values[0, 0, 10, 21] = 1
    grid["pixels"].values[:] = np.fft.fftshift(
        np.fft.fft2(np.fft.ifftshift(image["pixels"].values[0, 0] * gcf))
    )
    assert (
        relative_error(
            gridder.degrid(vis, grid)["vis"].values, GRIDDER.predict(vis, image)["vis"].values
        )
        < 0.02
    )
    assert GRIDDER.grid(vis, grid)[1] == sumwt


@pytest.mark.parametrize(
    ("arguments", "message"), [({"make_pb": 1.0}, "must be a function"), ({"support": 7}, "even")]
)
def test_the_kernel_maker_refuses(linear, arguments, message):
    with pytest.raises(ValueError, match=message):
        create_hankel_convolutionfunction(linear[1], **arguments)


def test_components_on_recorded_visibilities(rng):
    """A spectrum at other frequencies is converted to the data's polarisations too."""
    vis = recorded.load("sdp", "stokes-i")[0]
    centre, freq_hz = vis.attrs["phasecentre"], vis["frequency"].values
    own_hz, frame = (
        np.linspace(0.9 * freq_hz.min(), 1.1 * freq_hz.max(), 5),
        SimpleNamespace(names=[*"IQUV"]),
    )
    source = SimpleNamespace(
        direction=centre.directional_offset_by(np.pi / 2 * units.rad, 0.1 * units.rad),
        frequency=own_hz,
        flux=np.outer((own_hz / 1e8) ** 2, [1, 0.2, 0, 0]),
        polarisation_frame=frame,
    )
    want = source_sum(
        vis["uvw"].values.reshape(-1, 3), freq_hz, [[np.sin(0.1), 0]], (freq_hz / 1e8) ** 2
    )
    assert relative_error(HankelWProjection().predict(vis, [source])["vis"].values, want) < 1e-4
    source.frequency = own_hz * 2
    with pytest.raises(ValueError, match="does not cover every channel"):
        HankelWProjection().predict(vis, source)

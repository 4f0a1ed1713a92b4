"""The swaps that only RASCIL 0.7 needs: beside their definitions, and beside the real functions."""

import copy
from importlib import util
from types import SimpleNamespace

import numpy as np
import pytest
import swap_cases
from hypothesis import given
from hypothesis import strategies as st
from reference import noise
from swap_cases import through

import rascil_hankel
from rascil_hankel.framework import gains, summaries

xarray = pytest.importorskip("xarray")
dumps = pytest.importorskip("distributed.protocol.pickle").dumps
needs_rascil = pytest.mark.skipif(
    util.find_spec("ska_sdp_func_python") or not util.find_spec("rascil"), reason="needs RASCIL 0.7"
)


@pytest.fixture(autouse=True)
def no_trial_is_remembered():
    yield
    swap_cases.forget_trials()


@given(st.integers(0, 2**32), st.integers(1, 100_000), st.sampled_from([0, 0.5, 0.49, 0.99]))
def test_the_statistics_are_numpys_to_the_last_bit(seed, size, zeros):
    rng = np.random.default_rng(seed)
    pixels = rng.exponential(size=size) * (rng.random(size) >= zeros)

    def described(image, context=""):
        assert image["pixels"].data is not pixels
        return SimpleNamespace(data=figures(image["pixels"].data) | {"size": image.nbytes})

    def figures(values):
        sizes, middle = np.abs(values), np.median(values)
        named = {"max": values.max(), "min": values.min(), "maxabs": sizes.max(), "median": middle}
        named |= {"rms": values.std(), "sum": values.sum(), "medianabs": np.median(sizes)}
        deviation = np.median(np.abs(values - middle))
        return named | {"medianabsdevmedian": deviation, "shape": str(values.shape)}

    image = xarray.Dataset({"pixels": ("x", pixels)})
    assert through(summaries.assess, described, image).data == figures(pixels) | {"size": 8 * size}


def test_a_size_is_that_of_the_pickle(rng):
    graph = [rng.random(size) for size in rng.integers(1, 30_000, 40)]

    def size_of(obj):
        assert obj is not graph
        return len(dumps(obj))

    assert through(summaries.pickled_size, size_of, graph) == len(dumps(graph))


def test_a_graph_that_only_dask_can_pickle_has_its_size():
    graph = [lambda: 1]
    assert through(summaries.pickled_size, lambda obj: len(dumps(obj)), graph) == len(dumps(graph))


def test_images_are_joined_once(rng):
    class Image(xarray.Dataset):
        __slots__ = ()

        def to_native_dataset(self):
            return xarray.Dataset(self.data_vars)

    def gathered(image_list):
        assert type(image_list[0]) is xarray.Dataset or image_list[0].sizes["x"] == 1
        return xarray.concat([xarray.Dataset(each.data_vars) for each in image_list], "frequency")

    pixels = rng.random((3, 1, 4, 4))
    images = [Image({"pixels": (("frequency", "y", "x"), plane)}) for plane in pixels]
    got = through(summaries.gather_channels, gathered, images)
    assert np.array_equal(got["pixels"].data, pixels[:, 0])


@pytest.mark.parametrize("inverse", [False, True])
def test_scalar_gains_are_applied_within_their_intervals(rng, inverse):
    pairs = np.empty(3, object)
    pairs[:] = [(0, 1), (0, 2), (1, 2)]
    cells = "time", "baselines", "frequency", "polarisation"
    values, factors = noise(rng, 3, 3, 2, 1), noise(rng, 2, 3, 2, 1, 1)
    factors[1, 2] = 0
    vis = xarray.Dataset(
        {"vis": (cells, values.copy()), "weight": (cells, np.ones(values.shape))},
        {"time": [0.0, 1, 9], "baselines": pairs},
    )
    axes = "time", "antenna", "frequency", "first", "second"
    columns = {"gain": (axes, factors), "weight": (axes, np.full(factors.shape, 2.0))}
    table = xarray.Dataset(columns | {"interval": ("time", [1.0, 1])}, {"time": [0.0, 1]})

    def by_loops(vis, gt, inverse=False):
        for time, baseline in np.ndindex(2, 3):
            p, q = (gt["gain"].data[time, end, :, 0] for end in pairs[baseline])
            is_live = p * q != 0
            factor = np.where(is_live, p * q.conj(), 1) ** (-1 if inverse else 1)
            vis["vis"].data[time, baseline] *= is_live * factor
            first, second = (gt["weight"].data[time, end, :, 0] for end in pairs[baseline])
            vis["weight"].data[time, baseline] = is_live * first * second
        return vis

    def for_trials(vis, gt, inverse=False):
        assert gt is not table
        return by_loops(vis, gt, inverse)

    want = by_loops(copy.deepcopy(vis), table, inverse)
    assert through(gains.apply_gains, for_trials, vis, table, inverse=inverse) is vis
    xarray.testing.assert_allclose(vis, want, rtol=1e-13)


@needs_rascil
@pytest.mark.parametrize("inverse", [False, True])
def test_the_real_functions_give_the_same(rng, inverse, caplog):
    from astropy.coordinates import SkyCoord
    from rascil import processing_components as rascil
    from rascil.data_models import PolarisationFrame
    from rascil.processing_components.util.sizeof import get_size

    centre = {"phasecentre": SkyCoord(15, -45, unit="deg"), "channel_bandwidth": np.full(2, 1e6)}
    centre["polarisation_frame"] = PolarisationFrame("stokesI")
    layout = rascil.create_named_configuration("LOWBD2", rmax=100)
    vis = rascil.create_blockvisibility(layout, np.arange(3) / 10, np.array([1e8, 1.1e8]), **centre)
    vis["vis"].data[...] = noise(rng, *vis["vis"].shape)
    table = rascil.create_gaintable_from_blockvisibility(vis, jones_type="B")
    table["gain"].data[...] = noise(rng, *table["gain"].shape)
    images = [
        rascil.create_image(64, 1e-3, frequency=hz + np.arange(2), **centre) for hz in (1e8, 2e8)
    ]
    for image in images:
        image["pixels"].data[...] = rng.normal(size=image["pixels"].shape)

    def results():
        applied = rascil.apply_gaintable(rascil.copy_visibility(vis), table, inverse=inverse)
        cube = rascil.image_gather_channels(images)
        figures = list(rascil.qa_image(cube, context="x").data.items())
        exact = type(cube), cube["pixels"].data.tobytes(), figures, get_size(images)
        return exact, np.array([applied["vis"].data, applied["weight"].data])

    theirs = results()
    with rascil_hankel.replace("gains", "summaries"):
        ours = results()
    assert ours[0] == theirs[0]
    assert np.allclose(ours[1], theirs[1], 1e-13, 0)
    assert "is not replaced" not in caplog.text

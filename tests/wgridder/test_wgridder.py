"""The array functions: ducc0's signatures and conventions."""

import inspect
import itertools
import re

import numpy as np
import pytest
from reference import Problem, noise, relative_error

from rascil_hankel import wgridder

peer = pytest.importorskip("ducc0.wgridder")


@pytest.fixture
def job(rng):
    problem = Problem.random(rng, (32, 48), aspect=1.2)
    problem.freq_hz.sort()  # for ducc0
    dx, dy = problem.cell_rad
    shared = {
        "uvw": problem.uvw_m,
        "freq": problem.freq_hz,
        "pixsize_x": dx,
        "pixsize_y": dy,
        "epsilon": 1e-7,
    }
    return problem, shared, noise(rng, *problem.data_shape), rng.normal(size=problem.shape)


@pytest.mark.parametrize("name", [name for name in wgridder.__all__ if "2" in name])
def test_the_signature_is_ducc0s(name):
    theirs = re.findall(r"(?:\(|, )(\w+): ", getattr(peer, name).__doc__.splitlines()[0])
    ours = inspect.signature(getattr(wgridder, name)).parameters
    assert len(theirs) > 10 and [name for name in ours if name != "gpu"] == theirs


def test_the_stated_equation(job):
    problem, shared, vis, _ = job
    image = wgridder.vis2dirty(vis=vis, npix_x=32, npix_y=48, do_wgridding=True, **shared)
    problem.uvw_m = problem.uvw_m * [1, 1, -1]
    assert relative_error(image, problem.image(vis)) < 1e-7


@pytest.mark.parametrize("flags", list(itertools.product([False, True], repeat=5)))
@pytest.mark.parametrize("centre", [(0.0, 0.0), (0.1, -0.2)])
def test_every_flag_means_what_it_does_in_ducc0(rng, job, flags, centre):
    _, shared, vis, model = job
    shared |= dict(
        zip(["flip_u", "flip_v", "flip_w", "do_wgridding", "divide_by_n"], flags, strict=True)
    )
    shared |= {"center_x": centre[0], "center_y": centre[1], "wgt": rng.random(vis.shape)}
    shared["mask"] = (rng.random(vis.shape) > 0.2).astype(np.uint8)
    ours, theirs = (m.vis2dirty(vis=vis, npix_x=32, npix_y=48, **shared) for m in (wgridder, peer))
    assert relative_error(ours, theirs) < 2e-7
    assert relative_error(*(m.dirty2vis(dirty=model, **shared) for m in (wgridder, peer))) < 2e-7


def test_the_older_functions_by_position(job):
    problem, _, vis, model = job
    rest = (*problem.cell_rad, 0, 0, 1e-4, True, 0, 0, None)
    first = problem.uvw_m, problem.freq_hz
    images = [
        m.ms2dirty(*first, vis.astype("c8"), None, 32, 48, *rest, True) for m in (wgridder, peer)
    ]
    predicted = [m.dirty2ms(*first, model.astype("f4"), None, *rest) for m in (wgridder, peer)]
    for ours, theirs in images, predicted:
        assert ours.dtype == theirs.dtype and relative_error(ours, theirs) < 2e-4


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


LAYOUTS = {
    "strided": lambda array: np.repeat(array, 2, axis=-1)[..., ::2],
    "reversed": lambda array: array[::-1].copy()[::-1],
    "fortran": np.asfortranarray,
    "read-only": read_only,
    "big-endian": lambda array: array.astype(array.dtype.newbyteorder(">")),
    "list": np.ndarray.tolist,
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_memory_layout(rng, job, layout):
    _, shared, vis, model = job
    shared |= {
        "wgt": rng.random(vis.shape),
        "mask": rng.random(vis.shape) > 0.2,
        "do_wgridding": True,
    }
    for function, own in (
        (wgridder.vis2dirty, {"vis": vis, "npix_x": 32, "npix_y": 48}),
        (wgridder.dirty2vis, {"dirty": model}),
    ):
        plain = shared | own
        laid_out = {
            k: LAYOUTS[layout](v) if isinstance(v, np.ndarray) else v for k, v in plain.items()
        }
        assert np.array_equal(function(**laid_out), function(**plain))


def test_results_go_into_the_arrays_given(job):
    _, shared, vis, model = job
    image, out = np.full((48, 32), 7.0).T, np.full(vis.shape, 7j)
    assert wgridder.vis2dirty(vis=vis, dirty=image, **shared) is image
    assert np.array_equal(image, wgridder.vis2dirty(vis=vis, npix_x=32, npix_y=48, **shared))
    assert wgridder.dirty2vis(dirty=model, vis=out, **shared) is out
    assert np.array_equal(out, wgridder.dirty2vis(dirty=model, **shared))
    with pytest.raises(ValueError, match="writable real"):
        wgridder.vis2dirty(vis=vis, dirty=read_only(image), **shared)
    with pytest.raises(ValueError, match="vis must have shape"):
        wgridder.dirty2vis(dirty=model, vis=out[1:], **shared)


def test_tuning_arguments_leave_the_result_and_verbosity_reports(job, capsys):
    _, shared, vis, _ = job
    shared |= {"vis": vis, "npix_x": 31, "npix_y": 5}  # ducc0 refuses such sizes
    tuning = {
        "sigma_min": 1.5,
        "sigma_max": 2.0,
        "allow_nshift": False,
        "double_precision_accumulation": True,
    }
    assert np.array_equal(
        wgridder.vis2dirty(**shared, **tuning, verbosity=1), wgridder.vis2dirty(**shared)
    )
    assert "stacks: 1" in capsys.readouterr().out


@pytest.mark.parametrize("flips", [(False, False), (True, False), (False, True)], ids=str)
def test_a_tall_image_is_made_on_its_side_and_comes_back_upright(rng, flips):
    problem = Problem.random(rng, (9, 70), aspect=0.6, centre=(0.05, -0.1))
    signs = [-1 if flip else 1 for flip in flips]
    call = {"uvw": problem.uvw_m * [*signs, 1], "freq": problem.freq_hz, "epsilon": 1e-7}
    call |= {"pixsize_x": problem.cell_rad[0], "pixsize_y": problem.cell_rad[1]}
    call |= {"center_x": 0.05 * signs[0], "center_y": -0.1 * signs[1], "do_wgridding": True}
    call |= {"flip_u": flips[0], "flip_v": flips[1], "flip_w": True}
    vis, model, given = noise(rng, *problem.data_shape), rng.normal(size=(9, 70)), np.ones((9, 70))
    image = wgridder.vis2dirty(vis=vis, npix_x=9, npix_y=70, **call)
    assert image.flags.c_contiguous and relative_error(image, problem.image(vis)) < 1e-7
    assert wgridder.vis2dirty(vis=vis, dirty=given, **call) is given
    assert np.array_equal(given, image)
    want = problem.matrix(*np.indices((9, 70)).reshape(2, -1)).conj() @ model.ravel()
    assert relative_error(wgridder.dirty2vis(dirty=model, **call), want) < 1e-7

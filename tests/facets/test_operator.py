"""Facets with gains, against the direct sum."""

import numpy as np
import pytest
from astropy.io import fits
from commands import column
from faceted import Faceted, sky_degrees
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import noise, relative_error
from skies import source_sum

from rascil_hankel import imaging
from rascil_hankel.imaging.operators import faceted, fanning
from rascil_hankel.imaging.operators.batch import WeightedBatch
from rascil_hankel.imaging.options.definitions import ImageOptions
from rascil_hankel.imaging.reading.batches import read_batches
from rascil_hankel.imaging.reading.inputs import Input
from rascil_hankel.imaging.reading.parts import divided
from rascil_hankel.imaging.runners.local import Local

#: So short an observation that its times merge.
MERGING = {"antennas": 12, "hours": 0.3, "times": 64, "channels": 8, "size": 24}


def dirty(field, files="a.ms", **options):
    result = imaging.image(files, feather_size=0, **field.pixels, **options)
    return result.pixels, result.products["dirty-pb"].pixels, result.products["beam"].pixels


def write_model(field, model, names):
    header = imaging.image("a.ms", pol=names, **field.pixels).header
    header["BUNIT"] = "Jy/pixel"
    fits.writeto("model.fits", np.float32(model[:, None]), header, overwrite=True)


@pytest.mark.parametrize("elements", [1, 2, 4])
@pytest.mark.parametrize(
    ("names", "is_circular"),
    [("I", False), ("IQUV", False), ("IQUV", True), ("IV", True), (("XX", "YY"), False)],
)
def test_images_and_predictions_are_the_direct_sums(rng, tmp_path, elements, names, is_circular):
    field = Faceted(rng, elements, is_circular=is_circular)
    options = field.write(tmp_path)
    flat, corrected, beam = dirty(field, pol=list(names), **options)
    want, want_beam = field.imaged(names)
    assert relative_error(corrected, want) < 1e-4
    assert relative_error(beam[0], want_beam) < 1e-6
    assert relative_error(flat, want * want_beam) < 1e-4

    model = rng.normal(size=want.shape)
    write_model(field, model, list(names))
    imaging.predict("a.ms", "model.fits", **options)
    assert relative_error(column(window=0, path="a.ms"), field.predicted(model, names)) < 1e-4


@pytest.mark.parametrize(
    ("elements", "side", "epsilon"), [(1, 3, 1e-2), (1, 4, 1e-4), (2, 3, 1e-5), (4, 3, 1e-9)]
)
def test_epsilon_bounds_the_error_where_times_merge(rng, tmp_path, elements, side, epsilon):
    field = Faceted(rng, elements, side, **MERGING)
    options = field.write(tmp_path) | {"epsilon": epsilon}
    operator, weights = operator_of(field, **options)
    assert operator._fanning._groups[0].nodes.mask.size < weights.size / 2
    assert relative_error(dirty(field, **options)[1], field.imaged()[0]) < epsilon
    model = rng.normal(size=(1, field.size, field.size)).astype(np.float32)
    write_model(field, model, "I")
    imaging.predict("a.ms", "model.fits", **options | {"epsilon": max(epsilon, 1e-6)})
    error = relative_error(column(window=0, path="a.ms"), field.predicted(model))
    assert error < max(epsilon, 1e-6)


def operator_of(field, files=("a.ms",), **options):
    from pathlib import Path

    source = Input(list(map(Path, files)), ImageOptions.read(field.pixels | options))
    job = source.job(Local())
    (batch,) = read_batches(job, divided(job, source.timeline, source.edges, 0))
    weighted = WeightedBatch(job, batch)
    return weighted._operator, weighted._weights


@settings(max_examples=8)
@given(st.integers(0, 2**32), st.sampled_from([1, 2, 4]), st.integers(1, 4), st.booleans())
def test_the_two_directions_are_adjoint(tmp_path_factory, seed, elements, side, has_all_stokes):
    rng = np.random.default_rng(seed)
    folder = tmp_path_factory.mktemp("adjoint")
    field = Faceted(rng, elements, side, **MERGING)
    options = field.write(folder) | {"pol": "IQUV" if has_all_stokes else "I"}
    operator, weights = operator_of(field, [folder / "a.ms"], precision="double", **options)
    model = rng.normal(size=(weights.shape[2], *operator.image_shape))
    predicted = operator.forward(model)
    values = noise(rng, *predicted.shape)
    image = np.zeros(model.shape)
    operator.adjoint(values, weights, image)
    weighted = values * weights[..., :1]
    difference = np.vdot(predicted, weighted).real - np.vdot(model, image)
    assert abs(difference) < 1e-12 * np.linalg.norm(predicted) * np.linalg.norm(weighted)


def test_scalar_visibilities_take_half_the_trace(rng, tmp_path):
    field = Faceted(rng, 4)
    _, got, _ = dirty(field, scalar_visibilities=True, **field.write(tmp_path))
    seen = field.seen
    field.seen = lambda *at: seen(*at)[..., ::3].mean(2, keepdims=True) * [1, 0, 0, 1]
    assert relative_error(got, field.imaged()[0]) < 1e-4


def test_diagonal_visibilities_leave_the_cross_hands_out(rng, tmp_path):
    field = Faceted(rng, 4)
    _, got, _ = dirty(field, diagonal_visibilities=True, **field.write(tmp_path))
    seen = field.seen
    field.seen = lambda *at: seen(*at) * [1, 0, 0, 1]
    assert relative_error(got, field.imaged()[0]) < 1e-4


def test_each_set_may_have_its_own_gains(rng, tmp_path):
    field = Faceted(rng, 2, **MERGING)
    whole = field.gains
    for name, channels, steps in ("a", slice(4), slice(2, None)), ("b", slice(4, None), slice(2)):
        field.gains = whole.copy()
        field.gains[:, steps] = 7
        options = field.write(tmp_path, name, channels=channels)
    field.gains = whole
    options["facet_solutions"] = "a.h5,b.h5"
    assert relative_error(dirty(field, ["a.ms", "b.ms"], **options)[1], field.imaged()[0]) < 1e-4
    model = rng.normal(size=(1, field.size, field.size))
    write_model(field, model, "I")
    imaging.predict(["a.ms", "b.ms"], "model.fits", **options)
    got = np.hstack([column(window=0, path=name) for name in ("a.ms", "b.ms")])
    assert relative_error(got, field.predicted(model)) < 1e-4


def test_bands_and_intervals_have_their_own_mean_gains(rng, tmp_path):
    field = Faceted(rng, 2)
    _, got, beams = dirty(field, channels_out=2, intervals_out=2, **field.write(tmp_path))
    for interval, band in np.ndindex(2, 2):
        chosen = np.outer(field.steps // 8 == interval, np.arange(4) // 2 == band)
        want, beam = field.imaged(weights=field.weights * chosen)
        assert relative_error(got[interval, :, band], want) < 1e-4
        assert relative_error(beams[interval, :, band], beam) < 1e-6


def test_little_memory_changes_nothing(rng, tmp_path, monkeypatch):
    monkeypatch.setattr("rascil_hankel.imaging.reading.parts._BLOCK_SAMPLES", 1 << 12)
    monkeypatch.setattr(fanning, "_FEW_NODES", 1)
    monkeypatch.setattr(faceted, "_LEAST_PLAN_BYTES", 0)
    field = Faceted(rng, 4, 3, **MERGING)
    options = field.write(tmp_path)
    assert relative_error(dirty(field, memory_mb=1, **options)[1], field.imaged()[0]) < 1e-4


def test_a_cluster_gives_the_same(rng, tmp_path, start_cluster):
    field = Faceted(rng, 2)
    options = field.write(tmp_path)
    model = rng.normal(size=(1, field.size, field.size))
    write_model(field, model, "I")
    with start_cluster() as cluster:
        options["scheduler"] = cluster.scheduler_address
        assert relative_error(dirty(field, **options)[1], field.imaged()[0]) < 1e-4
        imaging.predict("a.ms", "model.fits", **options)
        options |= field.pixels | {"niter": 200, "dd_psf_grid": (2, 2)}
        there = imaging.clean("a.ms", **options)
    assert relative_error(column(window=0, path="a.ms"), field.predicted(model)) < 1e-4
    here = imaging.clean("a.ms", **options | {"scheduler": None})
    for kind in "image-pb", "cell-psfs":
        assert relative_error(there.products[kind].pixels, here.products[kind].pixels) < 1e-3


def test_facets_are_blended_by_their_share_of_a_disc(rng, tmp_path):
    field = Faceted(rng)
    got = imaging.image("a.ms", feather_size=3, **field.write(tmp_path), **field.pixels).pixels
    labels, gains = field.labels, field.gains
    y, x = np.indices(labels.shape).reshape(2, -1)
    discs = np.hypot(y - y[:, None], x - x[:, None]) <= 3
    want = 0
    for facet in range(4):
        field.gains = gains[:, :, :, [facet] * 4]
        shares = discs @ (labels.ravel() == facet).astype(float) / discs.sum(1)
        want = want + shares * np.multiply(*field.imaged()).ravel()
    assert relative_error(got, want) < 1e-4


def test_each_cell_has_the_psf_of_its_own_direction_and_gains(rng, tmp_path):
    field = Faceted(rng, 2)
    options = field.write(tmp_path) | field.pixels
    got = imaging.image("a.ms", psf=True, dd_psf_grid=(2, 2), **options).products["cell-psfs"]
    point = np.zeros((1, field.size, field.size))
    for y, x in (12, 12), (12, 36), (36, 12), (36, 36):
        point[...] = 0
        point[0, y, x] = 1
        field.data = field.predicted(point)
        cell = ..., slice(y - 12, y + 12), slice(x - 12, x + 12)
        assert relative_error(got.pixels[cell], field.imaged()[0][cell]) < 1e-4


@pytest.mark.parametrize("elements", [1, 4])
def test_each_source_of_a_list_takes_its_facets_gains(rng, tmp_path, elements, caplog):
    field = Faceted(rng, elements, **MERGING)
    options = field.write(tmp_path)
    sources = [(3.3, 4.1, 0), (7.6, 9.2, 2), (17.5, 5.5, 0), (20.2, 19.9, 1), (40, 40, 0)]
    lines = ["Format = Name, Type, Ra, Dec, I, MajorAxis, MinorAxis, Orientation"]
    want = 0
    for x, y, width in sources:
        ra, dec = sky_degrees(x, y, field.size, field.cell_rad, field.centre_deg)
        arcsec = np.degrees(width * field.cell_rad) * 3600
        kind = "GAUSSIAN" if width else "POINT"
        lines.append(f"s, {kind}, {ra:.12f}deg, {dec:.12f}deg, 1, {arcsec}, {arcsec}, 0")
        if x < field.size:
            lm = np.array([[12 - x, y - 12]]) * field.cell_rad
            shapes = np.array([[width, width, 0]]) * field.cell_rad
            vis = source_sum(-field.uvw_m, field.freq_hz, lm, np.ones((1, 1)), shapes)
            want = want + field.seen(field.labels[int(y), int(x)], "I") * vis[..., None]
    (tmp_path / "sky.txt").write_text("\n".join(lines))
    imaging.predict("a.ms", "sky.txt", **options)
    assert relative_error(column(window=0, path="a.ms"), want) < 1e-4
    assert "1 of the sources lie in no facet" in caplog.text

"""Each vector operation against its plain NumPy twin, and the loops that must stay vectorised."""

import os
import re

import numpy as np
import pytest

from rascil_hankel.cli.compile import all_variants
from rascil_hankel.compiled import machine_code, simd
from rascil_hankel.compiled.arguments import Doubles, Ints, Reals
from rascil_hankel.compiled.jit import loop, loops


@loop
def lane_by_lane(x: Reals, out: Reals) -> None:
    a, b = simd.load(x, 1), simd.load(x, 20)
    real, imaginary = simd.split(a, b)
    first, second = simd.join(real, imaginary)
    vectors = (
        (a + b) * 2 - 1 / b,
        3 - a / b * a,
        simd.load_splat(x, 3),
        simd.load_pair(x, 3),
        simd.load_doubled(x, 3),
        simd.load_halves(x, 30, 2),
        simd.absolute(a),
        simd.floor(a),
        simd.rint(a),
        simd.sqrt(simd.absolute(a)),
        simd.where_less(a, b, 7, b),
        simd.swap(a),
        simd.real_parts(a),
        simd.imaginary_parts(a),
        simd.times_i(a),
        simd.swap(a) * simd.pair_signs(x),
        real,
        imaginary,
        first,
        second,
        simd.quad_numbers(x),
        simd.like(x, 0.5),
        simd.paired(simd.load_eight(x, 5), simd.load_eight(x, 40)),
    )
    for number in range(len(vectors)):
        simd.store(out, 16 * number, vectors[number])


load_24 = simd.loader(24)


@loop
def across_lanes(x: Reals, out: Reals, wide: Doubles, whole: Ints) -> None:
    a = simd.load(x, 0)
    out[0], (out[1], out[2]) = simd.total(a), simd.pair_total(a)
    out[3], out[4] = simd.pair_total(load_24(x, 0))
    out[5], out[6] = simd.zero_unless(True, x[0]), simd.zero_unless(False, np.nan)
    out[7] = simd.look_up(x, 5)
    simd.add_pair_sums(out, 8, a)
    simd.store_halves(out, 24, 16, a)
    simd.store(wide, 0, simd.like(wide, a))
    simd.store_whole(whole, 0, a)
    whole[16], whole[17] = simd.bits_less(a, 0.0), simd.zero_pairs(x, 0)
    whole[18], whole[19], whole[20] = simd.lowest_bit(40), simd.opaque(9), simd.is_single(x)
    whole[21] = simd.address_of(x)
    simd.prefetch(0)


@loop
def transposed(x: Reals, reals: Reals, pairs: Reals) -> None:
    simd.transpose(x, 1, 20, reals, 0, 16)
    simd.transpose_pairs(x, 2, 20, pairs, 0, 16)


@loop
def other_lengths(x: Reals, rows: int, sums: Reals, line: Reals) -> None:
    total = load_24(x, 0)
    for row in range(1, rows):
        total = total + load_24(x, 24 * row) * 2
    simd.store(sums, 0, total)
    simd.store(line, 0, simd.in_cache_line(simd.load(x, 0)))


@pytest.fixture(params=[np.float32, np.float64])
def x(request, rng):
    return (5 * rng.normal(size=400)).astype(request.param)


def test_lane_by_lane(x):
    a, b, order = x[1:17], x[20:36], simd.split_order(8 * x.itemsize)
    z = a[::2] + 1j * a[1::2]
    wanted = [
        (a + b) * 2 - 1 / b,
        3 - a / b * a,
        x[[3] * 16],
        x[[3, 4] * 8],
        x[3:11].repeat(2),
        np.r_[x[30:38], x[2:10]],
        *(plain(a) for plain in (np.abs, np.floor, np.rint)),
        np.abs(a) ** 0.5,
        np.where(a < b, 7, b),
        a.reshape(8, 2)[:, ::-1].ravel(),
        z.real.repeat(2),
        z.imag.repeat(2),
        *[(1j * z).view(x.dtype)] * 2,
        *np.r_[a, b].reshape(16, 2)[order].T,
        a,
        b,
        np.remainder(order, 4),
        np.full(16, 0.5),
        np.c_[x[5:13], x[40:48]].ravel(),
    ]
    lane_by_lane(x, out := np.empty((len(wanted), 16), x.dtype))
    np.testing.assert_allclose(out, wanted, rtol=20 * np.finfo(x.dtype).eps)
    assert sorted(order) == list(range(16))


def test_across_lanes(x):
    x[[2, 3, 4, 14, 15, 30, 31]] = 0, -0.0, 0, 0, 0, -0.0, 0
    a, out, wide, whole = x[:16], np.ones(32, x.dtype), np.empty(16), np.empty(22, np.int64)
    across_lanes(x, out, wide, whole)
    pairs = a.reshape(8, 2)
    of_24 = x[:24].reshape(12, 2).sum(0)
    wanted = np.r_[a.sum(), pairs.sum(0), of_24, x[0], 0, x[5], 1 + pairs.sum(1), a[8:], a[:8]]
    np.testing.assert_allclose(out, wanted, atol=100 * np.finfo(x.dtype).eps, rtol=0)
    assert (wide == a).all() and (whole[:16] == np.trunc(a)).all()
    negative = (a < 0) @ 2 ** np.arange(16)
    assert whole[16:].tolist() == [negative, 0x8082, 3, 9, x.itemsize == 4, x.ctypes.data]


def test_vectors_of_other_lengths_touch_only_their_own_lanes(x):
    sums, line, in_line = np.ones(32, x.dtype), np.ones(16, x.dtype), 64 // x.itemsize
    other_lengths(x, 5, sums, line)
    wanted = np.r_[[1, 2, 2, 2, 2] @ x[:120].reshape(5, 24), np.ones(8)]
    np.testing.assert_allclose(sums, wanted, atol=100 * np.finfo(x.dtype).eps, rtol=0)
    assert (line[:in_line] == x[:in_line]).all() and (line[in_line:] == 1).all()


def test_transposes(x):
    reals, pairs = np.empty((16, 16), x.dtype), np.empty((8, 8, 2), x.dtype)
    transposed(x, reals, pairs)
    rows = x.reshape(20, 20)
    assert (reals == rows[:16, 1:17].T).all()
    assert (pairs == rows[:8, 2:18].reshape(8, 8, 2).swapaxes(0, 1)).all()


#: By name, so that a loop that is renamed fails here and is not lost.
HOT = [
    "resample.along_x.Resampler.f",
    "resample.along_x.Warper.f",
    "resample.middle_to_image.Resampler.f",
    "resample.middle_to_image.Warper.f",
    "resample.image_to_middle.Resampler.f",
    "resample.image_to_middle.Warper.f",
    "screens.half_to_coarse.f",
    "screens.coarse_to_half.f",
    "strips.tiles_to_half.f",
    "strips.half_to_tiles.f",
    "tiles.grid_tile.ProductStamps.f",
    "tiles.grid_tile.RadialStamps.f",
    "tiles.grid_tile.SeparableStamps.f",
    "tiles.degrid_tile.ProductStamps.f",
    "tiles.degrid_tile.RadialStamps.f",
    "tiles.degrid_tile.SeparableStamps.f",
]


def test_no_two_loops_share_a_name():
    names = all_variants()
    ours = [loop for loop in loops if loop.__module__.startswith("rascil_hankel.")]
    assert len(names) >= sum(len(loop.variants()) for loop in ours) > 60
    assert not [loop for loop in ours if "<locals>" in loop.__qualname__]


@pytest.mark.skipif(os.uname().machine != "x86_64", reason="it reads x86's instructions")
@pytest.mark.parametrize("name", HOT)
def test_hot_loops_work_on_whole_registers(name):
    hot, variant = all_variants()[f"rascil_hankel.tuned.stages.{name}"]
    target = machine_code.Processor("x86-64-v3")
    assembly = machine_code._machine(target).emit_assembly(hot.llvm(variant, target))
    fused = re.findall(r"vfn?m(?:add|sub)\w*ps\s.*ymm", assembly)
    scalar = re.findall(r"v(?:fn?m(?:add|sub)\w*|mul|add|sub)ss\s", assembly)
    assert len(fused) >= 8 and len(scalar) < len(fused) / 2  # some remain for the checks

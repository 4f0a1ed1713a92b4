"""Each stamping, warping and merging loop beside its sum in NumPy, which is the easier to read."""

import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebvander
from reference import Problem, noise, relative_error

from rascil_hankel.compiled.arguments import Reals, Reals2
from rascil_hankel.compiled.jit import loop
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core import costs
from rascil_hankel.tuned import planner
from rascil_hankel.tuned.design import shared_design
from rascil_hankel.tuned.kernels.radial.series import SHIFT, T_CENTRE, T_RIM
from rascil_hankel.tuned.merging.channels import ChannelLevel
from rascil_hankel.tuned.merging.passes import ChannelPasses, TimePasses
from rascil_hankel.tuned.merging.skeleton import Bundle
from rascil_hankel.tuned.merging.times import TimeLevel
from rascil_hankel.tuned.stages import batch as batches
from rascil_hankel.tuned.stages.batch import StackFrame, StampBatch, Stamps, collect, spread
from rascil_hankel.tuned.stages.resample import Lines, Resampling, resample
from rascil_hankel.tuned.stages.samples import TILE
from rascil_hankel.tuned.stages.staging import Data

HALO, SIDE = 15, TILE + 32


def radial_kernel(stamps, frame, u, v, w):
    tables, dw = stamps.tables, w - frame.origin
    step = len(tables.shapes) // 2 + int(dw // 1)
    shape = tables.shapes[step]
    terms = np.polyval(tables.series[step], dw % 1 - 0.5).view(complex)[: shape["terms"]]
    dv, du = np.indices((SIDE, SIDE)) - HALO - np.array([v, u])[:, None, None]
    t = T_CENTRE - tables.scales[step, 0] * du**2 - tables.scales[step, 1] * dv**2
    x = np.maximum(t, T_RIM) ** 2 - SHIFT
    kernel = terms[-2] + x * terms[-1]
    for number in reversed(range(len(terms) - 2)):
        knot = 0 if shape["plain"] else tables.knots[number // 2]
        kernel = terms[number] + (x - knot) * kernel
    return kernel


def product_kernel(stamps, frame, u, v, w):
    tables, dw = stamps.tables, w - frame.origin
    step, kernel = int(abs(dw)), np.zeros((SIDE, SIDE), complex)
    for first_step, end_step, support, products, start in tables.terms.tolist():
        if first_step <= step < end_step:
            shape = end_step - first_step, 2, 2, tables.parts, products, support
            table = tables.coefficients[start:].view(complex)[: np.prod(shape)].reshape(shape)
            orders, rows = tables.products[:products], []
            for axis, place in enumerate([u, v]):
                part, within = divmod(place % 1 * tables.parts, 1)
                in_f, in_dw = chebvander(2 * np.array([within, dw % 1]) - 1, tables.orders)
                basis = in_f[orders["in_f"]] * in_dw[orders["in_dw"]]
                taps = basis @ table[step - first_step, int(dw < 0), axis, int(part)]
                rows.append(placed(taps, int(place) + HALO + 1 - support // 2))
            kernel += np.outer(rows[1], rows[0])
    return kernel


def separable_kernel(stamps, frame, u, v, w):
    odd, rows = stamps.support % 2, []
    for place in u, v:
        cell, within = divmod(place + odd / 2, 1)
        taps = np.polyval(stamps.taps, within - 0.5)[: stamps.support]
        rows.append(placed(taps, int(cell) + 1 - odd))
    step, within = divmod(w - frame.origin, 1)
    factor = np.polyval(stamps.along_w[frame.number, int(step)], within - 0.5)
    return factor * np.outer(rows[1], rows[0])


def placed(taps, first):
    return np.pad(taps, (first, SIDE - first - len(taps)))


@loop
def stamp(
    stamps: Stamps, frame: StackFrame, batch: StampBatch, count: int, tile: Reals, adds: bool
) -> None:
    if adds:
        spread(stamps, frame, batch, count, tile)
    else:
        collect(stamps, frame, batch, count, tile)


@pytest.mark.parametrize("planes", [1, 2])
@pytest.mark.parametrize("name", ["radial", "product", "separable"])
def test_stamps(rng, monkeypatch, name, planes):
    monkeypatch.setattr(planner, "_PROPOSERS", [getattr(planner, name).propose])
    shared_design.cache_clear()
    plan = Problem.random(rng, (96, 96), field=0.3).plan(1e-6, precision="double")
    shared_design.cache_clear()
    kernel, count = plan._pipeline.design.kernel, batches.BATCH - 3
    reach = getattr(kernel, "longest_reach", 0)
    frame = StackFrame(number=0, origin=20, reach=reach, halo=HALO, side=SIDE)
    u, v = rng.uniform(0, TILE, (2, 2 * batches.BATCH))
    w = frame.origin + rng.uniform(-reach, reach or 1, len(u))
    twin = {"radial": radial_kernel, "product": product_kernel, "separable": separable_kernel}[name]
    kernels = np.array([twin(kernel.stamps, frame, u[i], v[i], w[i]) for i in range(count)])

    values, tile = noise(rng, planes, batches.BATCH), np.zeros((planes, SIDE, SIDE), complex)
    pairs = values.view(float).reshape(planes, -1, 2)
    batch = batches.make_batch(planes)._replace(u=u, v=v, w=w, values=pairs)
    stamp(kernel.stamps, frame, batch, count, tile.view(float), True)
    assert relative_error(tile, np.einsum("ps,svu->pvu", values[:, :count], kernels)) < 1e-12
    stamp(kernel.stamps, frame, batch, count, tile.view(float), False)
    assert relative_error(values[:, :count], np.einsum("pvu,svu->ps", tile, kernels)) < 1e-12


def warped(warper, source):
    """`source[pixel, line]` on the caller's pixels."""
    even, count = warper.even, len(warper.even.target_weights)
    highest = (even.source.size - 1) // 2
    k = np.arange(-highest, highest + 1)
    forward = np.exp(-2j * np.pi * np.outer(k, centred(len(source))) / even.source.size)
    inverse = np.exp(2j * np.pi * np.outer(centred(count), k) / even.target.size)
    spectrum = forward @ (source * even.source_weights[:, None])
    fine = (inverse @ (spectrum * even.spectrum_weights[abs(k), None])).real

    c, t, h = warper.depth.single[:, :, None] + warper.depth.lanes[:, None, : source.shape[1]]
    depth = (c + t * t) / (-h - np.sqrt(h * h - (c + t * t) * warper.depth.square))
    cell, within = np.divmod(warper.places[:, None] + warper.slope * depth, 1)
    taps = np.polyval(np.concatenate(warper.taps, axis=-1), within[..., None] - 0.5)
    places = cell.astype(int)[..., None] + np.arange(taps.shape[-1])
    return (taps * fine[places, np.arange(source.shape[1])[:, None]]).sum(-1)


def centred(count):
    return np.arange(count) - count // 2


@loop
def resample_sheet(plan: Resampling, source: Reals2, target: Reals2, lines: Lines) -> None:
    resample(plan, 0, source, target, lines)


def test_warping(rng, monkeypatch):
    monkeypatch.setattr(costs, "WARP_PIXEL_NS", -1e3)
    problem = Problem.random(rng, (160, 160), w=0.2)
    problem.uvw_m[:, 2] += problem.uvw_m[:, :2] @ [0.5, -0.3]
    interpolation = problem.plan(1e-8)._pipeline.design.interpolation
    warper, target = interpolation._y, np.zeros((160, 16))
    source = rng.normal(size=(len(warper.even.source_weights), 16))
    resample_sheet(warper, source, target, interpolation._y_lines)
    assert relative_error(target, warped(warper, source)) < 1e-11


@pytest.mark.parametrize("axis", ["times", "channels"])
def test_merging(rng, axis):
    size, nodes, planes = 9, 4, 2
    vis, weights = noise(rng, size, size, planes), rng.random((size, size, planes))
    members, matrix = rng.permutation(size), rng.normal(size=(nodes, size - nodes))
    factors = np.zeros((nodes, size))  # [node, time or channel]
    factors[:, members] = np.c_[np.eye(nodes), matrix]
    common = np.ones(size), np.ones((size, size), bool), Team()
    if axis == "times":
        passes = TimePasses([TimeLevel(members[None], matrix)], *common)
        to_nodes, to_members = "kt,tcp->kcp", "kt,kcp->tcp"
    else:
        passes = ChannelPasses([ChannelLevel(np.arange(size), [Bundle(members, matrix)])], *common)
        to_nodes, to_members = "kc,tcp->tkp", "kc,tkp->tcp"
    merged = np.einsum(to_nodes, factors, weights * vis)

    data = Data(vis, weights, 1.0, np.zeros(0), np.zeros((passes.nodes, planes), complex))
    passes.merge(data, Team())
    assert relative_error(data.nodes, merged) < 1e-14
    passes.expand(data, Team())
    assert relative_error(vis, weights * np.einsum(to_members, factors, merged)) < 1e-14

import numpy as np
import pytest
from reference import Problem, noise, relative_error

from rascil_hankel import wgridder
from rascil_hankel.compiled.buffers import claim_pages, idle_bytes, work_array
from rascil_hankel.compiled.threads import Team


@pytest.mark.parametrize("offset", [1, 4097, 1 << 21])
def test_every_page_is_claimed_and_nothing_beyond(offset):
    memory = np.ones(12 << 20, np.uint8)
    with Team(5) as team:
        claim_pages(memory[offset:-1], team)
    written = np.flatnonzero(memory == 0)
    assert offset == written[0] and written[-1] < len(memory) - 1
    assert np.diff([*written, len(memory) - 1]).max() <= 4096


def test_an_image_that_is_large_enough_to_be_claimed(rng):
    problem = Problem.random(rng, (1100, 1100))
    assert problem.check(rng, 1e-4, threads=8).choices["threads"] > 2
    vis, used = noise(rng, *problem.data_shape), np.full(problem.shape, 7.0)
    plan, (x, y) = problem.plan(threads=8), problem.pixels(rng, 50)
    want = (vis.ravel() @ problem.matrix(x, y)).real
    assert relative_error(plan.invert(vis, out=used)[x, y], want) < 1e-4


@pytest.fixture
def no_idle_memory():
    wgridder.set_cache_mb(0)
    wgridder.set_cache_mb(None)
    yield
    wgridder.set_cache_mb(None)


def test_memory_is_used_again_only_when_its_last_view_is_gone(no_idle_memory):
    first = work_array((512, 512), np.float32, Team())
    start, view = first.ctypes.data, first[3:].view(np.uint8)[::2]
    del first
    second = work_array((512, 512), np.float32, Team())
    assert not np.shares_memory(second, view) and not idle_bytes()
    del view
    third = work_array(250 * 512, np.float64, Team())
    assert third.ctypes.data == start and start % 64 == 0


def test_a_user_who_keeps_no_plans_keeps_no_work_memory(no_idle_memory):
    work_array(1 << 20, np.float32, Team())
    assert idle_bytes() >= 4 << 20
    wgridder.set_cache_mb(0)
    assert not idle_bytes()
    work_array(1 << 20, np.float32, Team())
    assert not idle_bytes()
